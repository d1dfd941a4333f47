"""Keep a file's values on disk until the features of all files are known."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cocadask.data import Array, Indices, dense_rows, is_sparse
from cocadask.readers.interface import Dimension


class Spool:
    """One file's matrix as plain bytes on disk, from which rows can be had in any order."""

    def __init__(self, path: Path, block_bytes: int) -> None:
        self.block_bytes = block_bytes
        self.along: Dimension = "feature"
        self.dtype: np.dtype[Any] = np.dtype(np.float64)
        self.n_stored: int | None = None  # How many values it has been given, if it is sparse.
        self._path = path
        self._length = self._width = 0
        self._sparse: list[Path] = []

    @property
    def is_sparse(self) -> bool:
        return bool(self._sparse)

    def append(self, block: Any, along: Dimension) -> None:
        """The blocks of one file are all dense or all sparse."""
        self.along, self.dtype, self._width = along, block.dtype, block.shape[1]
        if is_sparse(block):
            from scipy.sparse import save_npz

            self.n_stored = (self.n_stored or 0) + block.nnz
            self._sparse.append(self._path.with_suffix(f".{len(self._sparse)}.npz"))
            save_npz(self._sparse[-1], block, compressed=False)
            return
        self._length += len(block)
        with self._path.open("ab") as stream:
            stream.write(np.ascontiguousarray(block).data)

    def sparse_blocks(self) -> Iterator[Any]:
        """The blocks of a sparse spool, which can be had once."""
        from scipy.sparse import load_npz

        paths, self._sparse = self._sparse, []
        for path in paths:
            yield load_npz(path)
            path.unlink()

    def take(self, samples: Indices, features: Indices) -> Array:
        """The samples x features values at these positions."""
        if self.is_sparse:
            for block in self.sparse_blocks():
                for piece in dense_rows(block, self.block_bytes):
                    self.append(piece, self.along)
        rows, columns = (samples, features) if self.along == "sample" else (features, samples)
        values = np.empty((len(rows), len(columns)), self.dtype)
        # Mapped pages count as resident memory, so one block is mapped at a time.
        row_bytes = self._width * self.dtype.itemsize
        height = max(1, self.block_bytes // row_bytes)
        for start in np.unique(rows // height) * height:
            shape = (min(height, self._length - start), self._width)
            mapped = np.memmap(self._path, self.dtype, "r", int(start) * row_bytes, shape)
            inside = (rows >= start) & (rows < start + height)
            values[inside] = mapped[np.ix_(rows[inside] - start, columns)]
        return values if self.along == "sample" else values.T
