"""Refuse at once a job that cannot fit in memory or on disk."""

import shutil
from pathlib import Path

import numpy as np

from cocadask.engine import plan
from cocadask.engine.forecast import Forecast, Work, forecast
from cocadask.engine.job import Job
from cocadask.errors import InputError
from cocadask.options.features import Features
from cocadask.options.model import Model
from cocadask.options.resources import Strategy, format_bytes
from cocadask.store import folders
from cocadask.workflow.selection import require_samples


def correlation_work(shape: plan.Shape, features: Features) -> Work:
    require_samples(shape.n_samples)
    return Work(shape, min(features.top or shape.n_features, shape.n_features))


def fit_work(shape: plan.Shape, features: Features, model: Model, strategy: Strategy) -> Work:
    size = correlation_work(shape, features).size
    model.check_size(size)
    n_selected = np.sum([model.sparsity_of(i, size) for i in range(model.n_components)])
    free = strategy.matrix == "free"
    if strategy.matrix == "auto" and not model.dense_options:
        free = plan.prefers_free(shape.n_samples, size)
    extra = dense_bytes(model, size)
    if "spca" in (model.solver, model.init):  # The columns of its working set, as it changes.
        extra += 3 * 8 * size * min(size, 2 * model.sparsity_of(0, size) + 64)
    return Work(shape, size, model.n_components, min(int(n_selected), size), free, extra)


def dense_bytes(model: Model, size: int) -> int:
    """Memory for the methods that hold the whole matrix. Refuses a size that is beyond them."""
    if not model.dense_options:
        return 0
    from cocadask.solvers import psd, relaxation

    methods = [psd if name == "psd" else relaxation for name in model.dense_options]
    for method in methods:
        method.check_size(size)
    return int(max(method.working_bytes(size) for method in methods)) + 2 * 8 * size**2


def admit(job: Job, work: Work) -> None:
    """Check that the work fits, and share the job's memory out for it."""
    expected = forecast(work, job.executor.budget)
    if job.folder is not None:
        check_disk(expected, job.folder)
    job.executor.budget = expected.budget


def check_disk(expected: Forecast, folder: Path) -> None:
    if folders.is_remote(folder):
        return
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    available = shutil.disk_usage(existing).free
    if expected.disk_bytes > available:  # An earlier attempt may have written some of it.
        available += sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
    if expected.disk_bytes > available:
        work = expected.work
        smaller = "--matrix free" if work.n_components and not work.free else "--top"
        raise InputError(
            f"This job needs {format_bytes(expected.disk_bytes)} of disk in {existing}, which has "
            f"{format_bytes(available)} free. Make room, choose another output path, or use "
            f"{smaller}."
        )
