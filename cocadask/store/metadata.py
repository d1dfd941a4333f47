"""The Zarr metadata of our arrays: regular chunks, each of which is written and has a checksum.

Zarr takes a few milliseconds and a dozen requests to make an array, and a result has dozens. The
tests hold these documents to those that Zarr writes.
"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from cocadask.store import folders

_FILL_VALUES = {"b": False, "i": 0, "u": 0, "f": "NaN"}


BLOSC_CODEC, BLOSC_LEVEL = "lz4", 1  # With shuffling, twice as fast as the default of Zarr.


def is_text(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "OUT"


def write_metadata(
    folder: Path,
    shape: Sequence[int],
    dtype: DTypeLike,
    chunks: Sequence[int],
    *,
    compress: bool = True,
    dims: Sequence[str] | None = None,
    attributes: Mapping[str, Any] | None = None,
) -> None:
    dtype = np.dtype(dtype)
    size = 1 if is_text(dtype) else dtype.itemsize
    if is_text(dtype):
        serialiser = _named("vlen-utf8")
    else:
        serialiser = _named("bytes", endian="little") if size > 1 else {"name": "bytes"}
    blosc = _named(
        "blosc",
        typesize=size,
        cname=BLOSC_CODEC,
        clevel=BLOSC_LEVEL,
        shuffle="shuffle",
        blocksize=0,
    )
    document = {
        "shape": [int(length) for length in shape],
        "data_type": "string" if is_text(dtype) else dtype.name,
        "chunk_grid": _named("regular", chunk_shape=[max(1, int(length)) for length in chunks]),
        "chunk_key_encoding": _named("default", separator="/"),
        "fill_value": "" if is_text(dtype) else _FILL_VALUES[dtype.kind],
        "codecs": [serialiser, *([blosc] if compress else []), {"name": "crc32c"}],
        "attributes": dict(attributes or {}),
        **({} if dims is None else {"dimension_names": list(dims)}),
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }
    folders.write_atomically(folder / "zarr.json", json.dumps(document, indent=2).encode())


def _named(name: str, **configuration: Any) -> dict[str, Any]:
    return {"name": name, "configuration": configuration}
