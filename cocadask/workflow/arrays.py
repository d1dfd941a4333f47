"""Array in, array out: by the blocked stages in memory, or as a lazy Dask array."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cocadask.analysis.selection import require_samples
from cocadask.data import Array, Data, Floats, Matrix
from cocadask.kernels.estimators.base import Estimator
from cocadask.options.resources import Resources
from cocadask.runtime.connect import active_client, local_budget
from cocadask.runtime.executor import Threads
from cocadask.runtime.job import Job
from cocadask.solvers.panels import spans
from cocadask.stages.columns import Columns, by_columns
from cocadask.stages.correlate import correlate
from cocadask.stages.encode import encode_features, warn_of_unusable


def map_features(kernel: Callable[[Array], Floats], values: Matrix) -> Matrix:
    """Apply a kernel, which maps a features x samples block to one of floats, to every feature."""
    if not _runs_here(values):
        from cocadask.stages import lazy

        return _like_input(values, lazy.map_features(kernel, lazy.by_features(values)))
    job = _job_in_memory()
    columns = by_columns(job, values, "")
    result = np.empty(values.shape[::-1])
    blocks = spans(columns.n_features, columns.width)
    job.executor.map(partial(_fill, result, kernel, columns), blocks)
    return result.T


def correlation(data: Data, estimator: Estimator) -> Matrix:
    """The correlation of all features, with NaN for unusable ones."""
    values = data.values
    require_samples(values.shape[0])
    if not _runs_here(values):
        from cocadask.stages import lazy

        blocks = lazy.by_features(values)
        return _like_input(values, lazy.correlation(blocks, data.features.names, estimator))
    job = _job_in_memory()
    everything = np.arange(values.shape[1])
    codes, found = encode_features(job, by_columns(job, values, ""), everything, estimator)
    warn_of_unusable(found.faults, data.features.names, "given NaN")
    return correlate(job, replace(codes, rows=everything))


def _runs_here(values: Matrix) -> bool:
    return isinstance(values, np.ndarray) and active_client() is None


def _like_input(values: Matrix, result: Matrix) -> Matrix:
    return result.compute() if isinstance(values, np.ndarray) else result


def _job_in_memory() -> Job:
    return Job(Threads(local_budget(Resources())), stages=None)


def _fill(
    result: Floats, kernel: Callable[[Array], Floats], columns: Columns, where: slice
) -> None:
    result[where] = kernel(columns.read(np.arange(where.start, where.stop)))
