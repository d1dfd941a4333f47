"""Absent data are never read as values without a word, however the array is given."""

import functools
import http.server
import json
import pickle
import shutil
import threading
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal
from support import frame, planted

import cocadask
from cocadask import DataWarning, InputError, JobError
from cocadask.readers.arrays import in_memory, zarr_store
from cocadask.store.chunks import ChunkedArray

X = planted(24, 12)
DATASET = xr.Dataset({"x": (("sample", "gene"), X)}, {"gene": frame(X).columns})

READERS = {
    "path": lambda folder: zarr_store.read(folder),
    "array's path": lambda folder: zarr_store.read(folder / "x"),
    "Zarr": lambda folder: in_memory.read(zarr.open_array(folder / "x", mode="r")),
    "Dask": lambda folder: in_memory.read(da.from_zarr(folder / "x") * 1),
    "xarray": lambda folder: in_memory.read(xr.open_zarr(folder, consolidated=False)),
    "unchunked": lambda folder: in_memory.read(
        xr.open_zarr(folder, chunks=None, consolidated=False)
    ),
}


@pytest.fixture(params=[2, 3])
def store(request, tmp_path):
    encoding = {"x": {"chunks": (12, 6)}}
    DATASET.to_zarr(
        tmp_path / "s", encoding=encoding, zarr_format=request.param, consolidated=False
    )
    return tmp_path / "s", "1.0" if request.param == 2 else "c/1/0"


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_what_the_client_lacks_is_a_warning_and_what_only_a_worker_lacks_an_error(store, read):
    folder, chunk = store
    travelling = pickle.dumps(read(folder).values)

    def task():
        values = pickle.loads(travelling)[:]
        return values.compute(scheduler="synchronous") if hasattr(values, "dask") else values

    assert_array_equal(task(), X)
    (folder / "x" / chunk).unlink()
    with pytest.raises(JobError, match=f"{chunk} is gone"):
        task()
    with pytest.warns(DataWarning, match="1 of the 4 chunks"):
        assert_array_equal(read(folder).values[:12], X[:12])
    shutil.rmtree(folder)
    with pytest.raises(JobError, match="cannot see"):
        task()


def test_a_worker_without_the_work_folder_neither_reads_nor_writes(tmp_path):
    made = ChunkedArray.create(tmp_path / "a", (2, 2), "f8", (2, 2), True)
    array = replace(made, folder=tmp_path / "unmounted" / "a")
    with pytest.raises(JobError, match="cannot see"):
        array[:] = np.ones((2, 2))
    with pytest.raises(JobError, match="cannot see"):
        array[:]
    assert not (tmp_path / "unmounted").exists()


@pytest.mark.parametrize("index", ["start", "end"])
def test_chunks_are_counted_within_shards_and_within_the_edge(tmp_path, index):
    shards = {"shape": (20, 10), "index_location": index}
    array = zarr.create_array(tmp_path, shape=X.shape, dtype="f8", chunks=(4, 2), shards=shards)
    array[:16] = X[:16]
    with pytest.warns(DataWarning, match="12 of the 36 chunks"):
        zarr_store.read(tmp_path)
    array[:] = X
    assert_array_equal(zarr_store.read(tmp_path).values[:], X)
    (tmp_path / "c" / "0" / "0").write_bytes(b"")
    with pytest.raises(InputError, match="shard c/0/0 is cut off"):
        zarr_store.read(tmp_path)
    (tmp_path / "c" / "0" / "0").unlink()
    with pytest.warns(DataWarning, match="25 of the 36 chunks"):
        zarr_store.read(tmp_path)


def test_stray_files_hide_no_gap_and_links_make_none(tmp_path):
    zarr.create_array(tmp_path / "x", data=X, chunks=(12, 6))
    (tmp_path / "x" / "c" / "1").rename(tmp_path / "elsewhere")
    (tmp_path / "x" / "c" / "1").symlink_to(tmp_path / "elsewhere")
    assert_array_equal(zarr_store.read(tmp_path / "x").values[:], X)
    (tmp_path / "elsewhere" / "1").rename(tmp_path / "x" / "c" / "0" / "2")
    with pytest.warns(DataWarning, match="1 of the 4 chunks"):
        zarr_store.read(tmp_path / "x")


def test_lost_names_are_reported(store):
    folder, chunk = store
    (folder / "gene" / ("0" if chunk == "1.0" else "c/0")).unlink()
    with pytest.warns(DataWarning, match="chunks of .*gene are not stored"):
        zarr_store.read(folder)


def test_on_a_web_server_that_lists_nothing_gaps_and_names_are_found(store):
    folder, chunk = store
    (folder / "x" / chunk).unlink()

    class Unlisted(http.server.SimpleHTTPRequestHandler):
        def list_directory(self, path):
            self.send_error(404)

    handler = functools.partial(Unlisted, directory=folder.parent)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            with pytest.warns(DataWarning, match="1 of the 4 chunks"):
                data = zarr_store.read(f"http://127.0.0.1:{server.server_port}/s/x")
        finally:
            server.shutdown()
    assert data.features.names[0] == "g0"


def test_rectilinear_chunks_are_refused_as_such(tmp_path):
    DATASET.to_zarr(tmp_path, consolidated=False)
    metadata = json.loads((tmp_path / "x" / "zarr.json").read_text())
    shapes = {"kind": "inline", "chunk_shapes": [[20, 4], [12]]}
    metadata["chunk_grid"] = {"name": "rectilinear", "configuration": shapes}
    (tmp_path / "x" / "zarr.json").write_text(json.dumps(metadata))
    for path in (tmp_path, tmp_path / "x"):
        with pytest.raises(InputError, match="has rectilinear chunks"):
            cocadask.fit(path)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_annotations_are_decoded_as_xarray_decodes_them(tmp_path, zarr_format):
    notes = {
        "date": np.array(["2024-01-05", "NaT"] * 12, "M8[ns]"),
        "wait": np.array([3, "NaT"] * 12, "m8[D]").astype("m8[ns]"),
        "age": [np.nan, 61.5] * 12,
        "treated": [True, False] * 12,
    }
    dataset = DATASET.assign_coords({key: ("sample", values) for key, values in notes.items()})
    dataset["survival"] = "sample", [5, 7] * 12, {"units": "days since diagnosis"}
    packing = {"age": {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -999}}
    dataset.to_zarr(tmp_path, encoding=packing, zarr_format=zarr_format, consolidated=False)
    found = zarr_store.read(tmp_path).samples.annotations
    assert found["date"][:2].tolist() == ["2024-01-05", ""]
    assert found["wait"][:2].tolist() == ["3 days", ""]
    assert found["survival"][:2].tolist() == [5, 7]
    assert found["treated"].dtype == bool
    assert_array_equal(found["age"], notes["age"])


def test_a_matrix_whose_names_would_not_fit_is_refused_before_they_are_built(tmp_path, monkeypatch):
    zarr.create_array(tmp_path, shape=(12_000_000, 100), dtype="f4", chunks=(100_000, 100))
    monkeypatch.delattr(zarr_store, "as_text")
    with pytest.warns(DataWarning), pytest.raises(InputError, match="does not fit in 300MiB"):
        cocadask.fit(tmp_path, memory="300MiB")
