"""Many fits on subsets of one matrix: side by side if each fits in a task, and else in turn."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from cocadask.planning.budget import Budget
from cocadask.planning.costs import Cost
from cocadask.runtime.executor import Serial
from cocadask.runtime.job import Job, Record


def run_subjobs(
    job: Job,
    name: str,
    identity: Sequence[Any],
    function: Callable[[Job, Any], Record],
    items: Sequence[Any],
    each: Cost | None,
) -> list[Record]:
    """function(job, item) for each item, where `each` is the most that one of them costs.

    Either way the same stages run, and give the same result. Without a cost they run in turn.
    """
    with job.stage(name, *identity) as stage:
        if each and len(items) > 1 and (inner := each.in_one_task(job.executor.budget)):
            return stage.map(partial(_in_one_task, function, inner), items)
        records: list[Record] = []
        for item in items:
            stage.progress(len(records), len(items))
            records.append(stage.once(partial(function, stage.subjob(), item)))
        return records


def _in_one_task(function: Callable[[Job, Any], Record], budget: Budget, item: Any) -> Record:
    return function(Job(Serial(budget), stages=None), item)
