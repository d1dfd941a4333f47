"""The three things to do with a command's plan: store its result, compute it, or only show it."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from cocadask.analysis.cautions import review
from cocadask.analysis.result import Draft, Result
from cocadask.analysis.state import Run
from cocadask.data import Data
from cocadask.jobs.inputs import open_input
from cocadask.jobs.request import Request, Target
from cocadask.jobs.runner import Source, compute_dataset, write_store
from cocadask.options.declare import Options
from cocadask.options.reading import Reading
from cocadask.options.resources import MIB, Resources
from cocadask.planning.budget import Budget
from cocadask.planning.plan import Plan, plan_within
from cocadask.readers.input_file import InputFile
from cocadask.readers.listing import expanded
from cocadask.runtime.connect import connect, local_budget, queue_budget
from cocadask.runtime.executor import Threads
from cocadask.runtime.job import Job
from cocadask.store import folders
from cocadask.store.location import writable_path
from cocadask.store.output import Output
from cocadask.store.ownership import Status, work_folder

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

    def store(self, inputs: Sequence[Any], target: Target, settings: S) -> None:
        self.fulfil(self.request(inputs, settings), target, settings)

    def fulfil(self, request: Request, target: Target, settings: S) -> None:
        write_store(request, target, partial(self._run, settings, False))

    def compute(self, inputs: Sequence[Any], resources: Resources, settings: S) -> "xr.Dataset":
        request = self.request(inputs, settings)
        return compute_dataset(request, resources, partial(self._run, settings, True))

    def dry_run(
        self, inputs: Sequence[str], target: Target, settings: S
    ) -> tuple[Plan[Run], Status]:
        """The plan, without its work. Files are read, since that gives their shape."""
        request = self.request(inputs, settings)
        inputs = request.sources[len(self.results(settings)) :]
        for file in request.inputs[len(request.sources) :]:
            InputFile.at(file)  # A mistyped path should not wait for a long read.
        status = request.status_at(target)
        with tempfile.TemporaryDirectory() as scratch:
            job = Job(Threads(local_budget(replace(target.resources, workers=None))), Path(scratch))
            data, _ = open_input(job, [Source(source, "") for source in inputs], settings.reading)
        budget = replace(_budget(target), libraries=job.executor.budget.libraries)
        folder = target.cache or work_folder(writable_path(target.output))
        return self._plan(data, settings, budget, folder), status

    def _plan(self, data: Data, settings: S, budget: Budget, folder: Path) -> Plan[Run]:
        plan: Plan[Run] = plan_within(budget, lambda plan: self.fill(plan, data, settings))
        if not folders.is_remote(folder):
            plan.check_disk(folder)
        return plan

    def _run(
        self,
        settings: S,
        is_temporary: bool,
        job: Job,
        output: Output,
        sources: list[Source],
    ) -> None:
        assert job.folder is not None
        data, key = open_input(job, sources[len(self.results(settings)) :], settings.reading)
        plan = self._plan(data, settings, job.executor.budget, job.folder)
        job.executor.budget = budget = plan.budget
        if is_temporary and not budget.processes and (work := plan.disk_bytes) <= _SMALL:
            holding = replace(budget, reserved=budget.reserved + work)
            if holding.task >= max(stage.task_bytes for stage in plan.stages):
                job.executor.budget, job.folder = holding, None
        run = Run(job, data, key, output)
        plan.run(run)
        review(Result(Draft(self.kind, output.provenance, run.variables, run.axes)))
        for name, array in run.variables.items():
            output.store.write(name, array)
        for dim in sorted(
            run.axes, reverse=True
        ):  # Of two like-named annotations, the samples' wins.
            output.store.write_axis(dim, run.axes[dim])
        output.provenance["operator"] = plan.operator


def _budget(target: Target) -> Budget:
    resources = target.resources
    if target.cluster is not None:
        return queue_budget(resources, target.cluster)
    if not resources.scheduler:
        return local_budget(resources)
    with connect(resources) as executor:
        return executor.budget
