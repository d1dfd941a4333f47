import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cocadask.kernels.correlation import correlate
from cocadask.kernels.estimators.spearman import Rho
from cocadask.kernels.moments import moments
from cocadask.kernels.ranks import centred_ranks


def test_sums_stay_exact_beyond_300_000_samples():
    rng = np.random.default_rng(0)
    block = rng.standard_normal((2, 450_000))
    block[1] += 9 * block[0]
    ranks = centred_ranks(block)
    a, b = ranks.tolist()
    products, squares = sum(x * y for x, y in zip(a, b, strict=True)), sum(x * x for x in a)
    assert products > 2**53
    expected = float(products) / math.sqrt(float(squares) ** 2)
    for order in (slice(None), rng.permutation(len(a)), np.argsort(a)):
        shuffled = ranks[:, order]
        assert correlate(shuffled, shuffled, Rho())[0][0, 1] == expected


@pytest.mark.parametrize(("mean", "scale"), [(0, 1), (1e9, 1), (0, 1e200), (0, 1e-200)])
def test_moments_at_any_scale(mean, scale):
    values = np.random.default_rng(0).integers(-99, 99, (4, 500)) / 8
    centre, deviation = moments(mean + scale * values)
    assert_allclose(centre, mean + scale * values.mean(axis=1), rtol=1e-12)
    assert_allclose(deviation, scale * values.std(axis=1), rtol=1e-12)


def test_a_constant_has_no_deviation_and_infinities_poison_nothing():
    block = np.array([[0.1] * 7, [1, 3, 1, 3, np.inf, -np.inf, np.nan], [np.nan] * 7])
    assert_array_equal(moments(block)[1], [0, 1, 0])
