"""Keep the columns of a distributed matrix that a solver returns to, and so save round trips.

A sparse solver multiplies by the same few columns again and again. The client makes those products
from its copies, panel by panel as the workers would, so the bits are the same.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from cocadask.data import Floats, Indices
from cocadask.solvers.operator import Reducer
from cocadask.solvers.panels import PANEL, PanelOperator, pack, spans

T = TypeVar("T")

# Columns that come along with those that were asked for, since the trip is made anyway.
_AHEAD = 192
# Sending more than this takes longer than the round trips that it may save.
_FETCH_BYTES = 32 * 2**20


class Fetching(PanelOperator):
    """An operator that holds up to `capacity` columns of another."""

    def __init__(self, inner: PanelOperator, capacity: int) -> None:
        self.size, self._inner = inner.size, inner
        self._columns: Floats = np.empty((capacity, self.size))
        self._place: Indices = np.full(
            self.size, -1
        )  # Of each feature in `_columns`, if it is there.
        self._last_use = np.zeros(self.size, np.intp)
        self._promise = np.zeros(self.size)  # How large each feature was in the latest answer.
        self._most_fetched = _FETCH_BYTES // (8 * self.size)

    def map_panels(self, function: Callable[[Floats, slice], T]) -> list[T]:
        return self._inner.map_panels(function)

    def diagonal(self) -> Floats:
        return self._inner.diagonal()

    def product(self, vectors: Floats) -> Floats:
        packed = [pack(vector) for vector in vectors]
        is_dense = any(isinstance(support, slice) for support, _ in packed)
        if is_dense or not self._fetch(np.flatnonzero(vectors.any(axis=0))):
            images = self._inner.product(vectors)
        else:
            images = np.empty(vectors.shape)
            for image, (support, values) in zip(images, packed, strict=True):
                for where in spans(self.size, PANEL):
                    image[where] = values @ self._columns[self._place[support], where]
        self._promise = np.abs(images).max(axis=0)
        return images

    def submatrix(self, features: Indices) -> Floats:
        if not self._fetch(features):
            return self._inner.submatrix(features)
        return self._columns[np.ix_(self._place[features], features)]

    def columns(self, features: Indices) -> Floats:
        if not self._fetch(np.unique(features)):
            return self._inner.columns(features)
        return self._columns[self._place[features]]

    def reduce_columns(self, reducer: Reducer) -> Floats:
        self._promise = self._inner.reduce_columns(reducer)
        return self._promise.copy()

    def _fetch(self, features: Indices) -> bool:
        """Have the columns of these distinct features at hand, unless they are too many."""
        capacity, missing = len(self._columns), features[self._place[features] < 0]
        if len(features) > capacity or len(missing) > self._most_fetched:
            return False
        self._last_use[features] = now = self._last_use.max() + 1
        if len(missing):
            absent = np.flatnonzero((self._place < 0) & (self._last_use < now))
            room = min(_AHEAD, (capacity - len(features)) // 2, self._most_fetched - len(missing))
            ahead = absent[np.argsort(-self._promise[absent], kind="stable")[:room]]
            self._last_use[ahead] = now
            self._keep(np.union1d(missing, ahead))
        return True

    def _keep(self, features: Indices) -> None:
        """Fetch some columns, in the place of those that have been unused the longest."""
        columns = self._inner.columns(features)
        held = np.flatnonzero(self._place >= 0)
        excess = max(0, len(held) + len(features) - len(self._columns))
        self._place[held[np.argsort(self._last_use[held], kind="stable")[:excess]]] = -1
        free = np.setdiff1d(np.arange(len(self._columns)), self._place)[: len(features)]
        self._columns[free], self._place[features] = columns, free
