"""The plan of a job, without its work: `--dry-run`."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from cocadask.engine.budget import Budget
from cocadask.engine.columns import shape_of
from cocadask.engine.connect import connect, local_budget
from cocadask.engine.executor import Threads
from cocadask.engine.forecast import Forecast, forecast
from cocadask.engine.job import Job
from cocadask.options.analysis import Analysis
from cocadask.options.resources import Resources
from cocadask.store.location import writable_path
from cocadask.store.output import existing_store
from cocadask.workflow.admission import check_disk, correlation_work, fit_work
from cocadask.workflow.inputs import open_input
from cocadask.workflow.produce import Source, Target


def preview(inputs: Sequence[str], target: Target, analysis: Analysis, solves: bool) -> Forecast:
    """Plan a fit, or only its correlation matrix. Files are read, since that gives their shape."""
    existing_store(target.output, inputs)
    features = analysis.features
    with tempfile.TemporaryDirectory() as folder:
        job = Job(Threads(local_budget(target.resources)), Path(folder))
        data, _ = open_input(job, [Source(source, "") for source in inputs], analysis.reading)
        shape = shape_of(data.values, features.estimator)
    if solves:
        work = fit_work(shape, features, analysis.model, analysis.strategy)
    else:
        work = correlation_work(shape, features)
    expected = forecast(work, _budget(target.resources))
    check_disk(expected, Path(f"{writable_path(target.output)}.partial"))
    return expected


def _budget(resources: Resources) -> Budget:
    if not resources.scheduler:
        return local_budget(resources)
    with connect(resources) as executor:
        return executor.budget
