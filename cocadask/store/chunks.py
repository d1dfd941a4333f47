"""Read and write the chunks of our own two-dimensional Zarr arrays directly.

Zarr passes every chunk through one event loop and copies it several times, which took as long as
ranking. Here each task's thread handles its own chunks. The files are those Zarr would write.
"""

import mmap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, blosc
from numpy.typing import ArrayLike, DTypeLike

from cocadask.data import Array, Indices
from cocadask.errors import DamagedStoreError
from cocadask.kernels.layout import copy_into
from cocadask.store import folders
from cocadask.store.arrays import ZarrArray, fault_in, out_of_sight
from cocadask.store.grid import Grid
from cocadask.store.metadata import BLOSC_CODEC, BLOSC_LEVEL, is_text, write_metadata


@dataclass(frozen=True)
class ChunkedArray(Grid):
    """An array of ours. Reading a lost or damaged chunk is an error."""

    folder: Path
    shape: tuple[int, int]
    chunks: tuple[int, int]
    dtype: np.dtype[Any]
    compressed: bool
    has_metadata: bool = False  # A temporary array is only its chunks.

    @classmethod
    def create(
        cls,
        folder: Path,
        shape: Sequence[int],
        dtype: DTypeLike,
        chunks: Sequence[int],
        compress: bool,
    ) -> "ChunkedArray":
        """Any chunks that are in the folder already stay."""
        (n, d), (rows, columns) = map(int, shape), (max(1, int(length)) for length in chunks)
        write_metadata(folder, (n, d), dtype, (rows, columns), compress=compress)
        stored = np.dtype(dtype).newbyteorder("<")
        return cls(folder, (n, d), (rows, columns), stored, compress, True)

    @classmethod
    def of(cls, array: ZarrArray, folder: Path) -> "ChunkedArray":
        (n, d), (rows, columns) = array.shape, array.chunks
        dtype = array.dtype.newbyteorder("<")
        return cls(folder, (n, d), (rows, columns), dtype, len(array.compressors) > 1, True)

    def __setitem__(self, selection: slice | tuple[slice, slice], values: ArrayLike) -> None:
        """Write whole chunks. Two writers in one chunk would lose data, so a part is refused."""
        if not folders.is_remote(self.folder):  # A bucket is the same for all who can write in it.
            self._require_in_sight()
        values = np.asarray(values)
        rows, columns = self.pieces(selection)
        for (i, _, given_rows), (j, _, given_columns) in product(rows, columns):
            block = values[given_rows, given_columns]
            first = np.multiply((i, j), self.chunks)
            if block.shape != tuple(np.minimum(self.chunks, self.shape - first)):
                raise IndexError(f"{selection} covers only part of chunk {i, j} of {self.folder}")
            if block.shape != self.chunks:
                block = np.pad(block, [(0, gap) for gap in np.subtract(self.chunks, block.shape)])
            if not block.flags.c_contiguous or block.dtype != self.dtype:
                block, given = np.empty(self.chunks, self.dtype), block
                copy_into(block, given)
            self._write(i, j, block)

    def verify(self) -> None:
        for i, j in np.ndindex(*(-(-n // c) for n, c in zip(self.shape, self.chunks, strict=True))):
            self.chunk(i, j)

    def _require_in_sight(self) -> None:
        """Otherwise a worker without the shared folder would write into a folder of its own."""
        if self.has_metadata and not (self.folder / "zarr.json").exists():
            raise out_of_sight(str(self.folder))

    def chunk(self, i: int, j: int) -> Array:
        payload = read_chunk(self.folder, i, j)
        raw = blosc.decompress(payload) if self.compressed else payload
        return np.frombuffer(raw, self.dtype).reshape(self.chunks)

    def peek(self, rows: Indices, j: int) -> Array:
        """Some rising rows of one column of chunks, which the caller knows to be sound.

        From a file, only their own bytes are read, so no checksum is checked.
        """
        width = self.chunks[1]
        columns = slice(j * width, min((j + 1) * width, self.shape[1]))
        if self.compressed or folders.is_remote(self.folder):
            return self[rows, columns]
        out = np.empty((len(rows), width), self.dtype)
        for i, inner, places in self.pieces(rows)[0]:
            try:
                with (self.folder / f"c/{i}/{j}").open("rb") as file:
                    content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
                chunk = np.ndarray(self.chunks, self.dtype, content)
            except (OSError, ValueError, TypeError):  # Reading it tells what is wrong, if anything.
                chunk = self.chunk(i, j)
            out[places] = chunk[inner]
        return out[:, : columns.stop - columns.start]

    def _write(self, i: int, j: int, chunk: Array) -> None:
        payload = _compressed(chunk) if self.compressed else chunk.reshape(-1).view(np.uint8)
        write_chunk(self.folder, (i, j), payload)


def write_whole(folder: Path, values: Array, rows: int) -> None:
    """The compressed chunks of an array of any dimensions, each of which has so many whole rows."""
    for number, start in enumerate(range(0, len(values) if values.size else 0, rows)):
        part = values[start : start + rows]
        if is_text(values.dtype):
            chunk = np.full((rows, *values.shape[1:]), "", object)
        else:
            chunk = np.zeros((rows, *values.shape[1:]), values.dtype.newbyteorder("<"))
        chunk[: len(part)] = part
        content = VLenUTF8().encode(chunk.ravel()) if is_text(values.dtype) else chunk
        write_chunk(folder, (number, *[0] * (values.ndim - 1)), _compressed(content))


def _compressed(content: Any) -> bytes:
    return bytes(blosc.compress(content, BLOSC_CODEC.encode(), BLOSC_LEVEL, blosc.SHUFFLE))


def write_chunk(folder: Path, position: tuple[int, ...], payload: Any) -> None:
    checksum = google_crc32c.value(payload).to_bytes(4, "little")
    folders.write_atomically(folder / "/".join(map(str, ("c", *position))), payload, checksum)


def read_chunk(folder: Path, i: int, j: int) -> memoryview:
    """A chunk's bytes before its checksum, which they must match."""
    try:
        content = folders.read(folder / f"c/{i}/{j}")
    except FileNotFoundError:
        stage = folder.parent
        if not folders.is_remote(stage) and not (stage.is_dir() and any(stage.iterdir())):
            raise out_of_sight(str(folder)) from None
        content = None
    if fault := fault_in(content):
        raise DamagedStoreError(str(folder.parent), f"chunk {folder.name}/c/{i}/{j} {fault}")
    assert content is not None
    return memoryview(content)[:-4]
