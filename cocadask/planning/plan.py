"""The plan of a job: what runs, in order, and what that costs.

A command adds each piece of work together with its cost. The run, `--dry-run` and the refusals for
lack of memory or disk all read the one plan that results.
"""

import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Generic, TypeVar

from cocadask.errors import InputError
from cocadask.options.resources import format_bytes
from cocadask.planning.budget import Budget, MemoryShortageError
from cocadask.planning.costs import Cost, Problem, StageCost

State = TypeVar("State")


class Plan(Generic[State]):
    """Functions that hand one state on to each other, and their cost within a budget."""

    problem: Problem  # What is analysed, for `--dry-run` to show,
    use = "correlated"  # and what is done with its features.

    def __init__(self, budget: Budget) -> None:
        self.budget, self.cost = budget, Cost()
        self._functions: list[Callable[[State], None]] = []

    def add(self, function: Callable[[State], None], *costs: Cost) -> None:
        self._functions.append(function)
        self.cost = sum(costs, self.cost)

    def run(self, state: State) -> None:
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

    def check_disk(self, folder: Path) -> None:
        """Refuse a folder for the work files that has too little room."""
        existing = next(path for path in (folder, *folder.parents) if path.exists())
        needed, available = self.disk_bytes, shutil.disk_usage(existing).free
        if needed > available:  # An earlier attempt may have written some of it.
            available += sum(f.stat().st_size for f in folder.glob("*/**/*") if f.is_file())
        if needed > available:
            smaller = "--matrix free" if "stored" in (self.operator or "") else "--top"
            raise InputError(
                f"This job needs {format_bytes(needed)} of disk in {existing}, which has "
                f"{format_bytes(available)} free. Make room, choose another output path, or use "
                f"{smaller}."
            )


def plan_within(budget: Budget, fill: Callable[[Plan[State]], None]) -> Plan[State]:
    """A plan that fits the budget, on fewer threads if need be; or the memory that would do."""
    memory = budget.memory
    while True:  # Preparation names its own need, and the user should hear the largest.
        plan: Plan[State] = Plan(replace(budget, memory=memory))
        try:
            fill(plan)
            plan.budget = plan.cost.fit(plan.budget)
            break
        except MemoryShortageError as shortage:
            memory = shortage.needed
    if memory > budget.memory:
        raise MemoryShortageError(budget, memory)
    return plan
