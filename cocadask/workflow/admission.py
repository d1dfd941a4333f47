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
    free = is_free(strategy, shape.n_samples, size)
    return Work(shape, size, model.n_components, min(int(n_selected), size), free)


def is_free(strategy: Strategy, n_samples: int, size: int) -> bool:
    if strategy.matrix == "auto":
        return plan.prefers_free(n_samples, size)
    return strategy.matrix == "free"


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
