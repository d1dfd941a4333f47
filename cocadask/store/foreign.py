"""Decode the chunks of other programs' local Zarr arrays in the thread that needs them.

This spares Zarr's event loop and copies. It is only a short cut for the usual codecs and for
sound chunks: Zarr reads all others, so what is absent or damaged is noticed as in any other array.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numcodecs import blosc, zstd
from zarr.storage import LocalStore

from cocadask.data import Array
from cocadask.store.absent import compressor_names, is_cut_blosc, listed_store
from cocadask.store.arrays import ZarrArray
from cocadask.store.grid import Grid


def _from_blosc(content: bytes) -> bytes:
    return b"" if is_cut_blosc(content) else bytes(blosc.decompress(content))


_DECOMPRESSORS = {"blosc": _from_blosc, "zstd": zstd.decompress}


@dataclass(frozen=True)
class _LocalChunks(Grid):
    array: ZarrArray
    folder: Path
    shape: tuple[int, int]
    chunks: tuple[int, int]
    dtype: np.dtype[Any]  # As it is stored.
    order: Literal["C", "F"]
    decompress: Callable[[bytes], bytes]

    def chunk(self, i: int, j: int) -> Array:
        path = self.folder / self.array.metadata.encode_chunk_key((i, j))
        try:
            values = np.frombuffer(self.decompress(path.read_bytes()), self.dtype)
            return values.reshape(self.chunks, order=self.order)
        except (OSError, RuntimeError, ValueError):
            return np.asarray(self.array.blocks[i, j])


def direct(array: ZarrArray) -> Grid | None:
    """The array as a grid of files, if it is one that needs nothing of Zarr's."""
    store = listed_store(array)
    if type(store) is not LocalStore or array.shards or array.filters:
        return None
    dtype, order, names = array.dtype, array.order, compressor_names(array)
    if array.metadata.zarr_format == 3:
        serializer: Any = array.serializer
        if (settings := serializer.to_dict())["name"] != "bytes":
            return None
        is_big = settings.get("configuration", {}).get("endian") == "big"
        dtype, order = dtype.newbyteorder(">" if is_big else "<"), "C"
    if len(names) > 1 or not _DECOMPRESSORS.keys() >= set(names):
        return None
    (n, d), (rows, columns) = array.shape, array.chunks
    decompress = _DECOMPRESSORS[names[0]] if names else bytes
    folder = store.root / array.path
    return _LocalChunks(array, folder, (n, d), (rows, columns), dtype, order, decompress)
