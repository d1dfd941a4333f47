"""The operator on a stored matrix. Its products run where the panels are."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from cocadask.data import Floats, Indices, Matrix
from cocadask.kernels.search import sum_of_rows
from cocadask.planning import sizes
from cocadask.planning.costs import fetched_columns
from cocadask.runtime.executor import Executor
from cocadask.solvers.panels import PANEL, ArrayOperator, PanelOperator, spans
from cocadask.stages.blocks import ALL, read_into
from cocadask.stages.distributed_panels import DistributedPanels
from cocadask.stages.fetched import Fetching
from cocadask.store.chunks import ChunkedArray

T = TypeVar("T")


class StoredOperator(PanelOperator):
    """Tasks keep the panels if they can. Otherwise a pass over all reads them, and checks them.

    After that, a few rows are read by themselves.
    """

    def __init__(self, executor: Executor, matrix: Matrix) -> None:
        self.size = size = matrix.shape[0]
        sharing, panels = sizes.stored_sharing(size, executor.budget), spans(size, PANEL)
        self._panels = DistributedPanels(executor, partial(_load_panel, matrix), panels, sharing)
        self._for_rows = self._checked = self._panels
        if not sharing.held and isinstance(matrix, ChunkedArray):
            self._checked = DistributedPanels(executor, partial(_unread, matrix), panels, sharing)

    def map_panels(self, function: Callable[[Floats, slice], T]) -> list[T]:
        results = self._panels.map_each(partial(_on_panel, function))
        self._for_rows = self._checked
        return results

    def diagonal(self) -> Floats:
        return self._diagonal

    def columns(self, features: Indices) -> Floats:
        return np.hstack(self._map_rows(partial(_rows, features)))

    def combination(self, features: Indices, weights: Floats) -> Floats:
        return np.concatenate(self._map_rows(partial(_combination, features, weights)))

    def submatrix(self, features: Indices) -> Floats:
        """Only one triangle travels."""
        matrix = np.empty((len(features), len(features)))
        for part in self._map_rows(partial(_upper_part, features)):
            stop, width = part.shape
            matrix[stop - width : stop, :stop] = part.T
            matrix[:stop, stop - width : stop] = part
        return matrix

    def _map_rows(self, function: Callable[[Any, slice], T]) -> list[T]:
        results = self._for_rows.map_each(partial(_on_panel, function))
        self._for_rows = self._checked
        return results

    @cached_property
    def _diagonal(self) -> Floats:
        return super().diagonal()


@dataclass(frozen=True)
class _Unread:
    """A panel of which only the rows are read that are asked for."""

    matrix: ChunkedArray
    number: int

    def __getitem__(self, features: Indices) -> Floats:
        rising, order = np.unique(features, return_inverse=True)
        rows = self.matrix.peek(rising, self.number)
        return rows if np.array_equal(rising, features) else rows[order]


def open_matrix(executor: Executor, matrix: Matrix, keeps_columns: bool = True) -> PanelOperator:
    """The quickest operator on a stored matrix. All kinds give the same bits.

    A solver that holds the entries which it returns to needs no operator that `keeps_columns`.
    """
    size = matrix.shape[0]
    if isinstance(matrix, np.ndarray):
        return ArrayOperator(matrix)
    if not sizes.matrix_fits_client(size, executor.budget):
        stored = StoredOperator(executor, matrix)
        return Fetching(stored, fetched_columns(size, executor.budget)) if keeps_columns else stored
    whole = np.empty(matrix.shape)

    def load(where: slice) -> None:
        read_into(whole[:, where], matrix, ALL, where)

    executor.map(load, spans(size, PANEL))
    return ArrayOperator(whole, executor.map)


def _load_panel(matrix: Matrix, where: slice) -> tuple[Floats, slice]:
    return np.ascontiguousarray(matrix[:, where], dtype=np.float64), where


def _on_panel(function: Callable[[Floats, slice], T], panel: tuple[Floats, slice]) -> T:
    return function(*panel)


def _unread(matrix: ChunkedArray, where: slice) -> tuple[Any, slice]:
    return _Unread(matrix, where.start // PANEL), where


def _rows(features: Indices, panel: Floats, where: slice) -> Floats:
    return panel[features]


def _combination(features: Indices, weights: Floats, panel: Floats, where: slice) -> Floats:
    return sum_of_rows(panel[features], np.arange(len(features)), weights)


def _upper_part(features: Indices, panel: Floats, where: slice) -> Floats:
    """The panel's columns of the submatrix, down to the diagonal."""
    start, stop = np.searchsorted(features, [where.start, where.stop])
    if start == stop:
        return np.empty((0, 0))
    return np.asarray(panel[features[:stop]][:, features[start:stop] - where.start])
