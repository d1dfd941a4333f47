"""Panels of a stored array, shared out among tasks that keep them if there is room."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, Generic, TypeVar

from cocadask.planning.sizes import Sharing
from cocadask.runtime.executor import Executor

P = TypeVar("P")
T = TypeVar("T")


class DistributedPanels(Generic[P]):
    """Runs a function on each task's share of the panels, which come from load(where)."""

    def __init__(
        self, executor: Executor, load: Callable[[Any], P], panels: Sequence[Any], sharing: Sharing
    ) -> None:
        edges = [len(panels) * number // sharing.tasks for number in range(sharing.tasks + 1)]
        shares = [_Unloaded(load, panels[start:stop]) for start, stop in pairwise(edges)]
        self._executor = executor
        self._shares: list[Any] = executor.hold(_load_share, shares) if sharing.held else shares

    def map(self, function: Callable[[Iterable[P]], T]) -> list[T]:
        return self._executor.map(function, self._shares)

    def map_each(self, function: Callable[[P], T]) -> list[T]:
        """function(panel) for every panel, in order."""
        return [result for share in self.map(partial(_each_panel, function)) for result in share]


class _Unloaded(Generic[P]):
    def __init__(self, load: Callable[[Any], P], panels: Sequence[Any]) -> None:
        self._load, self._panels = load, panels

    def __iter__(self) -> Iterator[P]:
        return map(self._load, self._panels)


def _load_share(share: Iterable[P]) -> list[P]:
    return list(share)


def _each_panel(function: Callable[[P], T], share: Iterable[P]) -> list[T]:
    return list(map(function, share))
