import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import (
    assert_parallel,
    assert_same_bits,
    deflate,
    exhaustive,
    pitprops,
    planted,
    real_array,
    slow_latent,
    slow_tpower,
)

import cocadask
from cocadask import ConvergenceWarning, DataWarning, InputError, sparse_pca
from cocadask.solvers.components import adjusted_variance

pytestmark = pytest.mark.filterwarnings("ignore:Component.* added no variance")

R = slow_latent(planted(25, 40))  # Indefinite, since it has more features than samples.


@pytest.mark.parametrize("name", ["bladder", "chowdary", "nakayama", "khan", "tissues"])
def test_the_default_reaches_the_best_known_objectives(shared, name):
    data = real_array(shared, name)
    matrix = cocadask.latent_correlation(data.iloc[:, np.sort(np.argsort(-data.std())[:2000])])
    table = pd.read_csv(shared / "reference" / "best_objectives.tsv", sep="\t", index_col=0)
    for row in table.loc[name].itertuples():
        v = sparse_pca(matrix, 1, row.sparsity).loadings.values[0]
        assert np.count_nonzero(v) == row.sparsity
        assert v @ matrix.values @ v >= 0.9999 * row.best_known


@pytest.mark.parametrize("k", range(1, 14))
def test_pitprops_reaches_its_global_optimum_in_any_order(shared, k):
    matrix = pitprops(shared).values
    best, rng = exhaustive(matrix, k), np.random.default_rng(k)
    for _ in range(8):
        order = rng.permutation(13)
        assert sparse_pca(matrix[np.ix_(order, order)], 1, k).variance == pytest.approx(best)


def test_the_plain_algorithm_stops_where_it_is_known_to(shared):
    for k, value in ((3, 2.329369), (4, 2.882677)):
        found = sparse_pca(pitprops(shared), 1, k, init="eigenvector")
        assert found.variance.item() == pytest.approx(value, abs=1e-6)
    assert found.feature.values.tolist() == list(pitprops(shared).columns)


def test_adjusted_variance_equals_rs(shared):
    path = shared / "reference" / "pitprops_spca_joint.tsv"
    V = pd.read_csv(path, sep="\t", index_col=0).values
    shares = adjusted_variance(V.T @ pitprops(shared).values @ V) / 13
    assert_allclose(shares, [0.28035, 0.13966, 0.13298, 0.07445, 0.06802, 0.06227], atol=1e-5)


def test_the_eigenvector_start_is_the_plain_algorithm_with_dense_deflation():
    result = sparse_pca(R, 3, [6, 5, 8], init="eigenvector")
    matrix = R
    for v, k, objective in zip(result.loadings.values, [6, 5, 8], result.objective, strict=True):
        assert_parallel(v, slow_tpower(matrix, k, np.linalg.eigh(matrix)[1][:, -1]), 1e-10)
        assert objective == pytest.approx(v @ matrix @ v)
        matrix = deflate(matrix, v)
    V = result.loadings.values
    assert_allclose(result.variance, np.diag(V @ R @ V.T))
    assert_allclose(result.adjusted_variance, np.diag(np.linalg.cholesky(V @ R @ V.T)) ** 2)
    assert_allclose(result.variance_ratio, result.adjusted_variance / 40)


@given(
    st.integers(0, 999),
    st.integers(2, 9),
    st.sampled_from([0, -3, -50]),
    st.sampled_from([1e-100, 1, 1e100]),
    st.sampled_from(["multistart", "eigenvector"]),
    st.data(),
)
def test_any_symmetric_matrix_gives_a_monotone_ascent(seed, d, shift, scale, init, data):
    noise = np.random.default_rng(seed).standard_normal((d, d))
    matrix = noise + noise.T + shift * np.eye(d)
    k = data.draw(st.integers(1, d))
    result = sparse_pca(matrix * scale, 1, k, init=init)
    v, history = result.loadings.values[0], result.objective_history.values[0] / scale
    support = np.flatnonzero(v)
    assert result.converged.item()
    assert (len(support), np.linalg.norm(v)) == (k, pytest.approx(1))
    assert v[np.abs(v).argmax()] > 0
    assert (np.diff(history) > -1e-9).all()
    assert history[-1] == pytest.approx(np.linalg.eigvalsh(matrix[np.ix_(support, support)])[-1])
    assert history[-1] <= exhaustive(matrix, k) + 1e-9


def test_the_default_finds_the_optimum_of_small_correlation_matrices():
    for seed in range(25):
        matrix = slow_latent(np.random.default_rng(seed).standard_normal((9, 14)))
        for k in (2, 4, 7):
            assert sparse_pca(matrix, 1, k).variance == pytest.approx(exhaustive(matrix, k))


@pytest.mark.parametrize("init", ["multistart", "eigenvector"])
def test_matrices_on_which_plain_iteration_cycles_or_dies(init):
    swap = np.array([[0.0, 1], [1, 0]])
    for matrix, k, best in (
        (swap, 1, 0),
        (swap, 2, 1),
        (np.diag([1.0, -9]), 2, 1),
        (swap * 0, 1, 0),
    ):
        result = sparse_pca(matrix, 1, k, init=init)
        assert (result.converged.item(), result.variance.item()) == (True, pytest.approx(best))
        assert np.linalg.norm(result.loadings) == pytest.approx(1)


@pytest.mark.parametrize("d", [40, 300])
def test_no_sparsity_is_ordinary_pca(d):
    matrix = slow_latent(planted(50, d))
    values, vectors = np.linalg.eigh(matrix)
    result = sparse_pca(matrix, 3, d)
    assert_allclose(result.variance, values[:-4:-1])
    for v, expected in zip(result.loadings.values, vectors.T[::-1], strict=False):
        assert_allclose(v, expected * np.sign(expected[np.abs(expected).argmax()]), atol=1e-9)


def test_ties_go_to_the_first_feature():
    matrix = np.full((5, 5), 0.5) + 0.5 * np.eye(5)
    matrix[0, 1:] = matrix[1:, 0] = -0.5
    assert_allclose(sparse_pca(matrix, 1, 2).loadings[0], [0.5**0.5, -(0.5**0.5), 0, 0, 0])
    assert_array_equal(sparse_pca(matrix, 2, 1).loadings, np.eye(5)[:2])


def test_a_solver_that_stops_early_says_so():
    with pytest.warns(ConvergenceWarning, match="Components 1, 2 did not converge"):
        result = sparse_pca(R, 2, 10, max_iter=1)
    assert not result.converged.any()


def test_components_beyond_the_rank_add_nothing_and_say_so():
    with pytest.warns(DataWarning, match="Component 2 added no variance"):
        result = sparse_pca(np.outer([1, 2, 3], [1, 2, 3]), 2, 3)
    assert_allclose(result.adjusted_variance, [14, 0])


def test_a_lazy_matrix_gives_the_same_bits_on_workers(client):
    matrix = cocadask.latent_correlation(planted(30, 300))
    assert_same_bits(sparse_pca(da.from_array(matrix, 70), 2, 6), sparse_pca(matrix, 2, 6))


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (R[:5], {}, "must be square"),
        (np.triu(R), {}, "not symmetric"),
        (np.where(R < -0.5, np.nan, R), {}, "NaN"),
        (R, {"sparsity": 41}, "at most 40"),
        (R, {"n_components": 41}, "at most 40"),
        (R, {"sparsity": 0}, "at least 1"),
        (R, {"sparsity": 2.5}, "whole number"),
        (R, {"sparsity": [1, 2, 3]}, "one for each component"),
        (R, {"init": "random"}, "multistart"),
    ],
)
def test_bad_input(wrap, matrix, options, message):
    with pytest.raises(InputError, match=message):
        sparse_pca(wrap(matrix), **options)
