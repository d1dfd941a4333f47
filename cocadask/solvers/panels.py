"""Operators whose matrix exists, in memory or on disk, and is used one panel of columns at a time.

Panels have a fixed width. Each product therefore makes the same BLAS calls, and gives the same
bits, wherever the panels live and however many workers share them.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from cocadask.data import Floats, Indices
from cocadask.kernels.search import sum_of_rows
from cocadask.solvers.operator import Operator, Reducer

T = TypeVar("T")

PANEL = 256

# Columns given to a reducer at a time, which bounds its temporary arrays.
_REDUCED_PANEL = 64

# Entries of whole rows that a product may copy at once.
_GATHERED = 2**18

# A vector as (support, values there). That is all that travels to workers for a sparse one.
Packed = tuple[Indices | slice, Floats]


def spans(length: int, step: int) -> list[slice]:
    """Cut range(length) into slices of `step`, of which the last may be shorter."""
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def pack(vector: Floats) -> Packed:
    support = np.flatnonzero(vector != 0)
    return (slice(None), vector) if 2 * len(support) > len(vector) else (support, vector[support])


def unpack(packed: Packed, size: int) -> Floats:
    vector = np.zeros(size)
    vector[packed[0]] = packed[1]
    return vector


class PanelOperator(Operator):
    @abstractmethod
    def map_panels(self, function: Callable[[Floats, slice], T]) -> list[T]:
        """Call function(R[:, columns], columns) for each of spans(d, PANEL), in that order."""

    def diagonal(self) -> Floats:
        return np.concatenate(self.map_panels(_diagonal))

    def product(self, vectors: Floats) -> Floats:
        return np.hstack(self.map_panels(partial(_product, [pack(v) for v in vectors])))

    def submatrix(self, features: Indices) -> Floats:
        return np.hstack(self.map_panels(partial(_submatrix, features)))

    def columns(self, features: Indices) -> Floats:
        return np.hstack(self.map_panels(partial(_rows, features)))

    def reduce_columns(self, reducer: Reducer) -> Floats:
        return np.concatenate(self.map_panels(partial(reduce_panel, reducer)))


class ArrayOperator(PanelOperator):
    """A symmetric array in memory. A `parallel_map` speeds up passes over all of it."""

    def __init__(self, matrix: Floats, parallel_map: Callable[..., Iterable[Any]] = map) -> None:
        self.size = len(matrix)
        self._matrix, self._map = matrix, parallel_map

    def map_panels(self, function: Callable[[Floats, slice], T]) -> list[T]:
        return [function(self._matrix[:, where], where) for where in spans(self.size, PANEL)]

    def product(self, vectors: Floats) -> Floats:
        # The same calls of BLAS, but whole rows are quicker to gather than their parts.
        images = np.empty(vectors.shape)
        for image, vector in zip(images, vectors, strict=True):
            support, values = pack(vector)
            if isinstance(support, slice) or len(support) * self.size > _GATHERED:
                image[:] = super().product(vector[None])
                continue
            rows = self._matrix[support]
            for where in spans(self.size, PANEL):
                np.matmul(values, rows[:, where], out=image[where])
        return images

    def submatrix(self, features: Indices) -> Floats:
        return self._matrix[np.ix_(features, features)]

    def combination(self, features: Indices, weights: Floats) -> Floats:
        return sum_of_rows(self._matrix, features, weights)

    def reduce_columns(self, reducer: Reducer) -> Floats:
        # Rows are the same as columns, and lie together in memory.
        def reduce(where: slice) -> Floats:
            return reduce_panel(reducer, self._matrix[where].T, where)

        return np.concatenate(list(self._map(reduce, spans(self.size, PANEL))))


def reduce_panel(reducer: Reducer, panel: Floats, where: slice) -> Floats:
    results = [
        reducer(panel[:, narrow].T, slice(where.start + narrow.start, where.start + narrow.stop))
        for narrow in spans(panel.shape[1], _REDUCED_PANEL)
    ]
    return np.concatenate(results)


def _diagonal(panel: Floats, where: slice) -> Floats:
    return panel[where].diagonal().copy()


def _product(vectors: list[Packed], panel: Floats, where: slice) -> Floats:
    return np.array([values @ panel[support] for support, values in vectors])


def _rows(features: Indices, panel: Floats, where: slice) -> Floats:
    return panel[features]


def _submatrix(features: Indices, panel: Floats, where: slice) -> Floats:
    inside = features[(features >= where.start) & (features < where.stop)]
    return np.asarray(panel[np.ix_(features, inside - where.start)])
