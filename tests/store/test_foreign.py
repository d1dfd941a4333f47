"""The short cut to other programs' chunks gives what Zarr gives, and notices what Zarr notices."""

import numcodecs
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from zarr.codecs import BloscCodec, BytesCodec, GzipCodec, TransposeCodec

from cocadask import DataWarning, InputError, JobError
from cocadask.stages.blocks import read, read_into
from cocadask.store.absent import guarded
from cocadask.store.foreign import direct

DIRECT = [
    {},
    {"compressors": None},
    {"compressors": BloscCodec(), "serializer": BytesCodec(endian="big")},
    {"chunk_key_encoding": {"name": "v2", "separator": "."}},
    {"zarr_format": 2},
    {"zarr_format": 2, "order": "F", "compressors": numcodecs.Blosc()},
    {"zarr_format": 2, "compressors": None, "chunk_key_encoding": {"name": "v2", "separator": "/"}},
]
BY_ZARR = [
    {"compressors": GzipCodec()},
    {"filters": TransposeCodec(order=(1, 0))},
    {"shards": (8, 6)},
    {"zarr_format": 2, "filters": numcodecs.Shuffle(1)},
]


def stored(folder, layout, dtype="f4"):
    values = np.random.default_rng(0).integers(1, 100, (13, 10)).astype(dtype)
    made = zarr.create_array(
        folder, name="a/b", shape=values.shape, dtype=dtype, chunks=(4, 3), **layout
    )
    made[:] = values
    return values, zarr.open_array(folder, path="a/b", mode="r")


@pytest.mark.parametrize("layout", DIRECT + BY_ZARR, ids=range(len(DIRECT + BY_ZARR)))
@settings(max_examples=12)
@given(st.sampled_from(["?", "u1", "<i2", ">i2", "<f4", ">f8"]), st.integers(0, 12), st.data())
def test_any_selection_is_zarrs(tmp_path_factory, layout, dtype, first, data):
    values, array = stored(tmp_path_factory.mktemp("array"), layout, dtype)
    array, rows = guarded(array), slice(first, None)
    columns = np.array(sorted(data.draw(st.sets(st.integers(0, 9), min_size=1))))
    assert (direct(array) is not None) == (layout in DIRECT)
    assert_array_equal(read(array, rows, columns), values[rows, columns])
    turned = np.empty((len(columns), 13 - first), values.dtype.newbyteorder("="))
    read_into(turned.T, array, rows, columns)
    assert_array_equal(turned.T, values[rows, columns])


@pytest.mark.parametrize("layout", DIRECT[:3], ids=range(3))
def test_absent_lost_and_cut_chunks(tmp_path, layout):
    values, array = stored(tmp_path, layout)
    chunks, everything = tmp_path / "a/b/c", slice(None)
    (chunks / "3/3").unlink()
    values[12:, 9:] = 0
    with pytest.warns(DataWarning, match="1 of the 16 chunks"):
        array = guarded(array)
    assert_array_equal(read(array, everything), values)
    content = (chunks / "1/2").read_bytes()
    for length in (0, 3, len(content) - 4):
        (chunks / "1/2").write_bytes(content[:length])
        with pytest.raises(InputError, match="cannot be decoded"):
            read(array, everything)
    (chunks / "1/2").unlink()
    with pytest.raises(JobError, match="is gone"):
        read(array, everything)


@pytest.mark.parametrize(
    "layout",
    [
        {"compressors": {"name": "numcodecs.blosc", "configuration": {}}},
        {"compressors": BloscCodec(), "shards": {"shape": (16, 12), "index_location": "start"}},
        {"zarr_format": 2, "compressors": None, "filters": numcodecs.Blosc()},
        *({"zarr_format": 2, "compressors": c()} for c in (numcodecs.LZMA, numcodecs.BZ2)),
    ],
    ids=range(5),
)
@pytest.mark.filterwarnings("ignore:Numcodecs codecs are not in")
def test_a_damaged_end_is_refused_with_any_codec(tmp_path, layout):
    _, array = stored(tmp_path, layout)
    file = tmp_path / "a/b" / array.metadata.encode_chunk_key((0, 0))
    file.write_bytes(file.read_bytes()[:-12] + b"\0" * 8)
    with pytest.raises(InputError, match="is damaged"):
        read(guarded(array), slice(None))
