"""What a fit stores for its report: membership, and the values of a heatmap."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import planted, slow_latent

import cocadask


def assert_holds_normal_scores(result, X):
    rows, columns = result.heatmap_row.values, result.heatmap_column.values
    values = X[np.ix_(columns >= 0, result.input_position[rows >= 0])]
    ranks = stats.rankdata(values, axis=0, nan_policy="omit")
    expected = np.nan_to_num(stats.norm.ppf(ranks / (np.isfinite(ranks).sum(axis=0) + 1)))
    stored = result.heatmap.values[np.ix_(rows[rows >= 0], columns[columns >= 0])]
    assert stored.dtype == np.int8
    assert_allclose(stored.T / 32, expected, atol=1 / 64 + 1e-9)


@pytest.mark.parametrize("matrix", ["stored", "free"])
@pytest.mark.parametrize("covariance", [False, True])
def test_membership_is_the_correlation_with_the_score(matrix, covariance):
    X = planted()
    result = cocadask.fit(X, 2, 5, estimator="pearson", matrix=matrix, covariance=covariance)
    expected = np.corrcoef(result.scores.T, X.T)[:2, 2:]
    assert_allclose(result.membership, expected, atol=1e-9)


def test_membership_follows_the_latent_matrix():
    R, result = slow_latent(planted()), cocadask.fit(planted(), 2, 5)
    V = result.loadings.values
    assert_allclose(result.membership, V @ R / np.sqrt(np.diag(V @ R @ V.T))[:, None], atol=1e-9)


@pytest.mark.parametrize("estimator", ["spearman", "pearson"])
def test_the_heatmap_has_leading_genes_and_those_that_move_the_other_way(estimator):
    X = planted(sizes=[13])
    X[:, 12] = np.random.default_rng(1).normal(size=len(X)) - 2 * np.log(X[:, :12]).mean(axis=1)
    X[:7, :3], X[:, 20] = np.nan, 1
    with pytest.warns(cocadask.DataWarning, match="constant|missing"):
        result = cocadask.fit(X, 1, 12, estimator=estimator, non_negative=True)
    leading = np.argsort(-result.membership.values[0])[:10]
    assert set(np.flatnonzero(result.heatmap_row >= 0)) == {*leading, 12}
    assert_holds_normal_scores(result, X)


def test_of_many_samples_the_highest_are_kept_on_any_resources(tmp_path):
    X = planted(20_000, 12)
    result = cocadask.fit(X, 2, 5, threads=1)
    assert result.heatmap.shape == (10, 800)
    assert (result.heatmap_column.values[np.argsort(-result.scores.values, axis=0)[:3]] >= 0).all()
    assert_holds_normal_scores(result, X)
    stored = cocadask.fit(X, 2, 5, threads=2, output=tmp_path / "result.zarr")
    for name in ("heatmap", "heatmap_row", "heatmap_column", "membership"):
        assert_array_equal(stored[name], result[name])


def test_the_largest_groups_share_the_samples():
    kind = np.repeat(np.arange(9), [30, 500, *[40] * 7])
    X = planted(len(kind), 12, sizes=[6])
    data = xr.DataArray(X, dims=("sample", "feature"), coords={"kind": ("sample", kind)})
    result = cocadask.fit(data, 1, 5, group_by="kind")
    assert np.bincount(kind[result.heatmap_column >= 0]).tolist() == [0, 100, *[40] * 7]
    assert_holds_normal_scores(result, X)
    with pytest.raises(cocadask.InputError, match="8 largest groups"):
        cocadask.plot.heatmap(result, group=0)


@pytest.mark.parametrize("name", ["membership", "Membership", "heatmap", "tied_weight"])
def test_an_annotation_never_costs_a_variable(name):
    X, labels = planted(), np.arange(120) % 3
    plain = cocadask.fit(X, 1, 5)
    data = xr.DataArray(X, dims=("sample", "feature"), coords={name: ("sample", labels)})
    result = cocadask.fit(data, 1, 5)
    assert_array_equal(result[name.lower()], plain[name.lower()])
    assert_array_equal(result[f"sample_{name}"], labels)
