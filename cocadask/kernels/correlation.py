"""One tile of a correlation matrix, from the codes of its row and column features."""

from math import ceil
from typing import Any

import numpy as np

from cocadask.data import Array, Floats, Mask
from cocadask.kernels.codes import MIN_SAMPLES, are_ranks, as_floats

# Samples multiplied at a time: enough to keep BLAS busy, few enough to keep sums exact.
SLAB = 2048

# Spare columns in a tile. Rows whose length is a power of two compete for the same cache lines.
_PADDING = 8


class PairSums:
    """Sums of products and of squares, over the samples where both features are observed.

    Products of centred ranks are integers. They are summed without rounding for up to 2,097,152
    samples, so the result does not depend on tiles, slabs, threads or the order of samples.
    """

    def __init__(self, n_rows: int, n_columns: int, n_samples: int, dtype: np.dtype[Any]) -> None:
        # A sum of squares is below n^3 / 3, and a slab's is below SLAB n^2.
        needs_integers = n_samples**3 // 3 >= 2**53 and SLAB * n_samples**2 <= 2**53
        self._type = np.int64 if needs_integers and dtype.kind == "i" else np.float64
        self._products = np.zeros((n_rows, n_columns + _PADDING), self._type)
        # Each of these grows to a full tile only once it meets a missing value.
        self._row_squares: Array = np.zeros((n_rows, 1), self._type)
        self._column_squares: Array = np.zeros((1, n_columns), self._type)
        self._shared: Array = np.zeros((1, 1))
        self._row_varies, self._column_varies = np.zeros(n_rows, bool), np.zeros(n_columns, bool)

    def add(self, rows: Array, columns: Array) -> None:
        """Add some samples. Passing one array twice computes just one triangle."""
        step = ceil(rows.shape[1] / ceil(rows.shape[1] / SLAB))
        # Fresh memory for every slab would cost a page fault for each of its pages.
        left, right = np.empty((len(rows), step)), np.empty((len(columns), step))
        product = np.zeros(self._products.shape)
        for start in range(0, rows.shape[1], step):
            slab = slice(start, start + step)
            a, a_missing = as_floats(rows[:, slab], left)
            b, b_missing = (a, a_missing) if columns is rows else as_floats(columns[:, slab], right)
            np.matmul(a, b.T, out=product[:, :-_PADDING])
            self._products += self._exact(product)
            a_total = np.vecdot(a, a)
            b_total = a_total if b is a else np.vecdot(b, b)
            self._row_varies |= a_total > 0
            self._column_varies |= b_total > 0
            a_squares, b_squares = _squares(a, a_total, b_missing), _squares(b, b_total, a_missing)
            self._row_squares = self._row_squares + self._exact(a_squares)
            self._column_squares = self._column_squares + self._exact(b_squares.T)
            self._shared = self._shared + _shared(a.shape[1], a_missing, b_missing)

    def correlation(self, *, sine: bool, on_diagonal: bool = False) -> tuple[Floats, int]:
        """The tile, through equation 2.1 if `sine`, and how many pairs could not be estimated.

        Those share under three samples, or only samples at one feature's centre, and get 0.
        A feature whose codes are all 0 gets NaN.
        """
        scale = np.multiply(self._row_squares, self._column_squares, dtype=np.float64)
        unknown = (scale == 0) | (self._shared < MIN_SAMPLES)
        scale[unknown] = np.inf
        rho = np.divide(self._products[:, :-_PADDING], np.sqrt(scale, out=scale), out=scale)
        rho.clip(-1, 1, out=rho)
        if sine:
            rho *= np.pi / 6
            np.sin(rho, out=rho)
            rho *= 2
        if on_diagonal:
            np.fill_diagonal(rho, 1)
        rho[~self._row_varies], unknown[~self._row_varies] = np.nan, False
        rho[:, ~self._column_varies], unknown[:, ~self._column_varies] = np.nan, False
        return rho, int(np.count_nonzero(unknown)) // (2 if on_diagonal else 1)

    def _exact(self, sums: Floats) -> Array:
        return sums.astype(self._type, copy=False)


def correlate(rows: Array, columns: Array, *, sine: bool = True) -> tuple[Floats, int]:
    """`PairSums.correlation` of two whole blocks. Standardised values never take the sine."""
    sums = PairSums(len(rows), len(columns), rows.shape[1], rows.dtype)
    sums.add(rows, columns)
    return sums.correlation(sine=sine and are_ranks(rows), on_diagonal=rows is columns)


def _squares(values: Floats, total: Floats, others_missing: Mask | None) -> Floats:
    """Each row's sum of squares over the samples that each of the other features observes."""
    if others_missing is None:
        return total[:, None]
    gappy = others_missing.any(axis=1)
    squares = np.repeat(total[:, None], len(others_missing), axis=1)
    squares[:, gappy] = np.square(values) @ (~others_missing[gappy]).T.astype(np.float64)
    return squares


def _shared(n_samples: int, a_missing: Mask | None, b_missing: Mask | None) -> Array:
    """How many samples each pair shares, in a shape that broadcasts to the tile."""
    shared = np.full((1, 1), float(n_samples))
    if a_missing is not None:
        shared = shared - a_missing.sum(axis=1)[:, None]
    if b_missing is not None:
        shared = shared - b_missing.sum(axis=1)
    if a_missing is not None and b_missing is not None:
        shared += a_missing.astype(np.float32) @ b_missing.T.astype(np.float32)
    return shared
