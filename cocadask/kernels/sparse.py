"""Kernels for sparse features, whose stored values lie in runs, one feature after another."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cocadask.data import Array, Indices
from cocadask.kernels import paths
from cocadask.kernels.moments import reduce_runs
from cocadask.kernels.ranks import CACHED_VALUES


class Squeezed(NamedTuple):
    """Sparse features for the kernels of dense ones. All zeros tie, so one can stand for the rest.

    A row of `block` has a feature's stored values, and then zeros. It lacks `n_zeros` more, and
    unless it lacks none, it ends with a zero.
    """

    features: Indices
    block: Array
    n_zeros: int
    starts: Indices  # Of their runs.
    counts: Indices

    def put_back(self, results: Array, out: Array) -> None:
        """Copy what was made of the block to the places of the stored values."""
        rows = np.arange(0, results.size, results.shape[1])
        copy_runs(out, self.starts, results.ravel(), rows, self.counts)


def squeezed(matrix: Any) -> Iterator[Squeezed]:
    """The columns of a CSC array, in batches of those that have about as many values."""
    n, counts = matrix.shape[0], np.diff(matrix.indptr)
    waiting = np.argsort(-counts, kind="stable")
    while len(waiting):
        width = min(int(counts[waiting[0]]) + 1, n)
        batch = waiting[: max(1, CACHED_VALUES // width)]
        features = batch[5 * counts[batch].astype(np.intp) + 1024 >= 4 * width]
        waiting, block = waiting[len(features) :], np.zeros((len(features), width), matrix.dtype)
        runs = matrix.indptr[features], counts[features]
        copy_runs(block.ravel(), np.arange(0, block.size, width), matrix.data, *runs)
        yield Squeezed(features, block, n - width, *runs)


def take_runs(values: Array, starts: Indices, counts: Indices) -> Array:
    """Some runs, end to end.

    >>> take_runs(np.arange(10), np.array([5, 9, 0]), np.array([2, 0, 3]))
    array([5, 6, 0, 1, 2])
    """
    out = np.empty(counts.sum(), values.dtype)
    copy_runs(out, counts.cumsum() - counts, values, starts, counts)
    return out


def copy_runs(
    out: Array, targets: Indices, values: Array, starts: Indices, counts: Indices
) -> None:
    """Copy runs from their starts among the values to their targets in a contiguous `out`."""
    if paths.kernel_path() == "numpy" or max(out.nbytes, values.nbytes) >= 2**31:
        out[_positions(targets, counts)] = values.take(_positions(starts, counts))
        return
    into, source = (a.view(np.uint8)[None] for a in (out, np.ascontiguousarray(values, out.dtype)))
    to, start, count = (np.array(a, np.int64, ndmin=2) for a in (targets, starts, counts))
    paths.compiled.copy_runs(into, to, source, start, count, out.itemsize)


def _positions(starts: Indices, counts: Indices) -> Indices:
    offsets: Indices = np.repeat(starts - counts.cumsum() + counts, counts)
    return offsets + np.arange(len(offsets))


class Departures(NamedTuple):
    """Codes in up to 2^16 samples, as each feature's usual code and the runs of its others."""

    usual: Array
    counts: Indices
    samples: Array
    codes: Array
    n_samples: int

    def dense(self) -> Array:
        block = np.empty((len(self.usual), self.n_samples), self.codes.dtype)
        block[:] = self.usual[:, None]
        positions = np.repeat(np.arange(0, block.size, self.n_samples), self.counts)
        positions += self.samples
        block.reshape(-1)[positions] = self.codes
        return block


class SparseProducts:
    """The exact products of 16-bit codes without gaps, at the cost of one side's departures.

    With a = u + s, where s is mostly 0, the sum of a b is that of s b, and u times that of b. It
    is for the paths on which C multiplies 16-bit codes.
    """

    def __init__(self, n_rows: int, n_columns: int) -> None:
        self._products = np.zeros((n_rows, -(-n_columns // 32) * 32 + 8))
        # For each side: the usual codes, and the sums of all codes and of their squares.
        self._margins = np.zeros((3, n_rows)), np.zeros((3, n_columns))
        self._n_samples = 0

    def add(self, a: Departures, b: Departures) -> None:
        """Add a band. Passing one twice, in every call, computes just one triangle."""
        left = _for_c(a, self._margins[0])
        right = left if b is a else _for_c(b, self._margins[1])
        if b is a:
            self._margins = self._margins[0], self._margins[0]
        paths.compiled.add_sparse_product(left, right, a.n_samples, self._products)
        self._n_samples += a.n_samples

    def sums(self) -> tuple[Array, Array, Array, int]:
        """Once all is added: the products, the squares of either side, and the samples."""
        (usual, _, of_rows), (_, totals, of_columns) = self._margins
        products = self._products[:, : len(totals)]
        products += np.outer(usual, totals)
        if self._margins[0] is self._margins[1]:
            np.copyto(products, products.T, where=np.tri(len(totals), dtype=bool))
        return products, of_rows, of_columns, self._n_samples


def _for_c(side: Departures, margin: Array) -> tuple[Array, ...]:
    usual, counts, samples, codes, n = side
    margin[0], wide = usual, codes.astype(np.int32)
    margin[1] += (n - counts) * margin[0] + reduce_runs(np.add, wide, counts, 0)
    margin[2] += (n - counts) * margin[0] ** 2 + reduce_runs(np.add, wide * wide, counts, 0)
    arrays = usual, np.append(0, counts.cumsum()), samples, codes
    kinds: tuple[Any, ...] = np.int16, np.int64, np.uint16, np.int16
    return tuple(paths.as_rows(a[None], kind) for a, kind in zip(arrays, kinds, strict=True))
