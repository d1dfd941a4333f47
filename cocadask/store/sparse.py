"""A sparse samples x features matrix in work files, which is cheap to read by blocks and by bands.

Each chunk is a small CSC matrix: its column pointers, row numbers and values, and a checksum. Row
numbers take 16 bits, and counts as few as hold them.
"""

import json
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from cocadask.data import Array, Floats, Indices
from cocadask.kernels.moments import reduce_runs
from cocadask.kernels.sparse import copy_runs, take_runs
from cocadask.solvers.panels import spans
from cocadask.store import folders
from cocadask.store.chunks import read_chunk, write_chunk

# A SciPy sparse array.
Sparse = Any
# Gives new values for the stored ones, from those and their samples. A zero must stay one.
Transform = Callable[[Array, Indices], Floats]

_CHUNK_VALUES = 2**16
_MOST_ROWS = 2**16  # Of a chunk.
_CHUNK_SAMPLES = 4096  # Of a matrix that arrives by features.
_PART_VALUES = 2**19  # Of what is gathered before it is written, and of what is read at a time.
_FEATURE_VALUES = 32  # What a reader keeps for each feature takes as much as so many values.
_MOST_THREADS = 2  # Of a writer, whose caller has memory for few blocks.
_LAYOUT, _COUNTS = "layout.json", "counts"


class Entries(NamedTuple):
    """The stored values of some features in some samples, one feature after another."""

    values: Array
    samples: Indices
    counts: Indices  # Of each feature.


@dataclass(frozen=True)
class SparseChunks:
    """Indexing gives dense values, as any other matrix does. `read` keeps them sparse."""

    folder: Path
    row_edges: Indices
    column_edges: Indices
    stored_dtype: np.dtype[Any]
    band_edges: Indices
    band_values: int  # The most that one band holds.
    n_stored: int
    extremes: tuple[float, float]  # Of the finite stored values, and of 0 if there is one.
    features: Indices | None = None  # The columns that it shows, if not all.
    transform: Transform | None = None

    ndim, chunks = 2, None

    @classmethod
    def open(cls, folder: Path) -> "SparseChunks":
        layout = json.loads(folders.read(folder / _LAYOUT))
        rows, columns, dtype, bands, most, total, extremes = layout
        grid = np.array(rows), np.array(columns)
        return cls(folder, *grid, np.dtype(dtype), np.array(bands), most, total, tuple(extremes))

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

    def strips(self, features: Indices | None = None) -> list[Indices]:
        """All features or some, cut where they enter another column of chunks."""
        features = np.arange(self.shape[1]) if features is None else features
        return np.split(features, np.flatnonzero(np.diff(self._chunk_columns(features))) + 1)

    def stream(self, strip: Indices) -> Iterator[Entries]:
        """The values of a strip from the first sample to the last, a chunk at a time.

        Counts come as unsigned integers, whatever their type was.
        """
        j = int(self._chunk_columns(strip[:1])[0])
        columns = self._stored(strip) - self.column_edges[j]
        for i, top in enumerate(self.row_edges[:-1].tolist()):
            values, rows, counts = self._entries(i, j, columns)
            samples = np.add(rows, top, dtype=np.intp)
            if self.transform is not None:
                values = self.transform(values.astype(self.stored_dtype, copy=False), samples)
            yield Entries(values, samples, counts)

    def parts(self, features: Indices, most: int = 0, unit: int = 1) -> list[slice]:
        """Runs among some features, each with few enough values to be read at once, or the `most`.

        A run is of whole units, so one unit may exceed that.
        """
        starts, most = np.arange(0, len(features), unit), most or _PART_VALUES
        sizes = np.add.reduceat(self.counts()[features] + _FEATURE_VALUES, starts)
        before, edges = np.append(0, sizes.cumsum()), [0]
        while (first := edges[-1]) < len(starts):
            edges.append(
                max(first + 1, int(before.searchsorted(before[first] + most, "right")) - 1)
            )
        return [slice(a * unit, min(b * unit, len(features))) for a, b in pairwise(edges)]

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
        stored, numbers = self._stored(features), self._chunk_columns(features)
        tops, pieces = self.row_edges[first : last + 1].tolist(), []
        counts = np.empty((len(features), len(tops)), np.intp)
        for j in np.unique(numbers).tolist():
            places = np.flatnonzero(numbers == j)
            columns = stored[places] - self.column_edges[j]
            for i, top in enumerate(tops):
                values, rows, sizes = self._entries(first + i, j, columns)
                rows = np.add(rows, top, dtype=np.int32)
                if top < start or stop < self.row_edges[first + i + 1]:
                    inside = (rows >= start) & (rows < stop)
                    values, rows = values[inside], rows[inside]
                    sizes = reduce_runs(np.add, inside, sizes, 0)
                counts[places, i] = sizes
                pieces.append((places, i, values, rows))
        values, rows = np.empty(counts.sum(), self.stored_dtype), np.empty(counts.sum(), np.int32)
        if len(tops) == 1 and pieces and (np.diff(numbers) >= 0).all():  # They are in order.
            np.concatenate([piece[2] for piece in pieces], out=values, casting="unsafe")
            np.concatenate([piece[3] for piece in pieces], out=rows)
            pieces.clear()
        targets = counts.cumsum().reshape(counts.shape) - counts
        while pieces:
            places, i, *piece = pieces.pop()
            sizes = counts[places, i]
            for out, part in zip((values, rows), piece, strict=True):
                copy_runs(out, targets[places, i], part, sizes.cumsum() - sizes, sizes)
        if self.transform is not None:
            values = self.transform(values, rows)
        pointers = np.append(0, counts.sum(axis=1).cumsum())
        pointers = pointers.astype(np.int32 if len(rows) < 2**31 else np.int64)
        rows -= start
        return csc_array((values, rows, pointers), (stop - start, len(features)))

    def counts(self) -> Indices:
        """How many values each feature has."""
        counts = np.frombuffer(read_chunk(self.folder / _COUNTS, 0, 0), "<i8")
        return counts if self.features is None else counts[self.features]

    def _stored(self, features: Indices) -> Indices:
        return features if self.features is None else self.features[features]

    def _chunk_columns(self, features: Indices) -> Indices:
        return np.searchsorted(self.column_edges, self._stored(features), "right") - 1

    def _entries(self, i: int, j: int, columns: Indices) -> tuple[Array, Array, Indices]:
        """The values in some columns of a chunk, their rows there, and each column's count."""
        content = read_chunk(self.folder, i, j)
        width = self.column_edges[j + 1] - self.column_edges[j]
        pointers = np.frombuffer(content, "<i4", width + 1).astype(np.intp)
        rows = np.frombuffer(content, "<u2", pointers[-1], 4 * len(pointers))
        content = content[4 * len(pointers) + rows.nbytes :]
        size = len(content) // len(rows) if len(rows) else 1
        is_narrowed = size < self.stored_dtype.itemsize
        values = np.frombuffer(content, f"<u{size}" if is_narrowed else self.stored_dtype)
        starts, counts = pointers[columns], pointers[columns + 1] - pointers[columns]
        if len(columns) < width or (np.diff(columns) != 1).any():
            # These are copies, so that the rest of the chunk is freed.
            values, rows = take_runs(values, starts, counts), take_runs(rows, starts, counts)
        return values, rows, counts


def _edges(counts: Array, most: int) -> list[int]:
    """Where to cut, so that each run holds at most so many values, and those of one more entry."""
    return np.flatnonzero(
        np.diff((np.cumsum(counts) - counts) // most, prepend=-1, append=-1)
    ).tolist()


def most_band_values(n_stored: int, n_features: int) -> int:
    """A bound on `band_values`, for a matrix that has not been written."""
    return min(n_stored, 2 * _PART_VALUES + n_features)


class _Written(NamedTuple):
    of_samples: Indices  # How many values each has.
    of_features: Indices
    extremes: list[float]


class SparseWriter:
    """Takes CSR blocks that hold whole samples or whole features in their rows.

    Turning a block into chunks takes longer than reading it, so some `threads` take one each.
    """

    def __init__(self, folder: Path, threads: int = 1) -> None:
        self._folder, self._dtype, self._threads = folder, "", min(threads, _MOST_THREADS)
        self._rows, self._columns = [0], [0]  # The edges of the chunks.
        self._is_by_sample = True
        # The values of each sample and feature: block by block along the axis that grows.
        self._along: list[Indices] = []
        self._across: Indices = np.zeros((), np.intp)
        self._extremes = np.inf, -np.inf
        self._small: list[Sparse] = []
        self._placed: list[Callable[[], _Written]] = []

    def append(self, block: Sparse, along: Literal["sample", "feature"]) -> None:
        if along == "feature":
            self._is_by_sample = False
            self._place(block.T)
            return
        # The first rows fix the width of all chunks, so a small first file must not come alone.
        self._small.append(block)
        if sum(part.nnz + part.shape[0] for part in self._small) >= _PART_VALUES // 2:
            self._place_small()

    def close(self) -> None:
        self._place_small()
        self._write_placed()
        counts = np.concatenate(self._along).astype(np.intp), self._across
        of_samples, of_features = counts if self._is_by_sample else counts[::-1]
        bands = [
            top + edge
            for top, bottom in pairwise(self._rows)
            for edge in _edges(of_samples[top:bottom], 2 * _PART_VALUES)[:-1]
        ]
        sizes = int(np.add.reduceat(of_samples, bands).max()), int(of_samples.sum())
        write_chunk(self._folder / _COUNTS, (0, 0), of_features.astype("<i8").tobytes())
        bands.append(self._rows[-1])
        layout = self._rows, self._columns, self._dtype, bands, *sizes, self._extremes
        folders.write_atomically(self._folder / _LAYOUT, json.dumps(layout).encode())

    def _place_small(self) -> None:
        from scipy.sparse import vstack

        if small := self._small:
            self._small = []
            block = vstack(small, "csr") if len(small) > 1 else small[0]
            for rows in spans(block.shape[0], _MOST_ROWS):
                self._place(block if block.shape[0] <= _MOST_ROWS else block[rows])

    def _place(self, block: Sparse) -> None:
        """Give a block its chunks in the grid."""
        (n, d), self._dtype = block.shape, block.dtype.newbyteorder("<").str
        height = n if self._is_by_sample else min(n, _CHUNK_SAMPLES)
        width = max(16, _CHUNK_VALUES * d * n // (height * max(block.nnz, 1)))
        is_first = len(self._rows) == 1
        if self._is_by_sample:
            self._columns += [where.stop for where in spans(d, width)] * is_first
            top, left = len(self._rows) - 1, 0
            self._rows.append(self._rows[-1] + n)
        else:
            self._rows += [where.stop for where in spans(n, height)] * is_first
            top, left = 0, len(self._columns) - 1
            self._columns += [self._columns[-1] + where.stop for where in spans(d, width)]
        edges = np.subtract(self._columns[left:], self._columns[left]).tolist()
        self._placed.append(partial(self._write_block, block, top, height, left, edges))
        if len(self._placed) >= self._threads:
            self._write_placed()

    def _write_placed(self) -> None:
        placed, self._placed = self._placed, []
        with ThreadPoolExecutor(self._threads) as pool:
            others = [pool.submit(write) for write in placed[1:]]
            done = [write() for write in placed[:1]] + [other.result() for other in others]
        for of_samples, of_features, extremes in done:
            counts = of_samples, of_features
            along, across = counts if self._is_by_sample else counts[::-1]
            self._along.append(along)
            self._across = self._across + across.astype(np.intp)
            least, greatest = self._extremes
            self._extremes = min([least, *extremes]), max([greatest, *extremes])

    def _write_block(
        self, block: Sparse, top: int, height: int, left: int, edges: list[int]
    ) -> _Written:
        matrix, (n, d) = block.tocsc(copy=True), block.shape
        matrix.sum_duplicates()
        if np.count_nonzero(matrix.data != 0) < matrix.nnz:
            matrix.eliminate_zeros()
        for i, band in enumerate(spans(n, height), top):
            part = matrix if height == n else matrix[band]
            for j, (first, end) in enumerate(pairwise(edges), left):
                self._write(i, j, part, part.indptr[first : end + 1])
        is_finite = np.isfinite(matrix.data)
        finite = matrix.data if is_finite.all() else matrix.data[is_finite]
        extremes = [float(finite.min()), float(finite.max())] if finite.size else []
        if self._is_by_sample and matrix.nnz == block.nnz:
            of_samples = np.diff(block.indptr)
        else:
            of_samples = np.bincount(matrix.indices, minlength=n)
        return _Written(of_samples, np.diff(matrix.indptr), extremes + [0.0] * (matrix.nnz < n * d))

    def _write(self, i: int, j: int, matrix: Sparse, pointers: Array) -> None:
        """The columns of a CSC array that lie between some of its pointers."""
        stored = slice(pointers[0], pointers[-1])
        parts: tuple[Any, ...] = (
            (pointers - pointers[0]).astype("<i4"),
            matrix.indices[stored].astype("<u2"),
            _narrowed(matrix.data[stored].astype(self._dtype, copy=False)),
        )
        write_chunk(self._folder, (i, j), b"".join(parts))


def _narrowed(values: Array) -> Array:
    """Counts in one or two bytes, if that is fewer than they have."""
    if len(values) and values.min() > 0 and (greatest := float(values.max())) < 2**16:
        narrow = values.astype("<u1" if greatest < 2**8 else "<u2")
        if narrow.itemsize < values.itemsize and np.array_equal(narrow, values):
            return narrow
    return values
