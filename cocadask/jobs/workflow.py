"""The three things to do with a command's plan: store its result, compute it, or only show it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from cocadask.analysis.cautions import review
from cocadask.analysis.result import Draft, Result
from cocadask.analysis.state import Run
from cocadask.data import Array, Axis, Data
from cocadask.errors import InputError
from cocadask.jobs.inputs import open_input, outline_input
from cocadask.jobs.request import Request, Target
from cocadask.jobs.runner import (
    Source,
    TooManyLabelsError,
    build_in_memory,
    compute_dataset,
    write_store,
)
from cocadask.options.declare import Options, changed
from cocadask.options.reading import Reading
from cocadask.options.resources import MIB, Resources
from cocadask.planning.budget import Budget
from cocadask.planning.costs import Cost
from cocadask.planning.plan import Plan, plan_within
from cocadask.planning.refusals import quietly, refusal_of
from cocadask.readers.input_file import InputFile
from cocadask.readers.listing import expanded
from cocadask.runtime.connect import connect, local_budget, queue_budget
from cocadask.runtime.executor import Serial
from cocadask.runtime.job import Job
from cocadask.store import folders
from cocadask.store.location import writable_path
from cocadask.store.output import Output
from cocadask.store.ownership import Status, work_folder
from cocadask.store.writer import DatasetWriter

if TYPE_CHECKING:
    import xarray as xr

# A job whose result is not stored keeps work files of up to this size in memory.
_SMALL = 32 * MIB


class Settings(Protocol):
    """All that a command is told, apart from its input and where it runs."""

    @property
    def reading(self) -> Reading: ...

    def sections(self) -> Sequence[Options]: ...


S = TypeVar("S", bound=Settings)


@dataclass(frozen=True)
class Workflow(Generic[S]):
    """A command that works on a matrix: its kind of store, its plan, and the options that count."""

    kind: str
    fill: Callable[[Plan[Run], Data, S], None]
    options: Callable[[S], Sequence[Options]] = lambda settings: settings.sections()
    results: Callable[[S], Sequence[Any]] = lambda settings: ()  # Earlier ones that it reads.

    def request(self, inputs: Sequence[Any], settings: S) -> Request:
        return Request(
            self.kind, [*self.results(settings), *expanded(inputs)], self.options(settings)
        )

    def open(self, job: Job, sources: Sequence[Source], settings: S) -> tuple[Data, str]:
        return open_input(job, sources, settings.reading)

    def outline(self, job: Job, inputs: Sequence[str], settings: S) -> tuple[Data, Cost]:
        return outline_input(job, inputs, settings.reading)

    def store(self, inputs: Sequence[Any], target: Target, settings: S) -> None:
        self.fulfil(self.request(inputs, settings), target, settings)

    def fulfil(self, request: Request, target: Target, settings: S) -> None:
        write_store(request, target, partial(self._run, settings, False))

    def compute(self, inputs: Sequence[Any], resources: Resources, settings: S) -> "xr.Dataset":
        request = self.request(inputs, settings)
        return compute_dataset(request, resources, partial(self._run, settings, True))

    def tabulate(
        self, inputs: Sequence[Any], resources: Resources, settings: S, parent: Path | None = None
    ) -> dict[str, Array]:
        """For a command whose variables are the columns of a table, and which has no store."""
        columns: dict[str, Array] = {}

        def build(job: Job, output: Output, sources: list[Source]) -> None:
            columns.update(self._perform(settings, True, job, output, sources).variables)

        request = self.request(inputs, settings)
        build_in_memory(request, resources, build, DatasetWriter(self.kind), parent)
        return columns

    def dry_run(
        self, inputs: Sequence[str], target: Target, settings: S
    ) -> tuple[Plan[Run], Status]:
        """The plan, which may be a refused one. No value of the input is stored."""
        request = self.request(inputs, settings)
        inputs = request.sources[len(self.results(settings)) :]
        for file in request.inputs[len(request.sources) :]:
            InputFile.at(file)  # A mistyped path should not wait for a long read.
        status = request.status_at(target)
        folder = target.cache or work_folder(writable_path(target.output))
        job = Job(Serial(_budget(target)), folder)
        try:
            data, reading = self.outline(job, inputs, settings)
        except TooManyLabelsError as error:
            return self._plan_unlabelled(error, settings, job), status
        return self._plan(data, settings, job, reading), status

    def _plan(self, data: Data, settings: S, job: Job, reading: Cost | None = None) -> Plan[Run]:
        """`reading` is the cost of storing the input's values, if that is still to be done."""

        def fill(settings: S, plan: Plan[Run]) -> None:
            plan.cost = reading or Cost()
            self.fill(plan, data, settings)

        def plan_with(budget: Budget, changes: Mapping[str, Any]) -> Plan[Run]:
            return plan_within(budget, partial(fill, changed(settings, changes)))

        assert job.folder is not None
        budget, folder = job.executor.budget, None if folders.is_remote(job.folder) else job.folder
        plan = plan_with(budget, {})
        plan.refusal = refusal_of(plan, budget, folder, plan_with)
        return plan

    def _plan_unlabelled(self, error: TooManyLabelsError, settings: S, job: Job) -> Plan[Run]:
        """The refused plan of a matrix whose labels alone exceed the memory bound."""
        samples, features = map(Axis.blank, error.values.shape)
        try:
            with quietly():
                return self._plan(Data(error.values, samples, features), settings, job)
        except InputError:  # The options need the labels.
            raise error.shortage from None

    def _perform(
        self, settings: S, is_temporary: bool, job: Job, output: Output, sources: list[Source]
    ) -> Run:
        try:
            data, key = self.open(job, sources[len(self.results(settings)) :], settings)
        except TooManyLabelsError as error:
            raise self._plan_unlabelled(error, settings, job).refusal or error.shortage from None
        plan = self._plan(data, settings, job)
        job.executor.budget = budget = plan.budget
        if is_temporary and not budget.processes and (work := plan.disk_bytes) <= _SMALL:
            holding = replace(budget, reserved=budget.reserved + work)
            if holding.task >= max(stage.task_bytes for stage in plan.stages):
                job.executor.budget, job.folder = holding, None
        run = Run(job, data, key, output)
        plan.run(run)
        output.provenance["operator"] = plan.operator
        return run

    def _run(
        self, settings: S, is_temporary: bool, job: Job, output: Output, sources: list[Source]
    ) -> None:
        run = self._perform(settings, is_temporary, job, output, sources)
        review(Result(Draft(self.kind, output.provenance, run.variables, run.axes)))
        for name, array in run.variables.items():
            output.store.write(name, array)
        # Of two like-named annotations, the samples' wins.
        for dim in sorted(run.axes, reverse=True):
            output.store.write_axis(dim, run.axes[dim])


def _budget(target: Target) -> Budget:
    resources = target.resources
    if target.cluster is not None:
        return queue_budget(resources, target.cluster)
    if not resources.scheduler:
        return local_budget(resources)
    with connect(resources) as executor:
        return executor.budget
