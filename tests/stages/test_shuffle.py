"""A part of large data must tell what chance does in all of it."""

import numpy as np
import pytest

from cocadask.kernels.estimators.normal import Normal
from cocadask.kernels.strata import Strata, encode_within
from cocadask.planning.budget import Budget
from cocadask.planning.sizes import Shape
from cocadask.runtime.executor import Serial
from cocadask.runtime.job import Job
from cocadask.stages import shuffle
from cocadask.stages.encode import Codes

N, D = 9000, 240


def shuffled(X, strata=None, seed=0):
    array = Normal().encode(X) if strata is None else encode_within(X, Normal(), strata, False)
    shape = Shape(N, len(X), 4, estimator=Normal())
    codes = Codes(array, np.arange(len(X)), False, shape, "", strata=strata)
    job = Job(Serial(Budget(2**30, 1)), stages=None)
    return array, shuffle.shuffle_codes(job, codes, np.count_nonzero(X, axis=1), (seed,))


def pairs(codes):
    return np.corrcoef(codes)[np.triu_indices(len(codes), 1)]


@pytest.mark.parametrize("study_size", [None, 5, 3000])
@pytest.mark.parametrize("share", [1, 0.1])
def test_scaled_correlations_are_those_of_all_samples(study_size, share):
    """The features are independent to begin with, so their own correlations are those of chance."""
    rng = np.random.default_rng(0)
    X = rng.random((D, N)) * (rng.random((D, N)) < share)
    strata = study_size and Strata.of(np.arange(N) // study_size, N // study_size)
    whole, part = shuffled(X, strata)
    assert part.codes.shape.n_samples <= N / 2
    assert np.abs(part.codes.array.mean(axis=1)).max() < 1
    assert pairs(part.codes.array).std() * part.typical == pytest.approx(pairs(whole).std(), 0.04)


def test_fewer_features_give_the_largest_correlations_of_all(monkeypatch):
    monkeypatch.setattr(shuffle, "MOST_FEATURES", 80)
    found, expected = [], []
    for seed in range(8):
        whole, part = shuffled(np.random.default_rng(seed).random((D, N), "f4"), seed=seed)
        assert len(part.codes.rows) == 80
        found.append(pairs(part.codes.array).max() * part.extreme)
        expected.append(pairs(whole).max())
    assert np.mean(found) == pytest.approx(np.mean(expected), rel=0.08)


def test_a_rare_feature_stays_and_keeps_all_samples(monkeypatch):
    monkeypatch.setattr(shuffle, "MOST_FEATURES", 5)
    X = np.random.default_rng(0).random((20, N))
    X[13, 30:] = 0
    whole, part = shuffled(X)
    (rare,) = (row for row in part.codes.array if len(np.unique(row)) < 100)
    assert sorted(rare) == sorted(whole[13])
    assert np.count_nonzero(rare[:30] > 0) < 5
