import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import frame, planted, real_array, slow_latent, slow_normal_scores, slow_spearman

import cocadask
from cocadask import DataWarning, InputError

X = planted(60, 9).round(1)
FUNCTIONS = {
    cocadask.rank: stats.rankdata(X, axis=0),
    cocadask.normal_scores: slow_normal_scores(X),
    cocadask.spearman: stats.spearmanr(X).statistic,
    cocadask.latent_correlation: slow_latent(X),
}


def forbid_computing(*arguments, **settings):
    raise AssertionError("lazy input was computed")


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_kind_of_input_gives_scipys_answer_in_its_own_kind(function, tmp_path):
    expected = function(X)
    assert isinstance(expected, np.ndarray)
    assert_allclose(expected, FUNCTIONS[function], atol=1e-12, rtol=0)

    table = frame(X)
    labelled = function(table)
    assert list(labelled.columns) == list(table.columns)
    assert list(labelled.index) == list(table.index if len(expected) == len(X) else table.columns)
    assert_array_equal(labelled, expected)

    array = xr.DataArray(table, dims=("sample", "gene"))
    array.to_dataset(name="x").to_zarr(tmp_path / "x.zarr", consolidated=False)
    lazy = [
        da.from_array(X, chunks=(7, 4)),
        zarr.create_array({}, data=X, chunks=(1, 5)),
        array.chunk(sample=11),
        xr.open_zarr(tmp_path / "x.zarr", chunks=None, consolidated=False),
    ]
    with dask.config.set(scheduler=forbid_computing):
        results = [function(source) for source in lazy]
    for result in results:
        assert dask.is_dask_collection(result)
        assert_array_equal(result.compute(), expected)
    assert list(results[-1]["gene"].values) == list(table.columns)


def test_dimension_names_say_where_the_samples_are():
    array = xr.DataArray(X.T, dims=("gene", "sample"))
    assert cocadask.spearman(array).dims == ("gene", "gene_2")
    assert_array_equal(cocadask.rank(array), cocadask.rank(X).T)


@given(st.data())
def test_gaps_ties_and_chunks(data):
    rng = np.random.default_rng(data.draw(st.integers(0, 999)))
    n, d = data.draw(st.integers(8, 40)), data.draw(st.integers(2, 8))
    values = rng.integers(0, data.draw(st.sampled_from([2, 5, 1000])), (n, d)).astype(float)
    values[n // 2 + 1 :][rng.random((n - n // 2 - 1, d)) < 0.5] = np.nan
    values[:2] = [[-1], [2000]]  # No feature is constant.
    rho = cocadask.spearman(values)
    assert_allclose(rho, slow_spearman(values), atol=1e-12, rtol=0)
    assert_allclose(cocadask.normal_scores(values), slow_normal_scores(values), atol=1e-12)
    chunks = data.draw(st.integers(1, n)), data.draw(st.integers(1, d))
    assert_array_equal(cocadask.spearman(da.from_array(rng.permutation(values), chunks)), rho)


@pytest.mark.slow
def test_many_tiles_and_slabs_give_the_same_bits():
    values = planted(2100, 2100).astype(np.float32)
    values[::50, ::400] = np.nan
    R = cocadask.latent_correlation(values)
    assert_array_equal(R, R.T)
    assert_array_equal(cocadask.latent_correlation(da.from_array(values[::-1], 900)), R)
    assert_allclose(R[1::40, 1::40], slow_latent(values[:, 1::40]), atol=1e-12, rtol=0)


def test_an_active_client_is_used(client):
    before = len(client.get_task_stream())
    assert_allclose(cocadask.spearman(X), FUNCTIONS[cocadask.spearman], atol=1e-12)
    assert_array_equal(cocadask.rank(X), FUNCTIONS[cocadask.rank])
    assert len(client.get_task_stream()) > before


def test_known_values():
    assert_array_equal(cocadask.rank([0, 2, 3, 2, np.nan, np.nan]), [1, 2.5, 4, 2.5] + [np.nan] * 2)
    pair = [[1, 1], [2, 3], [2.5, 2.5], [2, 4]]
    for values in (pair, [*pair, [np.nan, np.nan]]):
        assert cocadask.spearman(values)[0, 1] == pytest.approx(0.316227766016838, abs=1e-15)


def test_the_latent_correlation_equals_rs(shared):
    path = shared / "reference" / "chowdary60_latent_correlation.tsv"
    found = cocadask.latent_correlation(real_array(shared, "chowdary").iloc[:, :60])
    assert_allclose(found, pd.read_csv(path, sep="\t", index_col=0), atol=1e-11, rtol=0)


@pytest.mark.parametrize("wrap", [np.asarray, lambda values: da.from_array(values, 4)])
@pytest.mark.parametrize("position", [0, 3, 4, 8])
@pytest.mark.parametrize("fault", ["constant", "mostly missing"])
def test_an_unusable_feature_spoils_only_its_own_row_and_column(wrap, position, fault):
    values = X.copy()
    values[2:, position] = np.nan
    if fault == "constant":
        values[:, position] = 7
    with pytest.warns(DataWarning, match=f"1 {fault} feature given NaN: '{position}'"):
        R = np.asarray(cocadask.latent_correlation(wrap(values)))
    expected = cocadask.latent_correlation(X)
    expected[position] = expected[:, position] = np.nan
    assert_array_equal(R, expected)


def test_a_pair_without_shared_samples_is_zero_and_reported():
    values = X[:, :3].copy()
    values[:30, 0] = values[31:, 1] = np.nan
    with pytest.warns(DataWarning, match="1 pair of features too few shared samples"):
        rho = cocadask.spearman(values)
    assert rho[0, 1] == 0
    assert_allclose(rho, slow_spearman(values), atol=1e-12)


def test_gaps_that_are_not_random_neither_shrink_nor_invent_a_correlation():
    line = np.tile(np.arange(100.0)[:, None], 2)
    line[:45, 1] = np.nan  # Below a detection limit.
    assert cocadask.spearman(line)[0, 1] == pytest.approx(1)

    batch = np.repeat(np.arange(4), 2000)
    values = np.random.default_rng(0).standard_normal((8000, 2)) + 3 * (batch < 2)[:, None]
    values[batch == 2, 0] = values[batch == 3, 1] = np.nan
    pairwise = pd.DataFrame(values).corr("spearman")[0][1]
    assert cocadask.spearman(values)[0, 1] == pytest.approx(pairwise, abs=0.005)
    assert_array_equal(cocadask.spearman(values[::-1]), cocadask.spearman(values))


def test_masks_and_nullable_columns_are_missing_values():
    values = X.copy()
    values[5, 2] = np.nan
    masked = np.ma.masked_array(X, np.isnan(values))
    for source in (masked, da.from_array(masked, 7), pd.DataFrame(values).astype("Float64")):
        assert_array_equal(cocadask.spearman(source), cocadask.spearman(values))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (np.ones((2, 3, 4)), "not a matrix"),
        (X[:2], "2 samples"),
        (X[:, :0], "empty"),
        (X.astype(complex), "real numbers"),
        (frame(X).assign(label="a"), "'label' are not numeric"),
        ([[1, 2], [3]], "differ in length"),
    ],
)
def test_bad_input(source, message):
    with pytest.raises(InputError, match=message):
        cocadask.spearman(source)
