"""Stores that an input reaches through a graph, an adapter or a link are checked, and kept."""

import shutil
from pathlib import Path

import anndata
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pytest
import xarray as xr
import zarr
from released.cases import invoke
from scipy.sparse import csr_matrix
from support import frame, planted

import cocadask
from cocadask import DataWarning, InputError
from cocadask.store.location import is_within, writable_path

X = planted()
OBJECTS = {
    "inlined": lambda path: da.from_zarr(path, "expression", inline_array=True),
    "optimised": lambda path: dask.optimize(da.from_zarr(path, "expression") + 1)[0],
    "frame": lambda path: dd.from_dask_array(da.from_zarr(path, "expression")),
    "xarray": lambda path: xr.open_zarr(path, chunks=None, consolidated=False).expression,
    "AnnData": lambda path: anndata.AnnData(da.from_zarr(path, "expression")),
}


def fit(data, **options):
    return cocadask.fit(data, 1, 3, **options)


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame(X).T.to_csv("x.csv")
    invoke("ingest x.csv -o data.zarr")
    return tmp_path / "data.zarr"


@pytest.mark.parametrize("kind", OBJECTS)
def test_the_store_behind_an_object_is_not_replaced(store, kind):
    with pytest.raises(InputError, match="overlaps the input"):
        fit(OBJECTS[kind](str(store)), output=store, force=True)
    assert (store / "expression").is_dir()


@pytest.mark.parametrize("kind", OBJECTS)
def test_a_lost_chunk_behind_an_object_is_reported(tmp_path, kind):
    path = tmp_path / "x.zarr"
    dims = "sample", "feature"
    zarr.open_group(path).create_array("expression", data=X, chunks=(20, 20), dimension_names=dims)
    (path / "expression/c/1/0").unlink()
    with pytest.warns(DataWarning, match="1 of the .* chunks"):
        fit(OBJECTS[kind](str(path)))


@pytest.mark.filterwarnings("ignore::Warning:anndata", "ignore::UserWarning")
def test_lazy_sparse_anndata_with_a_lost_chunk_is_refused(tmp_path):
    path = tmp_path / "cells.zarr"
    anndata.AnnData(csr_matrix(X)).write_zarr(path)
    matrix = anndata.io.sparse_dataset(zarr.open_group(path)["X"])
    np.testing.assert_array_equal(fit(matrix).scores, fit(X).scores)
    next(file for file in (path / "X/data").rglob("0") if file.is_file()).unlink()
    for lazy in (matrix, anndata.experimental.read_lazy(path)):
        with pytest.raises(InputError, match="is incomplete"):
            fit(lazy)


@pytest.mark.filterwarnings("ignore::Warning:anndata", "ignore::UserWarning")
@pytest.mark.parametrize("layout", [np.asarray, csr_matrix])
@pytest.mark.parametrize("table", ["obs", "var"])
def test_lazy_anndata_without_columns_that_lost_its_names_is_refused(tmp_path, layout, table):
    path = tmp_path / "cells.zarr"
    anndata.AnnData(layout(X)).write_zarr(path)
    assert fit(anndata.experimental.read_lazy(path)).sizes["sample"] == len(X)
    for file in (path / table / "_index").rglob("0"):
        file.unlink()
    with pytest.raises(InputError, match=f"no chunk '{table}/_index"):
        fit(anndata.experimental.read_lazy(path))


def test_a_store_that_an_input_links_to_is_not_replaced(store):
    shutil.copytree(store, "links.zarr", copy_function=lambda old, new: Path(new).symlink_to(old))
    with pytest.raises(InputError, match="overlaps the input"):
        fit("links.zarr", output=store, force=True)


def test_an_output_may_not_lie_within_a_variable_of_a_store(store):
    with pytest.raises(InputError, match="within a variable"):
        fit(X, output=store / "expression" / "result.zarr")


def test_the_current_folder_can_be_the_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert fit(X, output=".").sizes["component"] == 1


@pytest.mark.parametrize("url", ["s3://bucket//data.zarr", "s3://bucket/./data.zarr"])
def test_an_s3_name_has_one_spelling(url):
    assert is_within(url, "s3://bucket/data.zarr")
    with pytest.raises(InputError, match="single slashes"):
        writable_path(url)


def test_an_export_does_not_replace_its_own_input(store):
    Path("job.yaml").write_text("input: x.csv\noutput: out\nanalysis: {sparsity: 3}\n")
    invoke("run job.yaml")
    with pytest.raises(InputError, match="would be replaced"):
        invoke("export out/result.zarr -o out/tables --force --gene-sets out/tables/gene_sets.gmt")
    Path("job.yaml").write_text(
        "input: x.csv\noutput: out\nanalysis: {sample_table: out/tables/scores.tsv}\n"
    )
    with pytest.raises(InputError, match="would be replaced"):
        invoke("run job.yaml")


def test_a_sharded_array_in_memory_is_known_by_its_last_value(tmp_path):
    array = zarr.create_array({}, data=X, chunks=(10, 5), shards=(20, 10))
    fit(array, output=tmp_path / "out")
    array[-1, -1] = 100
    with pytest.raises(InputError, match="is not the result"):
        fit(array, output=tmp_path / "out")
