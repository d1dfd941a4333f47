"""Splitting a module, on the correlations of factor models whose parts are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import factor_model, module_of

from cocadask.solvers.programs.split import purest


def like_parts(sizes, between):
    """Features that load 0.8 on the factor of their part, and factors that correlate alike."""
    factors = np.where(np.eye(len(sizes)), 1, between)
    return factor_model(0.8 * np.eye(len(sizes)).repeat(sizes, axis=0), factors)


def kept(matrix, least=3, n_samples=10_000):
    return purest(matrix, module_of(matrix, range(len(matrix))), least, n_samples).members.tolist()


@pytest.mark.parametrize("seed", range(10))
def test_of_two_modules_the_one_of_more_merit_is_kept_with_its_eigenvector(seed):
    rng = np.random.default_rng(seed)
    part = rng.permutation(np.repeat([0, 1, 2], [*rng.integers(8, 25, 2), 10]))  # 2 is outside.
    loadings = np.eye(3)[part] * rng.uniform(0.6, 0.9, (len(part), 1))
    matrix = factor_model(loadings, np.where(np.eye(3), 1, rng.uniform(0.2, 0.6)))
    found = purest(matrix, module_of(matrix, np.flatnonzero(part < 2)), 3, 10_000)
    halves = [module_of(matrix, np.flatnonzero(part == number)) for number in (0, 1)]
    best = max(halves, key=lambda half: half.merit)
    assert found.members.tolist() == best.members.tolist()
    assert_allclose(found.weights, best.weights, atol=1e-7)
    assert found.merit == pytest.approx(best.merit)


def test_a_half_is_split_again():
    loadings = 0.8 * np.eye(3).repeat([12, 20, 14], axis=0)
    factors = [[1, 0.2, 0.2], [0.2, 1, 0.65], [0.2, 0.65, 1]]  # The first cut leaves two together.
    assert kept(factor_model(loadings, factors)) == list(range(12, 32))


def test_a_smaller_part_wins_if_it_is_tight_enough():
    loadings = np.repeat([[0.55, 0], [0, 0.9]], [20, 10], axis=0)
    assert kept(factor_model(loadings, [[1, 0.4], [0.4, 1]])) == list(range(20, 30))


@pytest.mark.parametrize(("between", "size"), [(0.73, 20), (0.77, 35)])
def test_factors_that_correlate_by_three_quarters_are_one(between, size):
    assert kept(like_parts([20, 15], between)) == list(range(size))


@pytest.mark.parametrize(
    ("sizes", "least", "size"),
    [
        ([12, 5], 5, 12),
        ([12, 5], 6, 17),
        ([50, 6], 3, 50),
        ([50, 5], 3, 55),  # Under a tenth.
        ([5, 3], 3, 5),
        ([4, 3], 3, 7),  # Too few to show a direction.
    ],
)
def test_no_part_is_too_small(sizes, least, size):
    assert kept(like_parts(sizes, 0.3), least) == list(range(size))


def test_a_second_direction_that_few_samples_could_give_is_not_believed():
    matrix = like_parts([20, 15], 0.7)
    assert [len(kept(matrix, n_samples=n)) for n in (10, 100)] == [35, 20]


@pytest.mark.parametrize("n", [15, 40, 200])
def test_samples_of_one_factor_are_hardly_ever_split(n):
    rng = np.random.default_rng(n)

    def is_split():
        X = rng.normal(size=(n, 1)) * rng.uniform(0.8, 1.6, 30) + rng.normal(size=(n, 30))
        return len(kept(np.corrcoef(X.T), n_samples=n)) < 30

    assert sum(is_split() for _ in range(100)) <= 3


def test_the_parts_do_not_depend_on_the_features_variances():
    scale = np.resize([0.3, 0.2], 35)
    assert kept(like_parts([20, 15], 0.5) * np.outer(scale, scale)) == list(range(20))
