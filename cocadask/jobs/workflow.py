"""The three things to do with a command's plan: store its result, compute it, or only show it."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cocadask.analysis.options import Analysis
from cocadask.analysis.state import Run
from cocadask.data import Data
from cocadask.jobs.inputs import open_input
from cocadask.jobs.request import Request, Target
from cocadask.jobs.runner import Source, compute_dataset, write_store
from cocadask.options.declare import Options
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


@dataclass(frozen=True)
class Workflow:
    """A command that analyses a matrix: its kind of store, its plan, and the options that count."""

    kind: str
    fill: Callable[[Plan[Run], Data, Analysis], None]
    options: Callable[[Analysis], Sequence[Options]] = Analysis.sections

    def request(self, inputs: Sequence[Any], analysis: Analysis) -> Request:
        return Request(self.kind, expanded(inputs), self.options(analysis))

    def store(self, inputs: Sequence[Any], target: Target, analysis: Analysis) -> None:
        write_store(self.request(inputs, analysis), target, partial(self._run, analysis, False))

    def compute(
        self, inputs: Sequence[Any], resources: Resources, analysis: Analysis
    ) -> "xr.Dataset":
        request = self.request(inputs, analysis)
        return compute_dataset(request, resources, partial(self._run, analysis, True))

    def dry_run(
        self, inputs: Sequence[str], target: Target, analysis: Analysis
    ) -> tuple[Plan[Run], Status]:
        """The plan, without its work. Files are read, since that gives their shape."""
        request = self.request(inputs, analysis)
        inputs = request.sources
        for file in request.inputs[len(inputs) :]:
            InputFile.at(file)  # A mistyped path should not wait for a long read.
        status = request.status_at(target)
        with tempfile.TemporaryDirectory() as scratch:
            job = Job(Threads(local_budget(replace(target.resources, workers=None))), Path(scratch))
            data, _ = open_input(job, [Source(source, "") for source in inputs], analysis.reading)
        budget = replace(_budget(target), libraries=job.executor.budget.libraries)
        folder = target.cache or work_folder(writable_path(target.output))
        return self._plan(data, analysis, budget, folder), status

    def _plan(self, data: Data, analysis: Analysis, budget: Budget, folder: Path) -> Plan[Run]:
        plan: Plan[Run] = plan_within(budget, lambda plan: self.fill(plan, data, analysis))
        if not folders.is_remote(folder):
            plan.check_disk(folder)
        return plan

    def _run(
        self,
        analysis: Analysis,
        is_temporary: bool,
        job: Job,
        output: Output,
        sources: list[Source],
    ) -> None:
        assert job.folder is not None
        data, key = open_input(job, sources, analysis.reading)
        plan = self._plan(data, analysis, job.executor.budget, job.folder)
        job.executor.budget = budget = plan.budget
        if is_temporary and not budget.processes and (work := plan.disk_bytes) <= _SMALL:
            holding = replace(budget, reserved=budget.reserved + work)
            if holding.task >= max(stage.task_bytes for stage in plan.stages):
                job.executor.budget, job.folder = holding, None
        run = Run(job, data, key, output)
        plan.run(run)
        for name, array in run.variables.items():
            output.store.write(name, array)
        if "scores" in run.variables:
            output.store.write_axis("sample", data.samples)
        output.store.write_axis("feature", run.prepared.data.features.take(run.kept.positions))
        output.provenance["operator"] = plan.operator


def _budget(target: Target) -> Budget:
    resources = target.resources
    if target.cluster is not None:
        return queue_budget(resources, target.cluster)
    if not resources.scheduler:
        return local_budget(resources)
    with connect(resources) as executor:
        return executor.budget
