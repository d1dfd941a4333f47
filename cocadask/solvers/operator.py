"""The seam between solvers and data: a symmetric matrix that is known only by what it does.

Vectors are rows, so a block of m vectors has shape (m, d).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from cocadask.data import Floats, Indices

# Maps some columns of the matrix, as rows, and their positions to one number for each.
Reducer = Callable[[Floats, slice], Floats]

FETCHED = 2**22  # Entries of the columns that a combination holds at a time.


class Operator(ABC):
    """A symmetric d x d matrix R."""

    size: int
    is_rough = False  # Whether `rough_product` differs from `product`.
    can_scan = True  # Whether visiting every column takes a tolerable time.

    @abstractmethod
    def diagonal(self) -> Floats: ...

    @abstractmethod
    def product(self, vectors: Floats) -> Floats:
        """R v for each row v. A sparse vector needs only the columns of its support."""

    @abstractmethod
    def submatrix(self, features: Indices) -> Floats:
        """The entries among some features, which are given in rising order."""

    @abstractmethod
    def reduce_columns(self, reducer: Reducer) -> Floats:
        """One number for each column, computed where the column lives."""

    def rough_product(self, vectors: Floats) -> Floats:
        """A product that may be approximate if that is far cheaper. For starts and screening."""
        return self.product(vectors)

    def screening_scores(self) -> Floats | None:
        """How promising each feature looks, if visiting every column would cost too much."""
        return None

    def apply(self, vector: Floats) -> Floats:
        return np.asarray(self.product(vector[None])[0])

    def rough_apply(self, vector: Floats) -> Floats:
        return np.asarray(self.rough_product(vector[None])[0])

    def columns(self, features: Indices) -> Floats:
        """Whole columns, as rows."""
        picks = np.zeros((len(features), self.size))
        picks[np.arange(len(features)), features] = 1
        return self.product(picks)

    def combination(self, features: Indices, weights: Floats) -> Floats:
        """Some columns, each times its weight, added up from the first to the last.

        Unlike a product, that has the same bits in every operator that has the same entries.
        """
        total, step = np.zeros(self.size), max(1, FETCHED // self.size)
        for start in range(0, len(features), step):
            part = slice(start, start + step)
            for column, weight in zip(self.columns(features[part]), weights[part], strict=True):
                total += weight * column
        return total


class Scaled(Operator):
    """diag(s) R diag(s), which turns a correlation matrix into a covariance matrix."""

    def __init__(self, inner: Operator, scale: Floats) -> None:
        self.size, self.is_rough, self.can_scan = inner.size, inner.is_rough, inner.can_scan
        self.inner, self._scale = inner, scale

    def diagonal(self) -> Floats:
        return self.inner.diagonal() * self._scale**2

    def product(self, vectors: Floats) -> Floats:
        return self.inner.product(vectors * self._scale) * self._scale

    def rough_product(self, vectors: Floats) -> Floats:
        return self.inner.rough_product(vectors * self._scale) * self._scale

    def submatrix(self, features: Indices) -> Floats:
        scale = self._scale[features]
        return self.inner.submatrix(features) * np.outer(scale, scale)

    def reduce_columns(self, reducer: Reducer) -> Floats:
        return self.inner.reduce_columns(partial(_reduce_scaled, reducer, self._scale))

    def screening_scores(self) -> Floats | None:
        scores = self.inner.screening_scores()
        return None if scores is None else scores * self._scale


class Deflated(Operator):
    """R - L'M for a few rows L and M, whose product is symmetric. R itself is never touched.

    Deflating again adds rows, so that any number of components make one low-rank update.
    """

    inner: Operator
    _left: Floats
    _right: Floats

    def __init__(self, operator: Operator, left: Floats, right: Floats) -> None:
        self.size = operator.size
        self.is_rough, self.can_scan = operator.is_rough, operator.can_scan
        self.inner, self._left, self._right = operator, left, right
        if isinstance(operator, Deflated):
            self.inner = operator.inner
            self._left = np.vstack([operator._left, self._left])
            self._right = np.vstack([operator._right, self._right])

    def diagonal(self) -> Floats:
        return np.asarray(self.inner.diagonal() - (self._left * self._right).sum(axis=0))

    def product(self, vectors: Floats) -> Floats:
        return self.inner.product(vectors) - (vectors @ self._left.T) @ self._right

    def rough_product(self, vectors: Floats) -> Floats:
        return self.inner.rough_product(vectors) - (vectors @ self._left.T) @ self._right

    def submatrix(self, features: Indices) -> Floats:
        correction = self._left[:, features].T @ self._right[:, features]
        return self.inner.submatrix(features) - correction

    def reduce_columns(self, reducer: Reducer) -> Floats:
        return self.inner.reduce_columns(
            partial(_reduce_deflated, reducer, self._left, self._right)
        )


def _reduce_scaled(reducer: Reducer, scale: Floats, columns: Floats, where: slice) -> Floats:
    return reducer(np.outer(scale[where], scale) * columns, where)


def _reduce_deflated(
    reducer: Reducer, left: Floats, right: Floats, columns: Floats, where: slice
) -> Floats:
    correction = left[:, where].T @ right
    return reducer(np.subtract(columns, correction, out=correction), where)
