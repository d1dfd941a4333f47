"""Refuse a plan for lack of memory or disk: say what takes it, and what would lower the need.

Advice is never guessed. The job is planned again with each change that its costs suggest.
"""

import logging
import math
import shutil
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from cocadask.errors import InputError
from cocadask.options.resources import format_bytes
from cocadask.planning.budget import Budget, MemoryShortageError, largest_shares
from cocadask.planning.plan import Plan

log = logging.getLogger("cocadask")

# Advice that leaves more than this share of the need is not given, unless the job then fits.
_WORTH_SAYING = 0.9

# Plans the same job within a budget, with other values for some options.
Replan = Callable[[Budget, Mapping[str, Any]], Plan[Any]]


class _Trial(NamedTuple):
    words: str
    budget: Budget
    changes: dict[str, Any]


def refusal_of(
    plan: Plan[Any], budget: Budget, folder: Path | None, replan: Replan
) -> InputError | None:
    """Why a plan cannot run within a budget and with its work files in a folder, if it cannot."""
    free = math.inf if folder is None else _free_bytes(plan, folder)

    def memory_of(other: Plan[Any]) -> float:
        return other.budget.memory if other.disk_bytes <= max(free, plan.disk_bytes) else math.inf

    def disk_of(other: Plan[Any]) -> float:
        return math.inf if other.refusal else other.disk_bytes

    if isinstance(shortage := plan.refusal, MemoryShortageError):
        advice = _advice(plan, budget, replan, memory_of, budget.memory)
        return MemoryShortageError(budget, shortage.needed, shortage.shares, advice)
    if folder is None or plan.disk_bytes <= free:
        return None
    shares = {stage.description: stage.disk_bytes for stage in plan.stages}
    return InputError(
        f"This job needs {format_bytes(plan.disk_bytes)} of disk in {_existing(folder)}, which has "
        f"{format_bytes(free)} free. {largest_shares(shares)} Make room, or choose another "
        f"output path.{_advice(plan, budget, replan, disk_of, free)}"
    )


def _existing(folder: Path) -> Path:
    return next(path for path in (folder, *folder.parents) if path.exists())


def _free_bytes(plan: Plan[Any], folder: Path) -> int:
    free = shutil.disk_usage(_existing(folder)).free
    if plan.disk_bytes > free:  # An earlier attempt may have written some of it.
        paths = (path for stage in plan.stages for path in (folder / stage.name).rglob("*"))
        free += sum(path.stat().st_size for path in paths if path.is_file())
    return free


def _advice(
    plan: Plan[Any],
    budget: Budget,
    replan: Replan,
    need_of: Callable[[Plan[Any]], float],
    room: float,
) -> str:
    """A sentence for each option: the least change that is enough, or else one that helps.

    `need_of` a plan is infinite if it trades one shortage for the other.
    """
    said, worthwhile = "", _WORTH_SAYING * need_of(plan)
    for trials in _trials(plan, budget):
        sentence = ""
        for trial in trials:
            try:
                with quietly():
                    need = need_of(replan(trial.budget, trial.changes))
            except InputError:  # The other options forbid it.
                continue
            if need <= room:
                sentence = f" {trial.words} it would have enough."
                break
            if need <= worthwhile and not sentence:
                sentence = f" {trial.words} it would need {format_bytes(need)}."
        said += sentence
    return said


def _trials(plan: Plan[Any], budget: Budget) -> Iterator[list[_Trial]]:
    for option, values in dict(plan.cost.advice).items():
        yield [_Trial(f"With --{option} {value}", budget, {option: value}) for value in values]
    if budget.shared and budget.processes:
        yield [_Trial("Without --workers", replace(budget, processes=0), {})]


@contextmanager
def quietly() -> Iterator[None]:
    """For plans that will not run, whose remarks on the input would repeat or mislead."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    log.addFilter(drop)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        log.removeFilter(drop)
