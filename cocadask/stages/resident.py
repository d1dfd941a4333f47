"""A solver's state, kept beside its matrix: on the client, or on the one worker that holds it."""

from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

from cocadask.planning.budget import Budget
from cocadask.runtime.executor import Executor, Serial
from cocadask.solvers.operator import Operator

S = TypeVar("S")
T = TypeVar("T")


class Resident(Generic[S]):
    """The state start(open(executor)). With a budget `in_task`, one task makes and keeps it.

    It is made anew if its worker dies, so each call must bring all that earlier ones have found.
    """

    def __init__(
        self,
        executor: Executor,
        open: Callable[[Executor], Operator],
        start: Callable[[Operator], S],
        in_task: Budget | None,
    ) -> None:
        self._executor = executor if in_task else Serial(executor.budget)
        self._held: list[Any] = (
            executor.hold(partial(_load_solver, open, start), [in_task])
            if in_task
            else [start(open(executor))]
        )

    def call(self, function: Callable[[S], T]) -> T:
        return self._executor.map(function, self._held)[0]


def _load_solver(
    open: Callable[[Executor], Operator], start: Callable[[Operator], S], budget: Budget
) -> S:
    return start(open(Serial(budget)))
