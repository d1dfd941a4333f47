"""qTPM, PMD, SPCA and the starts, against R and against the paper's own loops."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from sklearn.linear_model import Lasso
from support import (
    assert_parallel,
    deflate,
    exhaustive,
    frame,
    pitprops,
    planted,
    real_array,
    run,
    slow_latent,
    slow_normal_scores,
    slow_tpower,
)

import cocadask
from cocadask import ConvergenceWarning, InputError, fit, sparse_pca
from cocadask.solvers.penalised.pmd import best_response
from cocadask.solvers.penalised.tuning import tune_to_sparsity
from cocadask.solvers.solution import Solution

X = planted(40, 300, sizes=(14, 10))
R = slow_latent(X)  # Indefinite, and large enough for working sets to matter.
SOLVERS = [
    {"q": 0.5, "radius": 6},
    {"solver": "pmd", "l1_bound": 3},
    {"solver": "spca", "l1_penalty": 1.5},
]


def leading(matrix):
    return np.linalg.eigh(matrix)[1][:, -1]


def reference(shared, name):
    return pd.read_csv(shared / "reference" / name, sep="\t", index_col=0)


def soft(x, threshold):
    v = np.sign(x) * np.maximum(np.abs(x) - threshold, 0)
    return v / np.linalg.norm(v)


def slow_response(x, bound):
    if np.abs(soft(x, 0)).sum() <= bound:
        return soft(x, 0)
    second = np.sort(np.abs(x))[-2]
    return soft(x, brentq(lambda t: np.abs(soft(x, t)).sum() - bound, 0, second, xtol=1e-15))


@pytest.mark.parametrize("bound", [2, 3, 5])
def test_pmd_equals_rs(shared, bound):
    matrix = reference(shared, "chowdary60_latent_correlation.tsv")
    expected = reference(shared, "chowdary60_pmd.tsv")[f"l1_{bound}"]
    assert_parallel(sparse_pca(matrix, 1, solver="pmd", l1_bound=bound).loadings[0], expected, 1e-4)
    data = real_array(shared, "chowdary").iloc[:, :60]
    assert_parallel(fit(data, 1, solver="pmd", l1_bound=bound).loadings[0], expected, 1e-4)


@pytest.mark.parametrize("penalty", [0.06, 0.5, 1])
def test_spca_equals_rs(shared, penalty):
    found = sparse_pca(pitprops(shared), 1, solver="spca", l1_penalty=penalty, ridge=1e-6)
    expected = reference(shared, "pitprops_spca_first.tsv")[f"l1_{penalty}"]
    assert_parallel(found.loadings[0], expected, 1e-4)
    assert found.ridge.item() == 1e-6


def test_pmd_is_the_papers_loop_with_deflation():
    matrix = R
    for v in sparse_pca(R, 2, solver="pmd", l1_bound=3).loadings.values:
        w = leading(matrix)
        for _ in range(400):
            w = slow_response(matrix @ w, 3)
        assert_parallel(v, w, 1e-8)
        matrix = deflate(matrix, v)


@given(st.lists(st.integers(-4, 4), min_size=2, max_size=9).filter(any), st.floats(1, 3))
def test_the_best_response_is_feasible_and_optimal_with_ties(entries, bound):
    x = np.array(entries, dtype=float)
    v = best_response(bound, x)
    assert (np.linalg.norm(v), np.abs(v).sum() <= bound + 1e-7) == (pytest.approx(1), True)
    untied = slow_response(x + 1e-7 * np.arange(1, len(x) + 1) * np.pi, max(bound, 1 + 1e-6))
    assert v @ x >= untied @ x - 1e-4


@pytest.mark.parametrize(("q", "radius"), [(1, 3.5), (0.5, 6), (0.1, 11), (1, 100)])
def test_qtpm_is_algorithm_1(q, radius):
    v = leading(R)
    for _ in range(150):
        x = R @ v
        order = np.argsort(-np.abs(x))
        for k in range(1, len(x) + 1):
            kept = x[order[:k]] / np.linalg.norm(x[order[:k]])
            if np.sum(np.abs(kept) ** q) > radius:
                break
            v = np.zeros(len(x))
            v[order[:k]] = kept
    assert_parallel(sparse_pca(R, 1, q=q, radius=radius).loadings[0], v, 1e-8)


def test_qtpm_ends_inside_its_ball_at_every_radius():
    for radius in np.linspace(1, 5, 60):
        result = sparse_pca(R[:40, :40], 1, q=1, radius=radius)
        v = result.loadings.values[0]
        assert np.abs(v).sum() <= radius + 1e-9
        assert result.objective.item() == pytest.approx(v @ R[:40, :40] @ v)


def test_q_0_is_tpower():
    assert_array_equal(sparse_pca(R, q=0, radius=7).loadings, sparse_pca(R, sparsity=7).loadings)


def test_spca_on_an_indefinite_matrix_is_the_papers_loop_on_a_shifted_one():
    matrix = R[:120, :120]
    result = sparse_pca(matrix, 1, solver="spca", l1_penalty=1.5, ridge=0.1)
    shift, least = result["shift"].item(), np.linalg.eigvalsh(matrix)[0]
    assert 0 < -least < shift < -1.1 * least
    matrix = matrix + shift * np.eye(120)
    root = np.linalg.cholesky(matrix + 0.1 * np.eye(120))
    lasso = Lasso(1.5 / 240, fit_intercept=False, tol=1e-12, warm_start=True, max_iter=9999)
    v = leading(matrix)
    for _ in range(80):
        w = lasso.fit(root.T, np.linalg.solve(root, matrix @ v)).coef_
        v = matrix @ w / np.linalg.norm(matrix @ w)
    assert_parallel(result.loadings[0], w / np.linalg.norm(w), 1e-6)


@pytest.mark.parametrize("solver", ["pmd", "spca"])
def test_no_sparsity_is_the_leading_eigenvector_however_indefinite_the_matrix(solver):
    noise = np.random.default_rng(0).standard_normal((10, 10))
    matrix = noise + noise.T - 2 * np.eye(10)
    assert_parallel(sparse_pca(matrix, 1, 10, solver=solver).loadings[0], leading(matrix), 1e-5)
    assert sparse_pca(matrix, 1, 5, solver=solver).variance > 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("matrix", [np.eye(6), np.ones((6, 6)), 1e12 * R[:6, :6]])
def test_spca_on_degenerate_matrices(matrix):
    result = sparse_pca(matrix, 3, 6, solver="spca")
    assert_allclose(result.variance[0], np.linalg.eigvalsh(matrix)[-1])
    assert np.count_nonzero(sparse_pca(matrix, 3, 3, init="spca").loadings[0]) <= 3


def test_spca_is_the_same_matrix_free_where_rough_products_are_rough(monkeypatch):
    monkeypatch.setattr("cocadask.planning.sizes.product_seconds", lambda *_: 1)
    start = {"solver": "spca", "init": [leading(R), np.arange(300) // 12 == 1]}
    for options in ({"l1_penalty": 2}, {"sparsity": 8}):
        stored, free = (fit(X, 2, matrix=m, **start, **options) for m in ("stored", "free"))
        assert (free["shift"] > 0.05).all()
        assert_allclose(free["shift"], stored["shift"], rtol=1e-6)
        assert_allclose(free.loadings, stored.loadings, atol=1e-6)


def assert_spca_fixed_point(matrix, result):
    """The loadings w, times some length, meet the elastic net's conditions for optimality."""
    w, limit = result.loadings.values[0], result.l1_penalty.item() / 2
    shifted = matrix + result["shift"].item() * np.eye(len(matrix))
    target, slope = shifted @ shifted @ w / np.linalg.norm(shifted @ w), shifted @ w + 1e-6 * w
    gradient = target - slope * (w @ target - limit * np.abs(w).sum()) / (w @ slope)
    assert_allclose(gradient[w != 0], limit * np.sign(w[w != 0]), atol=1e-6)
    assert np.abs(gradient).max() < limit + 1e-6


def test_spca_raises_its_shift_for_features_that_come_into_play(monkeypatch):
    monkeypatch.setattr("cocadask.solvers.penalised.spca._SHIFT_FEATURES", 5)
    result = sparse_pca(R, 1, solver="spca", l1_penalty=0.05)
    used = result.loadings.values[0] != 0
    assert 0 < -np.linalg.eigvalsh(R[np.ix_(used, used)])[0] < result["shift"].item()
    assert_spca_fixed_point(R, result)


@pytest.mark.filterwarnings("ignore:May be technical")  # The arrays differ in brightness.
@pytest.mark.parametrize("options", [{"l1_penalty": 1}, {"sparsity": 30}])
def test_matrix_free_spca_misses_no_feature_of_a_real_array(shared, monkeypatch, options):
    """Its leading eigenvalue is so large that rough products err by more than the penalty."""
    monkeypatch.setattr("cocadask.planning.sizes.product_seconds", lambda *_: 1)
    table = real_array(shared, "chowdary")
    values = table[table.std().nlargest(1200).index].values
    result = fit(values, 1, solver="spca", matrix="free", **options)
    assert_spca_fixed_point(slow_latent(values), result)


def test_a_search_leaves_a_trial_that_is_far_too_dense():
    def solve(penalty):
        count = 5000 if penalty < 0.6 else round(10 / penalty)
        return Solution(np.arange(6000.0) < count, (0.0,), converged=count < 5000)

    assert np.count_nonzero(tune_to_sparsity(solve, 15, 1, 1e-9).vector) == 15


def test_spca_says_when_it_cannot_afford_an_exact_pass(monkeypatch):
    monkeypatch.setattr("cocadask.planning.sizes.scan_is_affordable", lambda *_: False)
    with pytest.warns(cocadask.DataWarning, match="may miss some"):
        fit(X, 1, 10, solver="spca", matrix="free")


def test_spca_depends_on_no_column_order_and_no_scale():
    expected = sparse_pca(R, 2, 12, solver="spca").loadings.values
    assert_allclose(sparse_pca(R[::-1, ::-1], 2, 12, solver="spca").loadings[:, ::-1], expected)
    for scale in (1e-16, 1e40):
        assert_allclose(sparse_pca(scale * R, 2, 12, solver="spca").loadings, expected, atol=1e-7)
    with pytest.raises(InputError, match="Rescale"):
        sparse_pca(1e200 * R, solver="spca")
    with pytest.raises(InputError, match="Rescale"):
        fit(1e160 * X, covariance=True)


def test_a_penalty_may_leave_nothing_of_shuffled_data():
    result = fit(planted(), 1, solver="spca", l1_penalty=2.5, permutations=4, stability=2)
    assert result.variance.item() > 1.5
    assert_allclose(result.null_variance, 1)


def test_a_penalty_that_zeroes_everything_gives_the_largest_usable_one():
    R = slow_latent(planted())
    largest = 2 * np.abs(R @ leading(R)).max()
    with pytest.raises(InputError, match="component 2 zero"):
        sparse_pca(R, 2, solver="spca", l1_penalty=0.999 * largest)
    with pytest.raises(InputError, match=f"below {largest:.6g}"):
        sparse_pca(R, 1, solver="spca", l1_penalty=1.001 * largest)
    assert sparse_pca(R, 1, solver="spca", l1_penalty=0.999 * largest).loadings.any()


@pytest.mark.parametrize(("solver", "tuning"), [("pmd", "l1_bound"), ("spca", "l1_penalty")])
@pytest.mark.parametrize("k", [1, 12, 60])
def test_a_gene_count_finds_a_tuning_value_that_reproduces_it(solver, tuning, k):
    found = sparse_pca(R, 2, k, solver=solver)
    assert_allclose(np.count_nonzero(found.loadings, axis=1), k, rtol=0.1)
    again = sparse_pca(R, 2, solver=solver, **{tuning: found[tuning].values})
    assert_array_equal(again.loadings, found.loadings)


@pytest.mark.parametrize("options", SOLVERS)
def test_no_drift_to_a_large_negative_eigenvalue(options):
    u = np.r_[np.full(4, 0.5), np.zeros(296)]
    start = np.r_[np.ones(14), np.zeros(286)]
    assert sparse_pca(R - 60 * np.outer(u, u), 1, init=start, **options).variance > 3


@pytest.mark.parametrize("options", SOLVERS)
def test_every_solver_runs_on_workers_and_matrix_free(options, client):
    expected = sparse_pca(R, 2, **options).loadings
    for matrix in ("stored", "free"):
        assert_allclose(fit(X, 2, matrix=matrix, **options).loadings, expected, atol=1e-7)


@pytest.mark.parametrize("options", SOLVERS)
def test_every_solver_warns_when_it_stops_early(options):
    with pytest.warns(ConvergenceWarning):
        assert not sparse_pca(R, 1, max_iter=2, **options).converged


@pytest.mark.parametrize("init", ["spca", "pilot", "sdp"])
def test_named_starts_find_the_modules(init):
    result = sparse_pca(slow_latent(planted()), 2, [6, 5], init=init)
    assert [np.flatnonzero(v).tolist() for v in result.loadings] == [[*range(6)], [*range(6, 11)]]


def test_the_relaxation_reports_a_bound_on_the_objective(shared):
    result, best = (
        sparse_pca(pitprops(shared), 1, 4, init="sdp"),
        exhaustive(pitprops(shared).values, 4),
    )
    assert result.objective.item() == pytest.approx(best)
    assert best <= result.upper_bound.item() < 1.03 * best


def test_a_start_vector_is_followed_also_past_dropped_features():
    start = np.random.default_rng(3).standard_normal(300)
    expected = slow_tpower(R, 9, start)
    assert_parallel(sparse_pca(R, 1, 9, init=start).loadings[0], expected, 1e-9)
    with pytest.warns(cocadask.DataWarning, match="constant"):
        found = fit(np.c_[np.ones(40), X], 1, 9, init=np.r_[5, start])
    assert_parallel(found.loadings[0], expected, 1e-9)


def test_copula_pca_uses_deviations_with_divisor_n_and_scores_on_that_scale(tmp_path):
    s = X.std(axis=0)
    result = fit(X, 2, 10, covariance=True, output=tmp_path / "result")
    expected = sparse_pca(R * np.outer(s, s), 2, 10)
    for name in ("loadings", "variance", "variance_ratio"):
        assert_allclose(result[name], expected[name], atol=1e-10)
    assert_allclose(result.scores, (slow_normal_scores(X) * s) @ expected.loadings.values.T)
    pd.DataFrame(X).to_csv(tmp_path / "x.csv", index_label="id")
    run("project", "result", "x.csv", "--samples-in", "rows", "-o", "scores", cwd=tmp_path)
    assert_allclose(cocadask.open_dataset(tmp_path / "scores").scores, result.scores)


@pytest.mark.filterwarnings("ignore:Component 2 repeats")
def test_psd_projects_the_correlation_before_it_is_scaled():
    data = frame(X[:12, :30])
    projected = cocadask.nearest_psd(cocadask.latent_correlation(data))
    assert list(projected.index) == list(data.columns)
    s = data.std(ddof=0).values
    for covariance, scale in ((False, 1), (True, np.outer(s, s))):
        found = fit(data, 2, 5, psd=True, covariance=covariance)
        assert_allclose(found.variance, sparse_pca(projected * scale, 2, 5).variance)
    direct = sparse_pca(cocadask.latent_correlation(data), 2, 5, psd=True)
    assert_allclose(direct.variance, sparse_pca(projected, 2, 5).variance)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"l1_bound": 2}, "l1_bound .* belongs to the solver 'pmd'"),
        ({"solver": "pmd", "ridge": 1}, "ridge .* belongs to the solver 'spca'"),
        ({"solver": "spca", "q": 1}, "q .* belongs to the solver 'tpower'"),
        ({"solver": "pmd", "l1_bound": 2, "sparsity": 5}, "l1_bound .* and sparsity"),
        ({"solver": "pmd", "l1_bound": 0.5}, "at least 1"),
        ({"solver": "spca", "init": "sdp"}, "init .* is a start for TPower"),
        ({"q": 0.5}, "needs radius"),
        ({"q": 1.5, "radius": 2}, "from 0 to 1"),
        ({"radius": 2.5}, "counts features"),
        ({"init": np.zeros(300)}, "not zero"),
        ({"init": np.ones(7)}, "7 entries"),
        ({"psd": True, "matrix": "free"}, "psd .* needs the whole matrix"),
        ({"init": "sdp", "matrix": "free"}, "init .* needs the whole matrix"),
    ],
)
def test_contradictions_are_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        fit(X, **options)


@pytest.mark.parametrize("options", [{"psd": True}, {"init": "sdp"}])
def test_dense_methods_refuse_a_large_matrix_before_any_work(options, caplog):
    with caplog.at_level("INFO", "cocadask"), pytest.raises(InputError, match="--top"):
        fit(np.broadcast_to(X[:, :1], (40, 50_000)), **options)
    assert caplog.messages == []
