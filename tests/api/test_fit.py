import inspect
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from dask.callbacks import Callback
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_same_bits, frame, planted, slow_latent, slow_normal_scores

import cocadask
from cocadask import DataWarning, InputError, fit
from cocadask.analysis.methods import Components
from cocadask.store.chunks import ChunkedArray

X = planted()


@pytest.fixture(scope="module")
def result():
    return fit(X, 2, [6, 5])


def test_the_result_is_what_its_definition_says(result):
    V, R = result.loadings.values, slow_latent(X)
    assert [np.flatnonzero(v).tolist() for v in V] == [[0, 1, 2, 3, 4, 5], [6, 7, 8, 9, 10]]
    assert_allclose(np.linalg.norm(V, axis=1), 1)
    assert_allclose(result.variance, np.diag(V @ R @ V.T))
    assert_allclose(result.scores, slow_normal_scores(X) @ V.T, atol=1e-12)
    assert_array_equal(result.distribution, np.sort(X[:, :11], axis=0).T)
    assert result.scores.dims == ("sample", "component")
    assert result.sample.values.tolist() == [str(i) for i in range(len(X))]
    assert result.attrs["provenance"]["options"]["sparsity"] == [6, 5]


def test_lazy_inputs_and_thread_counts_give_the_same_bits(result, tmp_path):
    stored = zarr.create_array(tmp_path / "x.zarr", data=X, chunks=(3, 40))
    sources = [da.from_array(X, ((50, 3, 67), (1, 39))), stored, xr.DataArray(X).chunk(9)]
    for threads, source in enumerate(sources, start=1):
        assert_same_bits(fit(source, 2, [6, 5], threads=threads), result)


def test_a_cluster_gives_the_same_bits(result, client):
    for source in (X, da.from_array(X, 25), zarr.create_array({}, data=X)):
        found = fit(source, 2, [6, 5])
        assert_same_bits(found, result)
    assert found.attrs["provenance"]["stages"][0]["stage"] == "relayout"  # Out to the workers.


def test_increasing_transformations_change_no_loading_or_score(result):
    changed = X.copy()
    changed[:, ::2], changed[:, 1::4] = np.log(X[:, ::2]), 1e6 * X[:, 1::4] ** 3
    found = fit(changed, 2, [6, 5])
    assert_array_equal(found.loadings, result.loadings)
    assert_array_equal(found.scores, result.scores)


@pytest.mark.parametrize("init", ["multistart", "eigenvector"])
@pytest.mark.parametrize("estimator", ["spearman", "pearson"])
@pytest.mark.slow
def test_matrix_free_gives_the_stored_answer(init, estimator):
    wide = planted(30, 1100, sizes=(12, 9))
    stored, free = (
        fit(wide, 3, 10, init=init, estimator=estimator, matrix=m) for m in ("stored", "free")
    )
    assert_allclose(free.loadings, stored.loadings, atol=1e-10)
    assert [s["stage"] for s in free.provenance["stages"] if "correlate" in s["stage"]] == []


@pytest.mark.parametrize("d", [5000, 70_000], ids=["every column scored", "screened"])
@pytest.mark.slow
def test_wide_data_go_matrix_free_and_stay_exact(d):
    wide = planted(150, d, sizes=(60, 60)).astype(np.float32)
    found = fit(wide, 2, 60)
    assert found.provenance["operator"].startswith("matrix-free")
    V = found.loadings.values
    assert sorted(np.flatnonzero(v).tolist() for v in V) == [[*range(60)], [*range(60, 120)]]
    assert_allclose(found.variance, np.diag(V[:, :120] @ slow_latent(wide[:, :120]) @ V[:, :120].T))


def test_samples_in_columns_turns_any_array(result):
    named = xr.DataArray(X.T, dims=("gene", "sample"))
    for source in (X.T, zarr.create_array({}, data=X.T), xr.DataArray(X.T), named):
        assert_same_bits(fit(source, 2, [6, 5], samples_in="columns"), result)


def test_a_comparison_adds_pearsons_fit(result):
    found, pearson = fit(X, 2, [6, 5], compare=True), fit(X, 2, [6, 5], estimator="pearson")
    assert_array_equal(found.loadings, result.loadings)
    assert_array_equal(found.pearson_scores, pearson.scores)


def test_labels_and_annotations_survive():
    array = xr.DataArray(frame(X), dims=("patient", "probe"))
    array = array.assign_coords(tissue=("patient", ["a", "b"] * 60), variance=("probe", X[0]))
    found = fit(array, 1, 3)
    assert found.feature.values.tolist() == [f"g{i}" for i in range(40)]
    assert found.scores.sel(sample="s3").tissue == "b"
    assert_array_equal(found.feature_variance, X[0])  # Renamed, since `variance` is taken.


def test_unusable_features_are_dropped_by_name_and_change_nothing_else(result):
    table = frame(X)
    table.insert(0, "flat", 1.0)
    table["gone"] = np.where(np.arange(len(X)) < 59, X[:, 0], np.nan)
    with pytest.warns(DataWarning) as caught:
        found = fit(table, 2, [6, 5])
    assert [str(w.message) for w in caught] == [
        "1 constant feature dropped: 'flat'.",
        "1 mostly missing feature dropped: 'gone'.",
    ]
    assert found.dropped_reason.to_series().to_dict() == {
        "flat": "constant",
        "gone": "mostly missing",
    }
    assert_array_equal(found.input_position, np.arange(1, 41))
    assert_array_equal(found.loadings, result.loadings)
    assert_array_equal(found.scores, result.scores)
    with pytest.warns(DataWarning), pytest.raises(InputError, match="only 40 usable features"):
        fit(table, 1, 41)


def test_missing_values_are_reported_or_refused():
    gappy = X.copy()
    gappy[:30, 1] = gappy[5, 7] = np.nan
    with pytest.warns(DataWarning, match=r"31 missing values \(0.65%\) in 2 features"):
        found = fit(gappy, 2, [6, 5])
    assert_array_equal(found.n_missing, np.isnan(gappy).sum(axis=0))
    assert_allclose(found.scores, slow_normal_scores(gappy) @ found.loadings.values.T, atol=1e-12)
    for top in (None, 3):
        with pytest.raises(InputError, match="31 missing values, in '1', '7'"):
            fit(gappy, 1, 2, missing="error", top=top)


def test_top_keeps_the_usable_features_of_highest_deviation():
    values = X.copy()
    values[0, 20] = -np.inf  # The log of zero must not win, nor lose, by itself.
    values[0, 3] = -np.inf
    values[20:, 30], values[:20, 30] = np.nan, 1000 * X[:20, 30]
    deviation = np.nanstd(np.where(np.isinf(values), np.nan, values), axis=0)
    deviation[30] = 0
    with pytest.warns(DataWarning, match="'30'"):
        found = fit(values, 1, 4, top=12)
    assert_array_equal(found.input_position, np.sort(np.argsort(-deviation)[:12]))
    assert_array_equal(found.loadings, fit(values[:, found.input_position], 1, 4).loadings)


def test_pearson_is_stable_when_means_are_large():
    exact = np.round(X * 1024) / 1024
    found = fit(exact + 2.0**36, 2, 5, estimator="pearson")
    expected = cocadask.sparse_pca(np.corrcoef(exact.T), 2, 5)
    assert_allclose(found.loadings, expected.loadings, atol=1e-9)
    standardised = (exact - exact.mean(axis=0)) / exact.std(axis=0)
    assert_allclose(found.scores, standardised @ expected.loadings.values.T, atol=1e-4)


def test_an_output_is_stored_and_never_overwrites_an_open_input(result, tmp_path):
    stored = fit(X, 2, [6, 5], output=tmp_path / "result.zarr")
    assert stored.scores.chunks is not None
    assert_same_bits(stored, result)
    with pytest.raises(InputError, match="--force"):
        fit(X, output=tmp_path / "result.zarr")
    for source in (stored.scores, zarr.open_array(tmp_path / "result.zarr" / "scores")):
        with pytest.raises(InputError, match="overlaps the input"):
            fit(source, output=tmp_path / "result.zarr", force=True)


def test_arguments_are_the_declared_options_with_their_defaults():
    parameters = inspect.signature(fit).parameters
    for _, option in Components.declared():
        assert parameters[option.name].default == option.default


@pytest.mark.slow
def test_a_script_without_a_main_guard_starts_nothing_and_changes_no_setting(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        """
import copy, logging, os, dask, numpy, psutil, threadpoolctl, zarr, dask.array, distributed, xarray
threadpoolctl.threadpool_limits(2)
def state():
    pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
    return copy.deepcopy((dask.config.config, zarr.config.config, dict(os.environ), pools))
before = state()
import cocadask
cocadask.fit(numpy.random.default_rng(0).random((20, 9)))
print(state() == before, psutil.Process().children(), logging.getLogger("cocadask").handlers)
"""
    )
    assert subprocess.check_output([sys.executable, script], text=True) == "True [] []\n"


@pytest.mark.parametrize(
    "options", [{}, {"group_by": "kind", "compare": True, "stability": 2}, {"sparsity": "auto"}]
)
def test_a_small_fit_writes_no_stage_and_equals_the_stored_one(tmp_path, monkeypatch, options):
    notes = {
        "kind": ("sample", ["a", "b"] * 60),
        "loadings": ("feature", np.arange(40, dtype=">i2")),
    }
    X, options = xr.DataArray(planted(), notes, ("sample", "feature")), {"sparsity": 5} | options
    stored = cocadask.fit(X, output=tmp_path / "out", **options).load()
    monkeypatch.setattr(ChunkedArray, "create", lambda *_: pytest.fail("an array was written"))
    small = cocadask.fit(X, **options)
    assert {k: v.dtype for k, v in small.variables.items()} == {
        k: v.dtype for k, v in stored.variables.items()
    }
    records = small.attrs.pop("provenance"), stored.attrs.pop("provenance")
    xr.testing.assert_identical(small, stored)
    assert records[0].keys() == records[1].keys()
    assert records[0]["options"] == records[1]["options"]
    stages = [[stage["stage"] for stage in record["stages"]] for record in records]
    assert stages[0] == stages[1]


def test_the_callbacks_of_dask_see_the_tasks():
    names = set()
    with Callback(posttask=lambda key, *_: names.add(key[0])):
        cocadask.fit(planted(), 1, 5)
    assert {"encode_block", "correlate_tile", "score_band"} <= names


def test_odd_annotations_are_stored(tmp_path):
    notes = {"kind": np.array([None, "caf\udce9", np.nan]), "dose": np.longdouble([1, 2, 3])}
    notes = {name: ("sample", np.tile(values, 40)) for name, values in notes.items()}
    X = xr.DataArray(planted(), notes, ("sample", "feature"))
    result = cocadask.fit(X, 1, 3, output=tmp_path / "out").load()
    assert result.kind.values[:3].tolist() == ["", "caf?", ""]
    assert result.dose.values[:3].tolist() == [1, 2, 3]
