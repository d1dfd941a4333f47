"""The plan of a job, without its work: `--dry-run`."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from cocadask.analysis.groups import choose_groups
from cocadask.analysis.options import Analysis
from cocadask.jobs.inputs import open_input
from cocadask.jobs.request import Fate, Request, Target, fate_of_output
from cocadask.jobs.runner import Source
from cocadask.planning.budget import Budget
from cocadask.planning.limits import WorkOf, admit, correlation_work, fit_work, tune_work
from cocadask.planning.plan import Forecast
from cocadask.prepare.pipeline import recipe_of
from cocadask.readers.input_file import InputFile
from cocadask.runtime.connect import connect, local_budget, queue_budget
from cocadask.runtime.executor import Threads
from cocadask.runtime.job import Job
from cocadask.store.location import writable_path
from cocadask.store.output import work_folder


def preview(
    kind: str, inputs: Sequence[str], target: Target, analysis: Analysis
) -> tuple[Forecast, Fate]:
    """Plan a job that makes this kind of store. Files are read, since that gives their shape."""
    for file in (file for group in analysis.groups() for file in group.files()):
        InputFile.at(file)  # A mistyped path should not wait for a long read.
    fate, _ = fate_of_output(Request(kind, inputs, analysis.groups()), target)
    with tempfile.TemporaryDirectory() as scratch:
        job = Job(Threads(local_budget(replace(target.resources, workers=None))), Path(scratch))
        data, _ = open_input(job, [Source(source, "") for source in inputs], analysis.reading)
    work_of: WorkOf = tune_work if kind == "tune" else correlation_work
    if kind == "fit":
        groups = (
            choose_groups(data.samples, analysis).members if analysis.grouping.group_by else [0]
        )
        work_of = partial(fit_work, n_groups=len(groups), presents=bool(target.check_report))
    folder = target.cache or work_folder(writable_path(target.output))
    budget = replace(_budget(target), libraries=job.executor.budget.libraries)
    recipe = recipe_of(data, analysis.preparation)
    return admit(data, recipe, analysis, work_of, budget, folder), fate


def _budget(target: Target) -> Budget:
    resources = target.resources
    if target.cluster is not None:
        return queue_budget(resources, target.cluster)
    if not resources.scheduler:
        return local_budget(resources)
    with connect(resources) as executor:
        return executor.budget
