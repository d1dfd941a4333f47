import logging
import tracemalloc
from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import block_diag

from cocadask.errors import ConvergenceWarning, InputError
from cocadask.solvers.dense.relaxation import MAX_FEATURES, check_size, relax, working_bytes

# For k = 1 to 13: the best v'Rv, by enumeration, and the relaxation's optimum, from cvxpy 1.9.4
# with Clarabel.
PITPROPS = [
    (1.0, 1.0),
    (1.954, 1.954),
    (2.475331, 2.521770),
    (2.937479, 3.017163),
    (3.406155, 3.458099),
    (3.770960, 3.813728),
    (3.996190, 4.031597),
    (4.068607, 4.144843),
    (4.138647, 4.206283),
    (4.172638, 4.218633),
    (4.208276, 4.218633),
    (4.218245, 4.218633),
    (4.218633, 4.218633),
]


def scrambled(size):
    entries = np.cos(np.arange(size * size).reshape(size, size) ** 2.0)
    return (entries + entries.T) / 2


def equicorrelated(size, correlation):
    return correlation + (1 - correlation) * np.eye(size)


def noise(size):
    return np.corrcoef(np.random.default_rng(0).standard_normal((size, 50)))


def best_by_enumeration(matrix, sparsity):
    supports = combinations(range(len(matrix)), sparsity)
    return max(np.linalg.eigvalsh(matrix[np.ix_(s, s)])[-1] for s in supports)


@pytest.mark.parametrize("sparsity", range(1, 14))
def test_pitprops(shared, sparsity):
    path = shared / "reference/pitprops.csv"
    matrix = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 14))
    best, relaxed = PITPROPS[sparsity - 1]
    result = relax(matrix, sparsity)
    assert result.upper_bound >= best - 1e-6
    assert result.upper_bound == pytest.approx(relaxed, rel=2e-5)
    support = np.argsort(-np.abs(result.vector))[:sparsity]
    assert np.linalg.eigvalsh(matrix[np.ix_(support, support)])[-1] >= 0.99 * best


# The optima are from cvxpy 1.9.4 with Clarabel.
@pytest.mark.parametrize(("sparsity", "optimum"), [(2, 1.959333), (5, 3.537236), (12, 4.557839)])
@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_agrees_with_an_interior_point_solver(sparsity, optimum, scale):
    result = relax(scale * scrambled(30), sparsity)
    assert result.converged
    assert result.upper_bound / scale == pytest.approx(optimum, rel=2e-5)
    assert result.upper_bound / scale * (1 - result.gap) <= optimum + 1e-6


@pytest.mark.parametrize("kind", ["indefinite", "negative", "covariance", "deflated"])
@pytest.mark.parametrize("sparsity", [1, 2, 4, 8])
def test_bounds_every_support(kind, sparsity):
    rng = np.random.default_rng(sparsity)
    data = rng.standard_normal((8, 8))
    uneven = data * np.exp(rng.standard_normal(8))
    deflated = data - data.mean(axis=1, keepdims=True)
    matrix = {
        "indefinite": data + data.T,
        "negative": -data.T @ data,
        "covariance": uneven.T @ uneven,
        "deflated": deflated.T @ deflated,
    }[kind]
    matrix.flags.writeable = False
    result, best = relax(matrix, sparsity), best_by_enumeration(matrix, sparsity)
    assert result.converged
    assert result.upper_bound >= best
    assert np.linalg.norm(result.vector) == pytest.approx(1)
    if sparsity in (1, 8):  # Here the relaxation loses nothing.
        within = pytest.approx(best, abs=1e-4 * np.abs(matrix).max())
        assert result.upper_bound == within
        assert result.vector @ matrix @ result.vector == within


def test_finds_a_small_module_that_the_leading_eigenvector_misses():
    matrix = block_diag(equicorrelated(190, 0.3), equicorrelated(10, 0.6))
    result = relax(matrix, 10)
    assert 6.4 <= result.upper_bound <= 6.4001
    assert result.vector == pytest.approx(np.repeat([0, 10**-0.5], [190, 10]), abs=1e-3)


def test_converges_on_noise_where_the_solution_has_high_rank():
    matrix = noise(200)
    result = relax(matrix, 10, max_iter=150)
    assert result.converged
    # Soft thresholds of R are the dual points that need no solver.
    for level in np.linspace(0, 0.5, 11):
        thresholded = matrix - matrix.clip(-level, level)
        assert result.upper_bound < np.linalg.eigvalsh(thresholded)[-1] + 10 * level


@pytest.mark.parametrize(
    ("matrix", "best"), [(np.zeros((3, 3)), 0), (np.array([[-2.0]]), -2), (np.eye(50), 1)]
)
def test_degenerate_matrices(matrix, best):
    result = relax(matrix, 2)
    assert result.upper_bound == pytest.approx(best)
    assert np.linalg.norm(result.vector) == pytest.approx(1)


@pytest.mark.parametrize("max_iter", [1, 3])
def test_stopping_early_warns_and_still_bounds(max_iter):
    with pytest.warns(ConvergenceWarning) as caught:
        result = relax(scrambled(30), 5, max_iter=max_iter)
    assert not result.converged
    assert f"gap of {result.gap:.1%}" in str(caught[0].message)
    assert result.upper_bound * (1 - result.gap) < 3.537236 < result.upper_bound


def test_is_replayable_and_reports_progress(caplog):
    with caplog.at_level(logging.DEBUG, "cocadask"):
        first = relax(scrambled(30), 5)
    done = [record.progress[1] for record in caplog.records]
    assert done == sorted(done)
    assert done[0] < done[-1] == 100
    assert np.array_equal(first.vector, relax(scrambled(30), 5).vector)


def test_memory_is_within_the_stated_bound():
    matrix = noise(400)
    tracemalloc.start()
    with pytest.warns(ConvergenceWarning):
        relax(matrix, 10, max_iter=21)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # LAPACK's workspace, of three matrices, is not traced.
    assert working_bytes(400) / 2 < peak + 3 * matrix.nbytes < working_bytes(400)


def test_too_many_features_are_refused():
    check_size(MAX_FEATURES)
    with pytest.raises(InputError, match=r"at most 5,000 features.*5,001.*--top"):
        relax(np.broadcast_to(1.0, (MAX_FEATURES + 1,) * 2), 10)
