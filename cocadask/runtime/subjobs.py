"""Many fits on subsets of one matrix: side by side if each fits in a task, and else in turn."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from cocadask.planning.budget import Budget
from cocadask.planning.plan import Work, bytes_in_one_task
from cocadask.runtime.executor import Serial
from cocadask.runtime.job import Job, Record


def run_subjobs(
    job: Job,
    name: str,
    identity: Sequence[Any],
    function: Callable[[Job, Any], Record],
    items: Sequence[Any],
    work: Work | None,
) -> list[Record]:
    """function(job, item) for each item, where `work` is the largest that one of them does.

    Either way the same stages run, and give the same result. Without `work` they run in turn.
    """
    budget = job.executor.budget
    with job.stage(name, *identity) as stage:
        if work is not None and len(items) > 1:
            held, working = bytes_in_one_task(work)
            if held + working <= budget.task:
                inner = budget.of_one_task(held)
                return stage.map(partial(_in_one_task, function, inner), items)
        records: list[Record] = []
        for item in items:
            stage.progress(len(records), len(items))
            records.append(stage.once(partial(function, stage.subjob(), item)))
        return records


def _in_one_task(function: Callable[[Job, Any], Record], budget: Budget, item: Any) -> Record:
    return function(Job(Serial(budget), stages=None), item)
