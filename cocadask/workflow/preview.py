"""The plan of a job, without its work: `--dry-run`."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from cocadask.engine.budget import Budget
from cocadask.engine.connect import connect, local_budget, queue_budget
from cocadask.engine.executor import Threads
from cocadask.engine.forecast import Forecast
from cocadask.engine.job import Job
from cocadask.options.analysis import Analysis
from cocadask.readers.input_file import InputFile
from cocadask.store.location import writable_path
from cocadask.store.output import existing_store, work_folder
from cocadask.workflow.admission import WorkOf, admit, correlation_work, fit_work
from cocadask.workflow.groups import choose_groups
from cocadask.workflow.inputs import open_input
from cocadask.workflow.produce import Source, Target


def preview(inputs: Sequence[str], target: Target, analysis: Analysis, solves: bool) -> Forecast:
    """Plan a fit, or only its correlation matrix. Files are read, since that gives their shape."""
    existing_store(target.output, inputs)
    for file in (file for group in analysis.groups() for file in group.files()):
        InputFile.at(file)  # A mistyped path should not wait for a long read.
    with tempfile.TemporaryDirectory() as scratch:
        job = Job(Threads(local_budget(replace(target.resources, workers=None))), Path(scratch))
        data, _ = open_input(job, [Source(source, "") for source in inputs], analysis.reading)
    work_of: WorkOf = correlation_work
    if solves:
        groups = (
            choose_groups(data.samples, analysis).members if analysis.grouping.group_by else [0]
        )
        work_of = partial(fit_work, n_groups=len(groups), presents=bool(target.cache))
    folder = target.cache or work_folder(writable_path(target.output))
    budget = replace(_budget(target), libraries=job.executor.budget.libraries)
    return admit(data, analysis, work_of, budget, folder)


def _budget(target: Target) -> Budget:
    resources = target.resources
    if target.cluster is not None:
        return queue_budget(resources, target.cluster)
    if not resources.scheduler:
        return local_budget(resources)
    with connect(resources) as executor:
        return executor.budget
