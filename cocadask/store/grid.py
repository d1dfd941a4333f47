"""Gather a selection from a regular grid of chunks, with one copy of each value."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from cocadask.data import Array, Indices
from cocadask.kernels.layout import copy_into

Part = slice | Indices
Selection = Part | tuple[Part, Part]

# A chunk's number along one axis, the places in it, and those in the selection.
Piece = tuple[int, Part, slice]


class Grid:
    """A matrix whose chunks the calling thread reads by itself."""

    shape: tuple[int, int]
    chunks: tuple[int, int]
    dtype: np.dtype[Any]

    ndim = 2

    def chunk(self, i: int, j: int) -> Array:
        raise NotImplementedError

    def __getitem__(self, selection: Selection) -> Array:
        """Select by slices, of which one may instead be an array of rising positions."""
        rows, columns = self.pieces(selection)
        out = np.empty((rows[-1][2].stop, columns[-1][2].stop), self.dtype)
        self.read_into(out, selection)
        return out

    def read_into(self, out: Array, selection: Selection) -> None:
        """`out` may be a transposed view, since a chunk is quickest to turn while it is cached."""
        for (i, inner_rows, rows), (j, inner_columns, columns) in product(*self.pieces(selection)):
            copy_into(out[rows, columns], self.chunk(i, j)[inner_rows, inner_columns])

    def pieces(self, selection: Selection) -> list[list[Piece]]:
        parts = selection if isinstance(selection, tuple) else (selection, slice(None))
        return [list(_cut(*axis)) for axis in zip(parts, self.shape, self.chunks, strict=True)]


def _cut(part: Part, length: int, size: int) -> Iterator[Piece]:
    if isinstance(part, slice):
        start, stop, _ = part.indices(length)
        for chunk in range(start // size, -(-stop // size)):
            low, high = max(start, chunk * size), min(stop, (chunk + 1) * size)
            inner = slice(low - chunk * size, high - chunk * size)
            yield chunk, inner, slice(low - start, high - start)
        return
    chunks, firsts, counts = np.unique(part // size, return_index=True, return_counts=True)
    for chunk, first, count in zip(chunks.tolist(), firsts.tolist(), counts.tolist(), strict=True):
        yield (
            chunk,
            as_slice(part[first : first + count] - chunk * size),
            slice(first, first + count),
        )


def as_slice(positions: Part) -> Part:
    """Rising positions as a slice, if they leave no gap."""
    if isinstance(positions, slice) or positions[-1] - positions[0] + 1 != len(positions):
        return positions
    return slice(int(positions[0]), int(positions[-1]) + 1)
