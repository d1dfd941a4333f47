"""The plan of a job: what runs, in order, and what that costs.

A command adds each piece of work together with its cost. The run, `--dry-run` and the refusals for
lack of memory or disk all read the one plan that results.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Generic, TypeVar

from cocadask.errors import InputError
from cocadask.planning.budget import Budget, MemoryShortageError
from cocadask.planning.costs import Cost, Problem, StageCost

State = TypeVar("State")


class Plan(Generic[State]):
    """Functions that hand one state on to each other, and their cost within a budget."""

    problem: Problem  # What is analysed, for `--dry-run` to show,
    use = "correlated"  # and what is done with its features.

    def __init__(self, budget: Budget) -> None:
        self.budget, self.cost = budget, Cost()
        self.refusal: InputError | None = None  # For lack of memory or disk.
        self._functions: list[Callable[[State], None]] = []

    def add(self, function: Callable[[State], None], *costs: Cost) -> None:
        self._functions.append(function)
        self.cost = sum(costs, self.cost)

    def run(self, state: State) -> None:
        if self.refusal:
            raise self.refusal
        for function in self._functions:
            function(state)

    @property
    def stages(self) -> list[StageCost]:
        return self.cost.stages(self.budget)

    @property
    def disk_bytes(self) -> int:
        return self.cost.disk_bytes(self.budget)

    @property
    def operator(self) -> str | None:
        return next((stage.operator for stage in self.stages if stage.operator), None)


def plan_within(budget: Budget, fill: Callable[[Plan[State]], None]) -> Plan[State]:
    """A plan that fits the budget, on fewer threads if need be.

    If there is none, it has a `refusal`, and its own budget has the memory that would do.
    """
    shortage = None
    while True:  # Preparation names its own need, and the user should hear the largest.
        plan: Plan[State] = Plan(replace(budget, memory=shortage.needed) if shortage else budget)
        try:
            fill(plan)
            plan.budget, plan.refusal = plan.cost.fit(plan.budget), shortage
            return plan
        except MemoryShortageError as error:
            shortage = MemoryShortageError(budget, error.needed, error.shares)
