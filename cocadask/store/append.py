"""Write the expression matrix of a store when its length is known only at the end."""

from pathlib import Path
from typing import Any, Literal

import numpy as np

from cocadask.data import Array, dense_rows, is_sparse
from cocadask.store.chunks import ChunkedArray
from cocadask.store.sparse import SparseWriter
from cocadask.store.writer import StoreWriter

_CHUNK_BYTES = 4 * 2**20


def _band_length(row_bytes: int, by_feature: bool, block_bytes: int) -> int:
    return max(1, (min(block_bytes, _CHUNK_BYTES) if by_feature else block_bytes) // row_bytes)


def appended_chunks(
    shape: tuple[int, int], itemsize: int, along: str, block_bytes: int
) -> tuple[int, int]:
    """The chunks of a samples x features matrix that arrives along one of its dimensions."""
    n, d = shape
    if along == "feature":
        return n, min(d, _band_length(n * itemsize, True, block_bytes))
    rows = min(n, _band_length(d * itemsize, False, block_bytes))
    tiles = -(-rows * d * itemsize // _CHUNK_BYTES)
    return rows, -(-d // tiles)


class Appender:
    """Gathers blocks into bands of whole chunks, so that each chunk is written once.

    Features that arrive whole are stored whole: a chunk is all samples x some features. Samples
    that arrive whole are stored in tiles as tall as `block_bytes` allows.
    """

    def __init__(self, store: StoreWriter, block_bytes: int) -> None:
        self.block_bytes = block_bytes
        self.n_missing = 0
        self._store = store
        self._by_feature = True
        self._band: Array | None = None
        self._chunks: tuple[int, int] | None = None
        self._filled = self._written = 0

    def append(self, block: Any, along: Literal["sample", "feature"]) -> None:
        """Add whole samples or whole features, one in each row of a dense or sparse `block`."""
        for rows in dense_rows(block, self.block_bytes):
            self._add(rows, along)

    def _add(self, block: Array, along: Literal["sample", "feature"]) -> None:
        if self._band is None:
            self._by_feature = along == "feature"
            length = _band_length(block[0].nbytes, self._by_feature, self.block_bytes)
            self._band = np.empty((length, block.shape[1]), block.dtype)
        if block.dtype.kind == "f":
            self.n_missing += int(np.count_nonzero(np.isnan(block)))
        while len(block):
            if self._filled == len(self._band):
                self._flush(self._band)
            part, block = np.split(block, [len(self._band) - self._filled])
            self._band[self._filled : self._filled + len(part)] = part
            self._filled += len(part)

    def close(self) -> None:
        """Write what remains, and give the array its final shape."""
        assert self._band is not None, "Readers refuse a matrix without rows."
        self._store.declare("expression", self._flush(self._band[: self._filled]))

    def _flush(self, band: Array) -> ChunkedArray:
        """Write a band, and return the array so far."""
        start, stop, width = self._written, self._written + len(band), band.shape[1]
        if self._chunks is None:
            shape, along = self._oriented(*band.shape), "feature" if self._by_feature else "sample"
            self._chunks = appended_chunks(shape, band.itemsize, along, self.block_bytes)
        folder, shape = self._store.path / "expression", self._oriented(stop, width)
        array = ChunkedArray(folder, shape, self._chunks, band.dtype.newbyteorder("<"), True)
        if self._by_feature:
            array[:, start:stop] = band.T
        else:
            array[start:stop] = band
        self._filled, self._written = 0, stop
        return array

    def _oriented(self, length: int, width: int) -> tuple[int, int]:
        return (width, length) if self._by_feature else (length, width)


class SparseAppender(Appender):
    """Keeps a matrix that arrives sparse that way, in a folder of its own."""

    def __init__(self, store: StoreWriter, block_bytes: int, folder: Path, threads: int) -> None:
        super().__init__(store, block_bytes)
        self._sparse = SparseWriter(folder, threads)

    def append(self, block: Any, along: Literal["sample", "feature"]) -> None:
        (self._sparse.append if is_sparse(block) else super().append)(block, along)

    def close(self) -> None:
        (self._sparse.close if self._band is None else super().close)()
