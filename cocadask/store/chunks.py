"""Read and write the chunks of our own two-dimensional Zarr arrays directly.

Zarr passes every chunk through one event loop and copies it several times, which took as long as
ranking. Here each task's thread handles its own chunks. The files are those Zarr would write.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import blosc
from numpy.typing import ArrayLike

from cocadask.data import Array, Indices
from cocadask.errors import DamagedStoreError
from cocadask.store import folders
from cocadask.store.arrays import ZarrArray, fault_in, out_of_sight

Part = slice | Indices


@dataclass(frozen=True)
class ChunkedArray:
    """An array made by `create_array`. Reading a lost or damaged chunk is an error."""

    folder: Path
    shape: tuple[int, int]
    chunks: tuple[int, int]
    dtype: np.dtype[Any]
    compressed: bool
    has_metadata: bool = False  # A temporary array is only its chunks.

    ndim = 2

    @classmethod
    def of(cls, array: ZarrArray, folder: Path) -> "ChunkedArray":
        (n, d), (rows, columns) = array.shape, array.chunks
        dtype = array.dtype.newbyteorder("<")
        return cls(folder, (n, d), (rows, columns), dtype, len(array.compressors) > 1, True)

    def __getitem__(self, selection: Part | tuple[Part, Part]) -> Array:
        """Select by slices, of which one may instead be an array of rising positions."""
        rows, columns = self._pieces(selection)
        out = np.empty((rows[-1][2].stop, columns[-1][2].stop), self.dtype)
        for (i, inner_rows, out_rows), (j, inner_columns, out_columns) in product(rows, columns):
            out[out_rows, out_columns] = self._read(i, j)[inner_rows, inner_columns]
        return out

    def __setitem__(self, selection: slice | tuple[slice, slice], values: ArrayLike) -> None:
        """Write whole chunks. Two writers in one chunk would lose data, so a part is refused."""
        if not folders.is_remote(self.folder):  # A bucket is the same for all who can write in it.
            self._require_in_sight()
        values = np.asarray(values)
        rows, columns = self._pieces(selection)
        for (i, _, given_rows), (j, _, given_columns) in product(rows, columns):
            block = values[given_rows, given_columns]
            first = np.multiply((i, j), self.chunks)
            if block.shape != tuple(np.minimum(self.chunks, self.shape - first)):
                raise IndexError(f"{selection} covers only part of chunk {i, j} of {self.folder}")
            if block.shape != self.chunks:
                block = np.pad(block, [(0, gap) for gap in np.subtract(self.chunks, block.shape)])
            self._write(i, j, np.ascontiguousarray(block, self.dtype))

    def verify(self) -> None:
        for i, j in np.ndindex(*(-(-n // c) for n, c in zip(self.shape, self.chunks, strict=True))):
            self._read(i, j)

    def _require_in_sight(self) -> None:
        """Otherwise a worker without the shared folder would write into a folder of its own."""
        if self.has_metadata and not (self.folder / "zarr.json").exists():
            raise out_of_sight(str(self.folder))

    def _pieces(self, selection: Part | tuple[Part, Part]) -> list[list[tuple[int, Part, slice]]]:
        parts = selection if isinstance(selection, tuple) else (selection, slice(None))
        return [list(_cut(*axis)) for axis in zip(parts, self.shape, self.chunks, strict=True)]

    def _read(self, i: int, j: int) -> Array:
        payload = read_chunk(self.folder, i, j)
        raw = blosc.decompress(payload) if self.compressed else payload
        return np.frombuffer(raw, self.dtype).reshape(self.chunks)

    def _write(self, i: int, j: int, chunk: Array) -> None:
        if self.compressed:
            payload = blosc.compress(chunk, b"lz4", 1, blosc.SHUFFLE)
        else:
            payload = chunk.reshape(-1).view(np.uint8)
        write_chunk(self.folder, i, j, payload)


def write_chunk(folder: Path, i: int, j: int, payload: Any) -> None:
    checksum = google_crc32c.value(payload).to_bytes(4, "little")
    folders.write_atomically(folder / f"c/{i}/{j}", payload, checksum)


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


def _cut(part: Part, length: int, size: int) -> Iterator[tuple[int, Part, slice]]:
    """For each chunk that `part` touches: its number, the places in it, and those in the result."""
    if isinstance(part, slice):
        start, stop, _ = part.indices(length)
        for chunk in range(start // size, -(-stop // size)):
            low, high = max(start, chunk * size), min(stop, (chunk + 1) * size)
            inner = slice(low - chunk * size, high - chunk * size)
            yield chunk, inner, slice(low - start, high - start)
        return
    chunks, firsts, counts = np.unique(part // size, return_index=True, return_counts=True)
    for chunk, first, count in zip(chunks.tolist(), firsts.tolist(), counts.tolist(), strict=True):
        yield chunk, part[first : first + count] - chunk * size, slice(first, first + count)
