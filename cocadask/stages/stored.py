"""The operator on a stored matrix. Its products run where the panels are."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from cocadask.data import Floats, Matrix
from cocadask.planning import sizes
from cocadask.planning.costs import fetched_columns
from cocadask.runtime.executor import Executor
from cocadask.solvers.panels import PANEL, ArrayOperator, PanelOperator, spans
from cocadask.stages.blocks import ALL, read_into
from cocadask.stages.distributed_panels import DistributedPanels
from cocadask.stages.fetched import Fetching

T = TypeVar("T")


class StoredOperator(PanelOperator):
    def __init__(self, executor: Executor, matrix: Matrix) -> None:
        self.size = size = matrix.shape[0]
        sharing = sizes.stored_sharing(size, executor.budget)
        self._panels = DistributedPanels(
            executor, partial(_load_panel, matrix), spans(size, PANEL), sharing
        )

    def map_panels(self, function: Callable[[Floats, slice], T]) -> list[T]:
        return self._panels.map_each(partial(_on_panel, function))

    def diagonal(self) -> Floats:
        return self._diagonal

    @cached_property
    def _diagonal(self) -> Floats:
        return super().diagonal()


def open_matrix(executor: Executor, matrix: Matrix) -> PanelOperator:
    """The quickest operator on a stored matrix. All kinds give the same bits."""
    size = matrix.shape[0]
    if isinstance(matrix, np.ndarray):
        return ArrayOperator(matrix)
    if not sizes.matrix_fits_client(size, executor.budget):
        return Fetching(StoredOperator(executor, matrix), fetched_columns(size, executor.budget))
    whole = np.empty(matrix.shape)

    def load(where: slice) -> None:
        read_into(whole[:, where], matrix, ALL, where)

    executor.map(load, spans(size, PANEL))
    return ArrayOperator(whole, executor.map)


def _load_panel(matrix: Matrix, where: slice) -> tuple[Floats, slice]:
    return np.ascontiguousarray(matrix[:, where], dtype=np.float64), where


def _on_panel(function: Callable[[Floats, slice], T], panel: tuple[Floats, slice]) -> T:
    return function(*panel)
