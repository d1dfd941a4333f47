"""The codes of sparse features: for each, that of its zeros, and the others with their places."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from cocadask.data import Array, Indices
from cocadask.kernels.sparse import Departures, take_runs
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
                parts: tuple[Any, ...] = (
                    counts.astype("<i4"),
                    usual[top : top + height].astype(self.dtype),
                    take_runs(codes, starts[:, j], counts).astype(self.dtype, copy=False),
                    (take_runs(samples, starts[:, j], counts) - edges[j]).astype("<u2"),
                )
                write_chunk(self.folder, ((first + top) // height, j), b"".join(parts))

    def __setitem__(self, features: slice, block: Array) -> None:
        """The same, from dense codes."""
        usual = np.array([_most_common(row) for row in block])
        others = [np.flatnonzero(row != code) for row, code in zip(block, usual, strict=True)]
        codes = np.concatenate([row.take(own) for row, own in zip(block, others, strict=True)])
        pointers = np.cumsum([0, *map(len, others)])
        self.write(features.start, usual, codes, np.concatenate(others, dtype=np.int32), pointers)

    def departures(self, features: Indices, band: int, most: float) -> Departures | None:
        """Those of some rising features in one band, unless they pass this share of its codes."""
        parts, room = [], most * len(features) * self.chunks[1]
        for i, rows, _ in self.pieces(features)[0]:
            parts.append(self._rows(i, band, rows))
            if (room := room - len(parts[-1].codes)) < 0:
                return None
        usual, counts, samples, codes = (np.concatenate([p[k] for p in parts]) for k in range(4))
        return Departures(usual, counts, samples, codes, parts[0].n_samples)

    def read_into(self, out: Array, selection: Selection) -> None:
        features, samples = self.pieces(selection)
        for i, inner_rows, rows in features:
            for j, inner_columns, columns in samples:
                out[rows, columns] = self._rows(i, j, inner_rows).dense()[:, inner_columns]

    def _rows(self, i: int, j: int, rows: slice | Indices) -> Departures:
        content, (height, band) = read_chunk(self.folder, i, j), self.chunks
        height, band = min(height, self.shape[0] - i * height), min(band, self.shape[1] - j * band)
        counts = np.frombuffer(content, "<i4", height).astype(np.intp)
        codes = np.frombuffer(content, self.dtype, height + counts.sum(), 4 * height)
        samples = np.frombuffer(content, "<u2", offset=4 * height + codes.nbytes)
        usual, codes = codes[:height][rows], codes[height:]
        if len(usual) < height:
            starts, counts = (counts.cumsum() - counts)[rows], counts[rows]
            samples, codes = (take_runs(values, starts, counts) for values in (samples, codes))
        return Departures(usual, counts, samples, codes, band)


def _most_common(codes: Array) -> Any:
    if 2 * np.count_nonzero(codes == (least := codes.min())) >= len(codes):  # As with counts.
        return least
    return codes.dtype.type(np.bincount(np.subtract(codes, least, dtype=np.intp)).argmax() + least)
