"""The normal-score estimator, Schur deflation and non-negative loadings, as options of a fit."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_parallel, assert_same_bits, planted, slow_latent, slow_normal_scores

import cocadask
from cocadask import DataWarning, InputError
from cocadask.kernels.correlation import correlate
from cocadask.kernels.estimators.normal import Normal
from cocadask.solvers.deflations import DEFLATIONS
from cocadask.solvers.panels import ArrayOperator


def normal(X):
    codes = Normal().encode(np.ascontiguousarray(X.T))
    return correlate(codes, codes, Normal())[0]


@pytest.mark.parametrize("n", [8, 300, 40_000])
def test_normal_scores_correlate_as_scipys_do_in_any_sample_order(n):
    X = planted(n, 12)
    X[:, ::2] = X[:, ::2].round()
    assert_allclose(normal(X), np.corrcoef(slow_normal_scores(X).T), atol=3e-4 / np.log10(n))
    assert_array_equal(normal(X[::-1]), normal(X))


def test_with_gaps_the_matrix_stays_semidefinite():
    X = planted(20, 60)
    X[np.random.default_rng(0).random(X.shape) < 0.3] = np.nan
    assert np.linalg.eigvalsh(normal(X))[0] > -1e-12
    assert_allclose(normal(X), np.corrcoef(slow_normal_scores(X).T), atol=3e-4)


def test_schur_deflation_is_pca_of_the_residuals():
    X = planted()
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    result = cocadask.fit(X, 3, 5, estimator="pearson", deflation="schur")
    for vector, objective in zip(result.loadings.values, result.objective.values, strict=True):
        values, vectors = np.linalg.eigh(np.cov(Z[:, vector != 0].T, bias=True))
        assert_allclose(objective, values[-1])
        assert_parallel(vector[vector != 0], vectors[:, -1], 1e-7)
        score = Z @ vector
        Z = Z - np.outer(score, score @ Z / (score @ score))
    assert_allclose(result.objective, result.adjusted_variance)


def test_a_repeat_is_named_and_schur_deflation_removes_it():
    X = planted(200, 60, sizes=(30, 10))
    with pytest.warns(DataWarning, match=r"Component 2 repeats 1 \(r = 0.9\d\).*--deflation"):
        cocadask.fit(X, 2, 10)
    second = cocadask.fit(X, 2, 10, deflation="schur").loadings[1]
    assert np.flatnonzero(second).tolist() == list(range(30, 40))


def test_schur_deflation_stops_when_nothing_is_left():
    R = np.corrcoef(planted(4, 12).T)
    with pytest.warns(DataWarning, match="Component 4 added no variance"):
        cocadask.sparse_pca(R, 4, 3, deflation="schur")
    with pytest.raises(InputError, match="No variance is left after 3 components"):
        cocadask.sparse_pca(R, 5, 3, deflation="schur")


@pytest.mark.parametrize("deflation", DEFLATIONS.values(), ids=DEFLATIONS)
def test_a_direction_has_the_variance_that_deflation_leaves(deflation):
    R, vectors = slow_latent(planted()), np.random.default_rng(0).normal(size=(5, 40))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    deflated = operator = ArrayOperator(R)
    for vector in vectors[:3]:
        deflated = deflation.deflate(deflated, vector)
    directions = deflation.directions(operator, list(vectors[:3]), vectors[3:])
    assert_allclose(directions @ R @ directions.T, deflated.product(vectors[3:]) @ vectors[3:].T)


@pytest.mark.parametrize("seed", range(8))
def test_non_negative_loadings_reach_the_optimum_of_an_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    R, best = (
        slow_latent(
            rng.normal(size=(12, 3)) @ rng.normal(size=(3, 11)) + rng.normal(size=(12, 11))
        ),
        0,
    )
    for support in (s for k in (1, 2, 3, 4) for s in combinations(range(11), k)):
        values, vectors = np.linalg.eigh(R[np.ix_(support, support)])
        best = max(best, values[-1] * (abs(np.sign(vectors[:, -1]).sum()) == len(support)))
    result = cocadask.sparse_pca(R, 1, 4, non_negative=True)
    assert result.loadings.min() == 0
    assert_allclose(result.objective, best)


@pytest.mark.parametrize(
    "options",
    [
        {"sparsity": 7},
        {"sparsity": 7, "init": "eigenvector"},
        {"sparsity": 7, "init": "pilot", "matrix": "free"},
        {"sparsity": 7, "solver": "pmd"},
        {"q": 0.5, "radius": 4.5},
        {"sparsity": "auto", "deflation": "schur", "estimator": "normal"},
    ],
    ids=str,
)
def test_of_two_opposed_sets_the_larger_is_a_non_negative_component(options):
    X = planted(400, sizes=(11,))
    X[:, :4] **= -1
    loadings = cocadask.fit(X, 1, non_negative=True, **options).loadings
    assert np.flatnonzero(loadings).tolist() == list(range(4, 11))
    assert loadings.min() == 0


def test_spca_cannot_be_non_negative():
    with pytest.raises(InputError, match=r"--non-negative.*'spca'.*either sign"):
        cocadask.fit(planted(), solver="spca", non_negative=True)


def test_the_estimators_take_the_parts():
    options = {"estimator": "normal", "deflation": "schur", "non_negative": True}
    model = cocadask.COCA(2, 5, **options).fit(planted())
    assert_same_bits(model.result_, cocadask.fit(planted(), 2, 5, **options))
    assert_allclose(model.transform(planted()), slow_normal_scores(planted()) @ model.components_.T)
