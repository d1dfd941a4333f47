"""One tile of a correlation matrix, from the codes of its row and column features."""

from math import ceil
from typing import Any

import numpy as np

from cocadask.data import Array, Floats, Mask
from cocadask.kernels import products
from cocadask.kernels.codes import MIN_SAMPLES, without_gaps
from cocadask.kernels.estimators.base import Estimator

# Samples multiplied at a time: enough to keep BLAS busy, few enough to keep sums exact.
BAND = 2048

# Spare columns in a tile. Rows whose length is a power of two compete for the same cache lines.
_PADDING = 8


class PairSums:
    """Sums of products and of squares, over the samples where both features are observed.

    Products of centred ranks are integers. They are summed without rounding for up to 2,097,152
    samples, so the result does not depend on tiles, bands, threads or the order of samples.
    """

    def __init__(self, n_rows: int, n_columns: int, n_samples: int, dtype: np.dtype[Any]) -> None:
        # A sum of squares is below n^3 / 3, and a band's is below BAND n^2.
        needs_integers = n_samples**3 // 3 >= 2**53 and BAND * n_samples**2 <= 2**53
        total = np.dtype(np.int64 if needs_integers and dtype == np.int32 else np.float64)
        self._factors = products.factor_dtype(dtype)
        self._products = np.zeros((n_rows, n_columns + _PADDING), total)
        self._rows, self._columns = _Margin(n_rows, total), _Margin(n_columns, total)
        self._shared: Array = np.zeros((1, 1))

    def add(self, rows: Array, columns: Array) -> None:
        """Add some samples. Passing one array twice, in every call, computes just one triangle."""
        step = ceil(rows.shape[1] / ceil(rows.shape[1] / BAND))
        in_c = self._factors == np.int16
        # Fresh memory for every band would cost a page fault for each of its pages.
        left, right = (np.empty((len(side), step), self._factors) for side in (rows, columns))
        product = np.zeros(self._products.shape if not in_c else 0)
        for start in range(0, rows.shape[1], step):
            band = slice(start, start + step)
            a, a_missing = without_gaps(rows[:, band], left)
            b, b_missing = (
                (a, a_missing) if columns is rows else without_gaps(columns[:, band], right)
            )
            if in_c:
                products.add_product(a, b, self._products[:, :-_PADDING])
            else:
                np.matmul(a, b.T, out=product[:, :-_PADDING])
                self._products += product.astype(self._products.dtype, copy=False)
            self._rows.add(a, b_missing)
            if columns is rows:
                self._columns = self._rows
            else:
                self._columns.add(b, a_missing)
            self._shared = self._shared + _shared(a.shape[1], a_missing, b_missing, in_c)

    def add_sums(self, products: Array, of_rows: Array, of_columns: Array, n_samples: int) -> None:
        """Add the products and squares of some samples without gaps, after any call of `add`."""
        self._products[:, :-_PADDING] += products
        self._rows.add_squares(of_rows[:, None])
        if self._columns is not self._rows:
            self._columns.add_squares(of_columns[:, None])
        self._shared = self._shared + n_samples

    def correlation(self, estimator: Estimator, on_diagonal: bool) -> tuple[Floats, int]:
        """The tile, and how many pairs could not be estimated.

        Those share under three samples, or only samples in which one feature is constant, and get
        0. A feature whose codes are all 0 gets NaN.
        """
        rows, columns, count = self._rows, self._columns, np.maximum(self._shared, 1)
        scale = rows.scatter(count) * columns.scatter(count.T).T
        unknown = (scale == 0) | (self._shared < MIN_SAMPLES)
        scale[unknown] = np.inf
        sums: Array = self._products[:, :-_PADDING]
        # Gaps that are not random leave the shared samples off centre. Without this, two batches
        # that each lack one of the features would look like a correlation.
        if rows.sums.any() and columns.sums.any():
            sums = sums - rows.sums * columns.sums.T / count
        rho = np.divide(sums, np.sqrt(scale, out=scale), out=scale)
        rho = estimator.correlation(rho.clip(-1, 1, out=rho))
        if on_diagonal:
            np.fill_diagonal(rho, 1)
        rho[~rows.varies], unknown[~rows.varies] = np.nan, False
        rho[:, ~columns.varies], unknown[:, ~columns.varies] = np.nan, False
        return rho, int(np.count_nonzero(unknown)) // (2 if on_diagonal else 1)


class _Margin:
    """The sums and squares of one side's features, over the samples of each of the other side's.

    They have a single column until the other side has a missing value.
    """

    def __init__(self, n_features: int, total: np.dtype[Any]) -> None:
        self.varies = np.zeros(n_features, bool)
        self.sums: Floats = np.zeros((n_features, 1))
        self._squares: Array = np.zeros((n_features, 1), total)

    def add(self, values: Array, others_missing: Mask | None) -> None:
        squares = products.sums_of_squares(values)[:, None]
        self.varies |= squares[:, 0] > 0
        if others_missing is not None:
            gappy = others_missing.any(axis=1)
            gaps = others_missing[gappy].astype(values.dtype)
            if self.sums.shape[1] != len(others_missing):
                self.sums = np.repeat(self.sums, len(others_missing), axis=1)
            self.sums[:, gappy] -= products.product(values, gaps)  # Over all samples, the sum is 0.
            squares = np.repeat(squares, len(others_missing), axis=1)
            squares[:, gappy] = products.product_of_squares(values, np.subtract(1, gaps, out=gaps))
        self.add_squares(squares)

    def add_squares(self, squares: Array) -> None:
        self.varies |= (squares > 0).any(axis=1)
        self._squares = self._squares + squares.astype(self._squares.dtype, copy=False)

    def scatter(self, count: Floats) -> Floats:
        """The sums of squares about the means of the shared samples."""
        squares = self._squares.astype(np.float64)
        if not self.sums.any():
            return squares
        about_mean = squares - self.sums**2 / count
        about_mean[about_mean <= 1e-13 * squares] = 0  # What rounding leaves of a constant.
        return about_mean


def correlate(rows: Array, columns: Array, estimator: Estimator) -> tuple[Floats, int]:
    """`PairSums.correlation` of two whole blocks."""
    sums = PairSums(len(rows), len(columns), rows.shape[1], rows.dtype)
    sums.add(rows, columns)
    return sums.correlation(estimator, on_diagonal=rows is columns)


def _shared(n_samples: int, a_missing: Mask | None, b_missing: Mask | None, in_c: bool) -> Array:
    """How many samples each pair shares, in a shape that broadcasts to the tile."""
    shared = np.full((1, 1), float(n_samples))
    if a_missing is not None:
        shared = shared - a_missing.sum(axis=1)[:, None]
    if b_missing is not None:
        shared = shared - b_missing.sum(axis=1)
    if a_missing is not None and b_missing is not None:
        dtype = np.int16 if in_c else np.float32
        shared += products.product(a_missing.astype(dtype), b_missing.astype(dtype))
    return shared
