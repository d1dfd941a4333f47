"""Our stores: open in plain xarray, never wrong when damaged, never replaced by accident."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from support import assert_same_bits, planted
from zarr.codecs import BloscCodec, Crc32cCodec

import cocadask
from cocadask import InputError
from cocadask.jobs.request import Target
from cocadask.options.simulation import Simulation
from cocadask.store.chunks import ChunkedArray, write_whole
from cocadask.store.metadata import write_metadata
from cocadask.store.output import new_output
from cocadask.workflow.simulate import simulate


@pytest.fixture
def data(tmp_path):
    simulate(Target(tmp_path / "data.zarr"), Simulation(n_samples=30, n_features=20))
    return tmp_path / "data.zarr"


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@given(st.data(), st.sampled_from(["?", "i2", "f4", ">f8"]), st.booleans())
def test_our_chunks_are_zarrs_chunks(tmp_path_factory, data, dtype, compress):
    shape = data.draw(st.tuples(st.integers(1, 12), st.integers(1, 12)))
    chunks = tuple(data.draw(st.integers(1, length + 2)) for length in shape)
    values = np.random.default_rng(0).integers(0, 3, shape).astype(dtype)
    folder = tmp_path_factory.mktemp("chunks")
    ours = ChunkedArray.create(folder, shape, dtype, chunks, compress)
    theirs = zarr.open_array(folder).with_config({"write_empty_chunks": True})
    ours[:] = values
    assert_array_equal(theirs[:], values)
    theirs[:] = values[::-1]
    rows = np.array(sorted(data.draw(st.sets(st.integers(0, shape[0] - 1), min_size=1))))
    columns = slice(data.draw(st.integers(0, shape[1] - 1)), None)
    assert_array_equal(ours[rows, columns], values[::-1][rows, columns])


@pytest.mark.parametrize("dtype", ["?", "i1", "u1", ">i2", "u8", "f2", "f4", ">f8", "U3", "O", "T"])
@pytest.mark.parametrize("shape", [(7,), (0,), (7, 2), (7, 0), (7, 2, 3)], ids=str)
def test_our_arrays_are_those_that_zarr_writes(tmp_path, dtype, shape):
    values = np.random.default_rng(0).integers(0, 3, shape)
    is_text = dtype[0] in "UOT"
    values = (np.array(["", "é", "a b"])[values] if is_text else values).astype(dtype)
    chunks, dims = (3, *(max(1, length) for length in shape[1:])), list("abc"[: len(shape)])
    write_metadata(tmp_path / "ours", shape, dtype, chunks, dims=dims, attributes={"x": "é"})
    write_whole(tmp_path / "ours", values, 3)
    theirs = zarr.create_array(
        tmp_path / "theirs",
        shape=shape,
        dtype=str if is_text else np.dtype(dtype).newbyteorder("="),
        chunks=chunks,
        fill_value=np.nan if "f" in dtype else None,
        compressors=[BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"), Crc32cCodec()],
        dimension_names=dims,
        attributes={"x": "é"},
    )
    ours = zarr.open_array(tmp_path / "ours")
    assert json.dumps(ours.metadata.to_dict()) == json.dumps(theirs.metadata.to_dict())
    assert ours[...].tolist() == values.tolist()
    assert ours.nchunks_initialized == (3 if values.size else 0)


def test_a_writer_must_own_whole_chunks(tmp_path):
    array = ChunkedArray.create(tmp_path, (4, 4), "f8", (2, 2), True)
    with pytest.raises(IndexError, match="only part of chunk"):
        array[1:4] = np.ones((3, 4))


def test_plain_xarray_opens_a_result_without_a_warning(data, tmp_path):
    result = cocadask.fit(data, output=tmp_path / "result.zarr")
    plain = xr.open_zarr(tmp_path / "result.zarr", consolidated=False).load()
    assert_same_bits(plain, result)
    assert {"tissue", "module", "sample", "feature"} <= set(plain.coords)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.zarr", "result.zarr"]
    for metadata in (tmp_path / "result.zarr").glob("*/zarr.json"):
        assert json.loads(metadata.read_text())["codecs"][-1]["name"] == "crc32c"


@pytest.mark.parametrize("chunk", ["expression/c/0/0", "feature/c/0"])
@pytest.mark.parametrize("fault", ["lost", "flipped", "cut", "emptied"])
def test_a_bad_chunk_is_an_error_that_names_it(data, chunk, fault):
    content = bytearray((data / chunk).read_bytes())
    content[len(content) // 2] ^= fault == "flipped"
    (data / chunk).write_bytes({"cut": content[:-9], "emptied": b""}.get(fault, content))
    if fault == "lost":
        (data / chunk).unlink()
    for read in (cocadask.fit, lambda path: cocadask.open_dataset(path).load()):
        with pytest.raises(InputError, match=f"data.zarr is damaged: chunk {chunk}"):
            read(data)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"complete": False}, "is incomplete"), ({"format_version": 99}, "Upgrade cocadask")],
)
def test_readers_require_the_mark_and_a_known_version(data, change, message):
    group = zarr.open_group(data)
    group.attrs["cocadask"] = {**group.attrs["cocadask"], **change}
    for read, path in ((cocadask.open_dataset, data), (cocadask.fit, data / "expression")):
        with pytest.raises(InputError, match=message):
            read(path)


def test_a_lost_variable_is_an_error(data):
    shutil.rmtree(data / "tissue")
    with pytest.raises(InputError, match=r"tissue/zarr\.json is missing"):
        cocadask.open_dataset(data)


def test_what_xarray_saves_from_our_store_is_the_users_own(data, tmp_path):
    subset = xr.open_zarr(data, consolidated=False).isel(sample=slice(20)).drop_vars("tissue")
    subset.drop_encoding().to_zarr(tmp_path / "subset.zarr", consolidated=False)
    assert_same_bits(cocadask.fit(tmp_path / "subset.zarr"), cocadask.fit(subset))
    with pytest.raises(InputError, match="not even --force"):
        cocadask.fit(data, output=tmp_path / "subset.zarr", force=True)


def test_force_removes_only_a_store_of_ours_and_never_the_input(data, tmp_path):
    result = tmp_path / "result.zarr"
    cocadask.fit(data, 1, output=result)
    (result / "notes.txt").write_text("mine")
    (tmp_path / "file").write_text("mine")
    (tmp_path / "link").symlink_to(data)
    (tmp_path / "new.partial").mkdir()
    (tmp_path / "new.partial" / "file").write_text("mine")
    zarr.create_array(tmp_path / "theirs.zarr", data=planted())
    before = snapshot(tmp_path)
    for output, message in [
        (data, "overlaps the input"),
        (tmp_path / "link", "overlaps the input"),
        (data / "inner.zarr", "overlaps the input"),
        (tmp_path, "overlaps the input"),
        (tmp_path / "file", "not a cocadask store"),
        (tmp_path / "file" / "inner.zarr", "Cannot write"),
        (tmp_path / "theirs.zarr", "not a cocadask store"),
        (tmp_path / "new", "holds something else"),
        (result, "also holds 'notes.txt'"),
    ]:
        with pytest.raises(InputError, match=message):
            cocadask.fit(data, output=output, force=True)
    assert snapshot(tmp_path) == before


def test_a_failed_job_keeps_the_result_that_it_would_have_replaced(data, tmp_path):
    result = tmp_path / "result.zarr"
    cocadask.fit(data, 1, output=result)
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match="at most 20"):
        cocadask.fit(data, 1, 21, output=result, force=True)
    assert snapshot(tmp_path) == before
    assert cocadask.fit(data, 3, output=result, force=True).sizes["component"] == 3


def test_a_store_is_not_at_its_path_until_it_is_complete(tmp_path):
    with pytest.raises(KeyboardInterrupt), new_output(tmp_path / "data.zarr", "data"):
        raise KeyboardInterrupt
    with pytest.raises(InputError, match="is incomplete"):
        cocadask.open_dataset(tmp_path / "data.zarr")
    with pytest.raises(InputError, match="is incomplete"):
        cocadask.open_dataset(tmp_path / "data.zarr.partial" / "store")
