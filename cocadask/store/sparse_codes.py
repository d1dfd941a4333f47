"""The codes of sparse features: for each, that of its zeros, and the others with their places."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from cocadask.data import Array, Indices
from cocadask.kernels.sparse import runs
from cocadask.store.chunks import ChunkedArray, read_chunk, write_chunk
from cocadask.store.grid import Grid, Selection


@dataclass(frozen=True)
class SparseCodes(Grid):
    """A features x samples array that reads as a dense one. A chunk has at most 2^16 samples."""

    folder: Path
    shape: tuple[int, int]
    chunks: tuple[int, int]
    dtype: np.dtype[Any]

    @classmethod
    def instead_of(cls, array: ChunkedArray) -> "SparseCodes":
        return cls(array.folder, array.shape, array.chunks, array.dtype)

    def write(
        self, first: int, usual: Array, codes: Array, samples: Indices, pointers: Indices
    ) -> None:
        """Whole chunks from the feature `first` on, given the codes that are not their `usual` one.

        They come as in a CSR array, with rising samples.
        """
        height, band = self.chunks
        edges = np.arange(0, self.shape[1] + band, band).astype(samples.dtype)
        cuts = np.array([a + samples[a:b].searchsorted(edges) for a, b in pairwise(pointers)])
        for top in range(0, len(usual), height):
            starts = cuts[top : top + height]
            for j, counts in enumerate(np.diff(starts).T):
                picks = runs(starts[:, j], counts)
                parts: tuple[Any, ...] = (
                    counts.astype("<i4"),
                    usual[top : top + height].astype(self.dtype),
                    codes.take(picks).astype(self.dtype, copy=False),
                    (samples.take(picks) - edges[j]).astype("<u2"),
                )
                write_chunk(self.folder, ((first + top) // height, j), b"".join(parts))

    def __setitem__(self, features: slice, block: Array) -> None:
        """The same, from dense 16-bit codes."""
        usual = np.array([np.bincount(row.view(np.uint16)).argmax() for row in block], np.uint16)
        differs = block != usual.view(np.int16)[:, None]
        samples = np.concatenate([np.flatnonzero(row).astype(np.int32) for row in differs])
        pointers = np.append(0, np.count_nonzero(differs, axis=1).cumsum())
        self.write(features.start, usual.view(np.int16), block[differs], samples, pointers)

    def read_into(self, out: Array, selection: Selection) -> None:
        features, samples = self.pieces(selection)
        for i, inner_rows, rows in features:
            for j, inner_columns, columns in samples:
                out[rows, columns] = self._rows(i, j, inner_rows)[:, inner_columns]

    def _rows(self, i: int, j: int, rows: slice | Indices) -> Array:
        content, (height, band) = read_chunk(self.folder, i, j), self.chunks
        height = min(height, self.shape[0] - i * height)
        counts = np.frombuffer(content, "<i4", height).astype(np.intp)
        codes = np.frombuffer(content, self.dtype, height + counts.sum(), 4 * height)
        places = np.frombuffer(content, "<u2", offset=4 * height + codes.nbytes)
        usual, codes = codes[:height][rows], codes[height:]
        if len(usual) < height:
            picks = runs((counts.cumsum() - counts)[rows], counts[rows])
            codes, places, counts = codes.take(picks), places.take(picks), counts[rows]
        dense = np.empty((len(usual), band), self.dtype)
        dense[:] = usual[:, None]
        positions = np.repeat(np.arange(0, dense.size, band), counts)
        positions += places
        dense.reshape(-1)[positions] = codes
        return dense
