import functools
import http.server
import sys
import threading

import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from support import frame, planted

import cocadask
from cocadask import DataWarning, InputError
from cocadask.readers.arrays import zarr_store

X = planted(20, 12).round(1)
X[3, 4] = 0
LABELLED = xr.DataArray(frame(X), dims=("sample", "gene")).assign_coords(age=("sample", range(20)))


def values_of(path, *arguments):
    return np.asarray(zarr_store.read(path, *arguments).values[:])


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("transposed", [False, True])
def test_xarray_stores_keep_their_labels(tmp_path, zarr_format, transposed):
    dataset = (LABELLED.T if transposed else LABELLED).to_dataset(name="counts")
    dataset.to_zarr(tmp_path, zarr_format=zarr_format, consolidated=zarr_format == 2)
    (tmp_path / "README").write_text("not part of the store")
    for path in (tmp_path, tmp_path / "counts"):
        data = zarr_store.read(path)
        assert_array_equal(data.values[:], X)
        assert data.features.names.tolist() == list(frame(X).columns)
        assert_array_equal(data.samples.annotations["age"], range(20))


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [{"_FillValue": -9999.0}, {"_FillValue": -1, "dtype": "i2", "scale_factor": 0.1}],
)
def test_encoded_missing_values_are_missing(tmp_path, zarr_format, encoding):
    gappy = LABELLED.where(LABELLED[0, 0] != LABELLED)
    settings = {"encoding": {"x": encoding}, "zarr_format": zarr_format, "consolidated": False}
    gappy.to_dataset(name="x").to_zarr(tmp_path, **settings)
    assert_allclose(values_of(tmp_path), gappy, rtol=1e-12)


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_marks_are_of_the_stored_type_and_unpacking_makes_no_ties(tmp_path, dtype):
    stored = np.array([[1, 2, -999.9], [-1, 3, 0]]).astype(dtype)
    attributes = {"missing_value": -999.9, "_FillValue": -1, "scale_factor": 2, "add_offset": 1e9}
    zarr.create_array(tmp_path, data=stored, attributes=attributes)
    assert_array_equal(values_of(tmp_path) - 1e9, [[2, 4, np.nan], [np.nan, 6, 0]])


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_an_array_with_nothing_to_decode_needs_no_xarray(tmp_path, zarr_format, monkeypatch):
    LABELLED.to_dataset(name="x").to_zarr(tmp_path, zarr_format=zarr_format, consolidated=False)
    monkeypatch.setitem(sys.modules, "xarray", None)
    assert isinstance(zarr_store.read(tmp_path).values, zarr.Array)


def test_zeros_are_not_missing_in_format_2(tmp_path):
    attributes = {"_ARRAY_DIMENSIONS": ["sample", "feature"]}
    group = zarr.open_group(tmp_path, zarr_format=2)
    group.create_array("x", data=X, fill_value=0, attributes=attributes)
    assert_array_equal(values_of(tmp_path), X)


def test_a_bare_array_can_be_turned(tmp_path):
    zarr.create_array(tmp_path, data=X.T)
    assert_array_equal(values_of(tmp_path, "columns"), X)


def test_absent_chunks_of_a_foreign_store_are_reported(tmp_path):
    zarr.create_array(tmp_path, data=X, chunks=(10, 6))
    (tmp_path / "c" / "1" / "0").unlink()
    with pytest.warns(DataWarning, match="1 of the 4 chunks .* read as 0.0"):
        zarr_store.read(tmp_path)


def test_a_damaged_chunk_of_a_foreign_store_is_bad_input(tmp_path):
    zarr.create_array(tmp_path / "x", data=X, chunks=(10, 6))
    (tmp_path / "x" / "c" / "1" / "0").write_bytes(b"not zstd")
    with pytest.raises(InputError, match=r"x is damaged: a chunk .* cannot be decoded"):
        cocadask.fit(tmp_path / "x")


def test_what_is_not_one_matrix_is_refused(tmp_path):
    group = zarr.open_group(tmp_path / "two")
    group["a"], group["b"], group["line"] = X, X, X[0]
    zarr.open_group(tmp_path / "none")
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken" / "zarr.json").write_text("{")
    for path, message in [
        ("two", "several matrices: 'a', 'b'"),
        ("two/line", "not a matrix"),
        ("none", "no matrix"),
        ("broken", "damaged"),
        (".", "not a Zarr store"),
        ("absent", "does not exist"),
    ]:
        with pytest.raises(InputError, match=message):
            zarr_store.read(tmp_path / path)


def test_a_url(tmp_path):
    zarr.create_array(tmp_path / "x.zarr", data=X, chunks=(7, 5))
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            result = cocadask.fit(f"http://127.0.0.1:{server.server_port}/x.zarr")
        finally:
            server.shutdown()
    assert_array_equal(result.loadings, cocadask.fit(X).loadings)


@pytest.mark.parametrize(
    ("dtype", "attributes"), [("i1", {"_Unsigned": "true"}), ("u1", {"missing_value": -9999})]
)
def test_bytes_keep_their_values_whatever_their_marks(tmp_path, dtype, attributes):
    values = np.arange(256, dtype="u1").reshape(16, 16)
    zarr.create_array(tmp_path, data=values.view(dtype), attributes=attributes)
    assert_array_equal(values_of(tmp_path), values)


def test_a_shard_with_a_big_endian_index(tmp_path):
    index = [zarr.codecs.BytesCodec(endian="big"), zarr.codecs.Crc32cCodec()]
    codec = zarr.codecs.ShardingCodec(
        chunk_shape=(5, 4), index_codecs=index, index_location="start"
    )
    zarr.create_array(tmp_path, data=X, chunks=(10, 12), serializer=codec, compressors=None)
    assert_array_equal(values_of(tmp_path), X)


def test_absent_chunks_without_a_fill_value_are_said_to_be_zeros(tmp_path):
    settings = {"chunks": (5, 12), "dtype": "f8", "zarr_format": 2, "fill_value": None}
    zarr.create_array(tmp_path, shape=(25, 12), **settings)[:20] = X
    with pytest.warns(DataWarning, match="read as 0"):
        assert not values_of(tmp_path)[20:].any()
