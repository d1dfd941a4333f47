"""Learn how a file's matrix would be stored, without storing it, so that a job can be planned."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cocadask.data import is_sparse
from cocadask.readers.interface import Dimension
from cocadask.readers.spool import Spool
from cocadask.store.append import appended_chunks
from cocadask.store.sparse import most_band_values


@dataclass(frozen=True)
class Unread:
    """All that a plan asks of a matrix, and the most disk that it takes."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    chunks: tuple[int, int] | None
    band_values: int | None
    disk_bytes: int
    n_stored: int | None = None

    ndim = 2

    def __getitem__(self, selection: Any) -> Any:
        raise AssertionError("A plan reads no values.")


class Outline(Spool):
    """A sink that keeps nothing. A reader whose header tells enough calls `declare` instead."""

    def __init__(self, block_bytes: int, needs_sample_names: bool = True) -> None:
        super().__init__(Path(), block_bytes)
        self.needs_sample_names = needs_sample_names

    @property
    def is_sparse(self) -> bool:
        return self.n_stored is not None

    def declare(self, dtype: np.dtype[Any], along: Dimension, n_stored: int | None) -> None:
        self.dtype, self.along, self.n_stored = dtype, along, n_stored

    def append(self, block: Any, along: Dimension) -> None:
        n_stored = (self.n_stored or 0) + block.nnz if is_sparse(block) else None
        self.declare(block.dtype, along, n_stored)

    def matrix(self, n_samples: int, n_features: int) -> Unread:
        shape, size = (n_samples, n_features), self.dtype.itemsize
        if self.n_stored is None:
            chunks = appended_chunks(shape, size, self.along, self.block_bytes)
            return Unread(shape, self.dtype, chunks, None, n_samples * n_features * size)
        band_values, disk = most_band_values(self.n_stored, n_features), self.n_stored * (2 + size)
        return Unread(shape, self.dtype, None, band_values, disk, self.n_stored)
