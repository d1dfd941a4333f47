"""Prepare data for a fit, and new samples in the same way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from cocadask.data import Array, Axis, Data, Indices
from cocadask.errors import InputError
from cocadask.planning import costs
from cocadask.planning.budget import Budget
from cocadask.planning.sizes import Shape
from cocadask.prepare.batch.step import BatchRemoval
from cocadask.prepare.counts.step import Normalisation
from cocadask.prepare.logarithm import Logarithm
from cocadask.prepare.probes.step import ProbeMerging
from cocadask.prepare.step import Entry, Keep, Step, Work
from cocadask.runtime.job import Job
from cocadask.stages.columns import Columns, by_columns, shape_of
from cocadask.store.dataset import Reader

# In the order in which they run.
STEPS: tuple[type[Step], ...] = (
    Normalisation,
    Logarithm,
    ProbeMerging,
    BatchRemoval,
)

_RELAYOUT = "prepare-relayout"


@dataclass(frozen=True)
class Prepared:
    data: Data
    key: str  # To the values.
    record: list[Entry] = field(default_factory=list)
    keeps: list[Keep] = field(default_factory=list)
    raw: Columns | None = None  # The input, if it was changed.
    positions: Indices | None = None  # The input's column of each feature, if some were dropped.

    def variables(self, selected: Array) -> dict[str, Array]:
        """What a result stores of the steps, given the names of its selected features."""
        return {name: array for keep in self.keeps for name, array in keep(selected).items()}


class Preparation:
    """The work of all steps on one input, fitted to a budget of its own, since it runs alone."""

    def __init__(
        self, data: Data, planners: Sequence[Callable[[Axis], Work | None]], budget: Budget
    ) -> None:
        self._works: list[Work] = []
        features = data.features
        for planner in planners:
            if work := planner(features):
                self._works, features = work.after(self._works), work.features(features)
        self.features, self._data, self._budget = features, data, budget  # Those that come out.
        self.shape, self.cost = shape_of(data.values), costs.Cost()  # The shape that comes out.
        if self._works:
            self._budget = self._cost(budget)[0].fit(budget)
            cost, self.shape = self._cost(self._budget)
            self.cost = costs.Cost(lambda _: cost.stages(self._budget))

    @classmethod
    def of(cls, data: Data, steps: Sequence[Step], budget: Budget) -> "Preparation":
        return cls(data, [partial(step.plan, data.samples) for step in steps], budget)

    @classmethod
    def replaying(cls, data: Data, fitted: Reader, budget: Budget) -> "Preparation":
        return cls(data, replays(fitted), budget)

    @property
    def normalises(self) -> bool:
        return any(work.normalises for work in self._works)

    def run(self, job: Job, key: str) -> Prepared:
        if not self._works:
            return Prepared(self._data, key)
        before = job.executor.budget
        threads = min(before.threads, self._budget.threads)
        job.executor.budget = replace(self._budget, threads=threads)
        raw = columns = by_columns(job, self._data.values, key, name=_RELAYOUT)
        features, positions, record, keeps = self._data.features, None, [], []
        for work in self._works:
            outcome = work.run(job, columns, self._data.samples, features)
            if outcome.positions is not None:
                positions = outcome.positions if positions is None else positions[outcome.positions]
            elif outcome.features is not features:  # Made anew, and no columns of the input.
                positions = None

            columns, features = outcome.columns, outcome.features
            record += outcome.entries
            keeps.append(outcome.keep)
        # If the steps needed fewer threads, so does reading their chunks.
        job.executor.budget = replace(before, threads=threads)
        data = replace(self._data, values=columns.values, features=features)
        return Prepared(data, columns.key, record, keeps, raw, positions)

    def _cost(self, budget: Budget) -> tuple[costs.Cost, Shape]:
        shape = shape_of(self._data.values)
        cost = costs.lay_out(shape, _RELAYOUT)
        for work in self._works:
            cost, shape = cost + work.cost(shape, budget), work.result(shape, budget)
        return cost, shape


def replays(fitted: Reader) -> list[Callable[[Axis], Work | None]]:
    """For each step that a fit's data took, what plans it for new features."""
    planners: list[Callable[[Axis], Work | None]] = []
    for entry in fitted.provenance.get("preparation", ()):
        if (step := _step_of(entry)) is None:
            raise InputError(
                f"The result was fitted after the step {entry['step']!r}, which this cocadask "
                "cannot apply to new samples. Upgrade cocadask."
            )
        planners.append(partial(step.replay, entry, fitted))
    return planners


def sentence(entry: Entry) -> str:
    step = _step_of(entry)
    return step.sentence(entry) if step else ", ".join(f"{k}: {v}" for k, v in entry.items())


def _step_of(entry: Entry) -> type[Step] | None:
    return next((step for step in STEPS if entry["step"] in step.entries), None)
