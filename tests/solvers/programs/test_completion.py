"""Completing a module, on factor models and against regressions on the samples themselves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import factor_model, module_of

from cocadask.solvers.programs.completion import completed

CORE = 10


def newcomers(outsiders, most=100, chance=0.1):
    """Which outsiders join, given their loadings on the module's factor and on another."""
    matrix = factor_model(np.vstack([np.tile([0.9, 0], (CORE, 1)), outsiders]), np.eye(2))
    found = completed(matrix, module_of(matrix, range(CORE)), most, chance)
    assert found.members[:CORE].tolist() == list(range(CORE))
    return (found.members[CORE:] - CORE).tolist()


def test_a_feature_joins_if_it_follows_the_score_by_six_tenths_of_what_members_do():
    assert newcomers([[0.56, 0], [0.52, 0], [0, 0], [-0.8, 0], [0.7, 0]]) == [0, 4]


@pytest.mark.parametrize(("other", "expected"), [(0.41, [0, 1, 2]), (0.45, [1])])
def test_features_that_share_another_factor_stay_out(other, expected):
    """Without the score, the pair correlates by a little under or over half of 0.6."""
    assert newcomers([[0.6, other], [0.6, 0], [0.6, other]]) == expected


def test_a_correlation_that_chance_reaches_is_not_enough():
    assert newcomers([[0.6, 0], [0.7, 0]], chance=0.65) == [1]


@pytest.mark.parametrize(("room", "expected"), [(0, []), (1, [1]), (2, [1, 2]), (9, [0, 1, 2])])
def test_the_closest_fill_the_room_that_is_left(room, expected):
    assert newcomers([[0.6, 0], [0.7, 0], [0.65, 0]], most=CORE + room) == expected


@pytest.mark.parametrize("size", [1, 4])
def test_a_single_feature_and_a_module_without_outsiders_stay_as_they_are(size):
    matrix = factor_model(np.full((4, 1), 0.9), [[1]])
    module = module_of(matrix, range(size))
    assert completed(matrix, module, 10, 0) is module


def slow_newcomers(X, module, chance):
    def correlation(a, b):
        return np.corrcoef(a, b)[0, 1]

    score = X[:, module.members] @ module.weights
    typical = np.mean(
        [
            correlation(X[:, j], score - weight * X[:, j])
            for j, weight in zip(module.members, module.weights, strict=True)
        ]
    )
    outsiders = set(range(X.shape[1])) - set(module.members)
    left = {j: X[:, j] - np.polyval(np.polyfit(score, X[:, j], 1), score) for j in outsiders}
    for j in outsiders:
        closeness = correlation(X[:, j], score)
        with_others = max(correlation(left[j], left[i]) for i in outsiders - {j})
        if closeness >= max(0.6 * typical, chance) and with_others < 0.5 * closeness:
            yield j


@pytest.mark.parametrize("seed", range(10))
def test_the_matrix_gives_what_regressions_on_the_samples_give(seed):
    rng = np.random.default_rng(seed)
    is_member = rng.permutation(30) < 6
    first = np.where(is_member, 1.5, rng.uniform(0.2, 1.2, 30))
    second = np.where(is_member, 0, rng.choice([0, 0, 1], 30))
    X = rng.normal(size=(200, 2)) @ [first, second] + rng.normal(size=(200, 30))
    X *= rng.uniform(0.7, 1, 30) / X.std(axis=0)  # As deflation leaves them.
    matrix = np.cov(X.T)
    module = module_of(matrix, np.flatnonzero(is_member))
    joining = list(slow_newcomers(X, module, 0.3))
    assert 0 < len(joining) < 24
    found, expected = (
        completed(matrix, module, 30, 0.3),
        module_of(matrix, [*module.members, *joining]),
    )
    assert found.members.tolist() == expected.members.tolist()
    assert_allclose(found.weights, expected.weights, atol=1e-7)
    assert found.merit == pytest.approx(expected.merit)
