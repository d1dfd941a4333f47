"""A sparse samples x features matrix in work files, which is cheap to read by blocks and by bands.

Each chunk is a small CSC matrix: its column pointers, row numbers and values, and a checksum.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise, starmap
from pathlib import Path
from typing import Any, Literal

import numpy as np

from cocadask.data import Array, Floats, Indices
from cocadask.solvers.panels import spans
from cocadask.store import folders
from cocadask.store.chunks import read_chunk, write_chunk

# A SciPy sparse array.
Sparse = Any
# Gives new values for the stored ones, from those and their samples. A zero must stay one.
Transform = Callable[[Array, Indices], Floats]

_CHUNK_VALUES = 2**15
_CHUNK_SAMPLES = 4096  # Of a matrix that arrives by features.
_PART_VALUES = 2**19  # Of what is gathered before it is written, and of what is read at a time.
_LAYOUT, _COUNTS = "layout.json", "counts"


@dataclass(frozen=True)
class SparseChunks:
    """Indexing gives dense values, as any other matrix does. `read` keeps them sparse."""

    folder: Path
    row_edges: Indices
    column_edges: Indices
    stored_dtype: np.dtype[Any]
    band_edges: Indices
    band_values: int  # The most that one band holds.
    extremes: tuple[float, float]  # Of the finite stored values, and of 0 if there is one.
    features: Indices | None = None  # The columns that it shows, if not all.
    transform: Transform | None = None

    ndim, chunks = 2, None

    @classmethod
    def open(cls, folder: Path) -> "SparseChunks":
        rows, columns, dtype, bands, most, extremes = json.loads(folders.read(folder / _LAYOUT))
        grid = np.array(rows), np.array(columns)
        return cls(folder, *grid, np.dtype(dtype), np.array(bands), most, tuple(extremes))

    @property
    def shape(self) -> tuple[int, int]:
        width = self.column_edges[-1] if self.features is None else len(self.features)
        return int(self.row_edges[-1]), int(width)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.stored_dtype if self.transform is None else np.dtype(np.float64)

    @property
    def bands(self) -> list[slice]:
        return list(map(slice, self.band_edges[:-1].tolist(), self.band_edges[1:].tolist()))

    def blocks(self, most_values: int) -> list[Indices]:
        """Runs of features within one column of chunks, each with about so many values at most.

        A run reads all chunks of its column, so each column is cut into as few as will do.
        """
        everything, counts = np.arange(self.shape[1]), self._counts()
        columns = np.split(everything, np.flatnonzero(np.diff(self._chunk_columns(everything))) + 1)
        return [
            run
            for column in columns
            for run in np.split(column, _edges(counts[column], max(1, most_values))[1:-1])
        ]

    def parts(self, features: Indices) -> list[slice]:
        """Runs among some features, each with few enough values to be read at once."""
        return list(starmap(slice, pairwise(_edges(self._counts()[features], _PART_VALUES))))

    def mapped(self, transform: Transform, features: Indices | None = None) -> "SparseChunks":
        """A view of other values, and of some features in any order."""
        assert self.transform is None
        return replace(self, transform=transform, features=features)

    def __getitem__(self, selection: Any) -> Array:
        rows, columns = selection if isinstance(selection, tuple) else (selection, slice(None))
        return np.asarray(self.read(np.arange(self.shape[1])[columns], rows).toarray())

    def read(self, features: Indices, samples: slice = slice(None)) -> Sparse:
        """Some features of some samples, as a CSC array."""
        from scipy.sparse import csc_array

        start, stop, _ = samples.indices(self.shape[0])
        first, last = np.searchsorted(self.row_edges, [start, stop - 1], "right") - 1
        stored = features if self.features is None else self.features[features]
        order = np.argsort(stored, kind="stable").astype(np.int32)
        numbers = self._chunk_columns(features)[order]
        parts = [
            self._entries(i, j, stored[places] - self.column_edges[j], places, start, stop)
            for j in np.unique(numbers).tolist()
            for places in [order[numbers == j]]
            for i in range(first, last + 1)
        ]
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        del parts
        if self.transform is not None:
            values = self.transform(values, rows)
        return csc_array((values, (rows - start, columns)), (stop - start, len(features)))

    def _counts(self) -> Indices:
        counts = np.frombuffer(read_chunk(self.folder / _COUNTS, 0, 0), "<i8")
        return counts if self.features is None else counts[self.features]

    def _chunk_columns(self, features: Indices) -> Indices:
        stored = features if self.features is None else self.features[features]
        return np.searchsorted(self.column_edges, stored, "right") - 1

    def _entries(
        self, i: int, j: int, columns: Indices, places: Array, start: int, stop: int
    ) -> tuple[Array, ...]:
        """The values in some rising columns of a chunk, with their samples and places."""
        content = read_chunk(self.folder, i, j)
        width = self.column_edges[j + 1] - self.column_edges[j]
        pointers = np.frombuffer(content, "<i4", width + 1)
        rows = np.frombuffer(content, "<i4", pointers[-1], pointers.nbytes)
        values = np.frombuffer(content, self.stored_dtype, offset=pointers.nbytes + rows.nbytes)
        starts, counts = pointers[columns], pointers[columns + 1] - pointers[columns]
        if len(columns) < width:  # These are copies, so that the rest of the chunk is freed.
            picks = np.repeat(starts - counts.cumsum() + counts, counts) + np.arange(counts.sum())
            values, rows = values.take(picks), rows.take(picks)
        entries = values, (rows := rows + int(self.row_edges[i])), np.repeat(places, counts)
        if start <= self.row_edges[i] and self.row_edges[i + 1] <= stop:
            return entries
        inside = (rows >= start) & (rows < stop)
        return tuple(part[inside] for part in entries)


def _edges(counts: Array, most: int) -> list[int]:
    """Where to cut, so that each run holds at most so many values, and those of one more entry."""
    return np.flatnonzero(
        np.diff((np.cumsum(counts) - counts) // most, prepend=-1, append=-1)
    ).tolist()


def most_band_values(n_stored: int, n_features: int) -> int:
    """A bound on `band_values`, for a matrix that has not been written."""
    return min(n_stored, 2 * _PART_VALUES + n_features)


class SparseWriter:
    """Takes CSR blocks that hold whole samples or whole features in their rows."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._dtype = folder, ""
        self._rows, self._columns = [0], [0]  # The edges of the chunks.
        self._of_samples, self._counts = np.zeros((2, 0), "<i8")
        self._waiting: list[Sparse] = []
        self._extremes = np.inf, -np.inf

    def append(self, block: Sparse, along: Literal["sample", "feature"]) -> None:
        if along == "feature":
            self._add(block, along)
            return
        # The first rows fix the width of all chunks, so a small first file must not come alone.
        self._waiting.append(block)
        if sum(part.nnz + part.shape[0] for part in self._waiting) >= _PART_VALUES // 2:
            self._flush()

    def _flush(self) -> None:
        from scipy.sparse import vstack

        if waiting := self._waiting:
            self._waiting = []
            self._add(vstack(waiting, "csr") if len(waiting) > 1 else waiting[0], "sample")

    def _add(self, block: Sparse, along: Literal["sample", "feature"]) -> None:
        matrix = (block if along == "sample" else block.T).tocsc(copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        (n, d), self._dtype = matrix.shape, matrix.dtype.newbyteorder("<").str
        height = n if along == "sample" else min(n, _CHUNK_SAMPLES)
        width = max(16, _CHUNK_VALUES * d * n // (height * max(matrix.nnz, 1)))
        is_first = len(self._rows) == 1
        if along == "sample":
            self._columns += [where.stop for where in spans(d, width)] * is_first
            top, left = len(self._rows) - 1, 0
            self._rows.append(self._rows[-1] + n)
        else:
            self._rows += [where.stop for where in spans(n, height)] * is_first
            top, left = 0, len(self._columns) - 1
            self._columns += [self._columns[-1] + where.stop for where in spans(d, width)]
        self._of_samples = np.pad(self._of_samples, (0, self._rows[-1] - len(self._of_samples)))
        self._of_samples[-n:] += np.bincount(matrix.indices, minlength=n)
        self._counts = np.pad(self._counts, (0, self._columns[-1] - len(self._counts)))
        self._counts[-d:] += np.diff(matrix.indptr)
        self._note_extremes(matrix)
        edges = np.subtract(self._columns[left:], self._columns[left]).tolist()
        for i, band in enumerate(spans(n, height), top):
            part = matrix if height == n else matrix[band]
            for j, (first, end) in enumerate(pairwise(edges), left):
                self._write(i, j, part, part.indptr[first : end + 1])

    def _note_extremes(self, matrix: Sparse) -> None:
        finite = matrix.data[np.isfinite(matrix.data)]
        found = [float(finite.min()), float(finite.max())] if finite.size else []
        if matrix.nnz < matrix.shape[0] * matrix.shape[1]:
            found.append(0.0)
        self._extremes = min([self._extremes[0], *found]), max([self._extremes[1], *found])

    def close(self) -> None:
        self._flush()
        bands = [
            top + edge
            for top, bottom in pairwise(self._rows)
            for edge in _edges(self._of_samples[top:bottom], 2 * _PART_VALUES)[:-1]
        ]
        most = int(np.add.reduceat(self._of_samples, bands).max())
        write_chunk(self._folder / _COUNTS, (0, 0), self._counts.tobytes())
        bands.append(self._rows[-1])
        layout = self._rows, self._columns, self._dtype, bands, most, self._extremes
        folders.write_atomically(self._folder / _LAYOUT, json.dumps(layout).encode())

    def _write(self, i: int, j: int, matrix: Sparse, pointers: Array) -> None:
        """The columns of a CSC array that lie between some of its pointers."""
        stored = slice(pointers[0], pointers[-1])
        parts = (
            (pointers - pointers[0]).astype("<i4"),
            matrix.indices[stored].astype("<i4", copy=False),
            matrix.data[stored].astype(self._dtype, copy=False),
        )
        write_chunk(self._folder, (i, j), b"".join(parts))
