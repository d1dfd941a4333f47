import logging
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import spearmanr

from cocadask.errors import ConvergenceWarning, InputError
from cocadask.solvers.dense.l1_ball import l1_threshold
from cocadask.solvers.dense.psd import MAX_FEATURES, check_size, nearest_psd, working_bytes


def scrambled(size):
    entries = np.cos(np.arange(size * size).reshape(size, size) ** 2.0)
    return (entries + entries.T) / 2


def latent(data):
    matrix = 2 * np.sin(np.pi / 6 * spearmanr(data).statistic)
    return (matrix + matrix.T) / 2


def wide_latent(size):
    return latent(np.random.default_rng(0).standard_normal((12, size)))


def project(matrix, **options):
    """Project a read-only matrix, and check what holds of every result."""
    matrix.flags.writeable = False
    result = nearest_psd(matrix, **options)
    values = np.linalg.eigvalsh(result.matrix)
    assert result.matrix.dtype == np.float64
    assert np.array_equal(result.matrix, result.matrix.T)
    assert values[0] >= -1e-12 * values[-1]
    assert result.distance == np.abs(result.matrix - matrix).max()
    assert result.converged == (result.distance <= 1.01 * result.lower_bound)
    return result


def assert_brackets(result, optimum, slack=1e-6):
    assert result.converged
    assert result.lower_bound <= optimum * (1 + slack)
    assert result.distance >= optimum * (1 - slack)


DEVIATIONS = 2 ** (np.arange(12) / 2)


# The optima are from cvxpy 1.9.4 with Clarabel.
@pytest.mark.parametrize(
    ("matrix", "optimum"),
    [
        (scrambled(12), 0.9310860),
        (scrambled(30), 0.9998905),
        (scrambled(12) * np.outer(DEVIATIONS, DEVIATIONS), 1906.864),
        (scrambled(12) - 4 * np.eye(12), 4.931086),
        (-scrambled(12) @ scrambled(12).T, 4.679357),
    ],
)
def test_agrees_with_an_interior_point_solver(matrix, optimum):
    assert_brackets(project(matrix), optimum)


def test_chowdary(shared):
    table = pd.read_csv(shared / "data/arrays/chowdary.tsv.gz", sep="\t", index_col=0, nrows=40)
    assert_brackets(project(latent(table.to_numpy().T[:12])), 0.009298, slack=1e-4)


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_equal_negative_correlations_at_any_scale(scale):
    # Adding t to every entry lifts the one negative eigenvalue, 1 - 9/2, by 10 t.
    assert_brackets(project(scale * (1.5 * np.eye(10) - 0.5)), 0.35 * scale)


@pytest.mark.parametrize("size", [1, 5])
def test_a_negative_diagonal_must_rise_to_zero(size):
    assert_brackets(project(-3 * np.eye(size)), 3.0)


def test_a_distance_too_small_for_single_precision():
    assert_brackets(project(np.eye(10) - (0.1 + 1e-9)), 1e-9, slack=1e-5)


@pytest.mark.parametrize(
    "matrix", [np.zeros((3, 3)), np.array([[2.0]]), scrambled(30)[:, :3] @ scrambled(30)[:, :3].T]
)
def test_a_psd_matrix_is_unchanged(matrix):
    result = project(matrix)
    assert np.array_equal(result.matrix, matrix)
    assert not np.shares_memory(result.matrix, matrix)
    assert result[1:] == (0, 0, True)


@given(st.integers(1, 6).flatmap(lambda d: arrays(int, (d, d), elements=st.integers(-3, 3))))
def test_beats_clipping_the_eigenvalues(entries):
    matrix = (entries + entries.T) / 2
    values, vectors = np.linalg.eigh(matrix)
    clipped = (vectors * values.clip(0)) @ vectors.T
    result = project(matrix)
    assert result.converged
    assert result.lower_bound <= np.abs(clipped - matrix).max() + 1e-12


@pytest.mark.parametrize("max_iter", [1, 2, 7])
def test_stopping_early_warns_and_is_still_psd(max_iter):
    with pytest.warns(ConvergenceWarning, match=r"gap of \d+\.\d%") as caught:
        early = project(wide_latent(40), max_iter=max_iter)
    assert f"{early.distance / early.lower_bound - 1:.1%}" in str(caught[0].message)
    assert early.lower_bound <= project(wide_latent(40)).distance <= early.distance


def test_is_replayable_and_reports_progress(caplog):
    with caplog.at_level(logging.DEBUG, "cocadask"):
        first = project(wide_latent(40))
    done = [record.progress[1] for record in caplog.records]
    assert done == sorted(done)
    assert done[0] < done[-1] == 100
    assert np.array_equal(first.matrix, project(wide_latent(40)).matrix)


def test_memory_is_within_the_stated_bound():
    matrix = wide_latent(300)
    tracemalloc.start()
    with pytest.warns(ConvergenceWarning):
        nearest_psd(matrix, max_iter=24)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert working_bytes(300) / 2 < peak < working_bytes(300)


def test_too_many_features_are_refused():
    check_size(MAX_FEATURES)
    with pytest.raises(InputError, match=r"at most 4,000 features.*4,001.*--top"):
        nearest_psd(np.broadcast_to(1.0, (MAX_FEATURES + 1,) * 2))


@given(arrays(int, (2, 8), elements=st.integers(-5, 5)), st.floats(0.01, 50), st.booleans())
def test_the_l1_threshold_cuts_off_the_radius(entries, radius, weighted):
    values, weights = entries[0] / 2, 1.5 ** (entries[1] * weighted)
    level = l1_threshold(values, radius, weights if weighted else None)
    cut = weights @ (np.abs(values) - level).clip(0)
    assert level >= 0
    assert cut == pytest.approx(min(radius, weights @ np.abs(values)))
