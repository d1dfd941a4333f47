"""Sums over all features of each sample, which tell of its quality and its depth.

Fixed runs of features are added up one by one, and then the runs, so that neither the size of a
block nor the zeros of sparse input change a bit.
"""

from functools import partial, reduce
from math import ceil
from typing import NamedTuple

import numpy as np

from cocadask.data import Array, Floats, Indices, Matrix
from cocadask.kernels.ranks import CACHED_VALUES
from cocadask.planning import sizes
from cocadask.planning.budget import Budget
from cocadask.planning.costs import Cost, StageCost
from cocadask.runtime.job import Job, Record, joined
from cocadask.solvers.panels import spans
from cocadask.stages.blocks import split
from cocadask.stages.columns import Columns
from cocadask.store.sparse import SparseChunks

_TASK_VALUES, _MOST_TASKS = 2**24, 32


class SampleSums(NamedTuple):
    n_missing: Floats  # Or infinite.
    n_seen: Floats  # Other values that are not 0.
    total: Floats
    squares: Floats

    def moments(self, n_features: int) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            n_known = n_features - self.n_missing
            mean = self.total / n_known
            return mean, np.sqrt((self.squares / n_known - mean**2).clip(0))


def sums_cost(name: str, shape: sizes.Shape) -> Cost:
    n, tasks = shape.n_samples, len(_runs(shape.n_samples, shape.n_features))
    if shape.band_values is not None:
        bands = ceil((shape.n_stored or 1) / max(shape.band_values, 1))
        stage = StageCost(name, bands, 48 * shape.band_values + 16 * tasks * min(n, 2**16), 32 * n)
        return Cost(lambda _: [stage], stage.task_bytes, kept=16 * n, working=64 * n)

    def stages(budget: Budget) -> list[StageCost]:
        memory = sizes.block_bytes(shape, sizes.block_width(shape, budget))
        return [StageCost(name, tasks, memory, 32 * n * tasks)]

    return Cost(stages, sizes.block_bytes(shape, 1), kept=16 * n, working=64 * n)


def sum_samples(job: Job, name: str, columns: Columns) -> SampleSums:
    n, runs = columns.n_samples, _runs(columns.n_samples, columns.n_features)
    with job.stage(name, columns.key) as stage:
        if isinstance(matrix := columns.values, SparseChunks):
            task = partial(_sum_band, matrix, columns.stored(np.arange(columns.n_features)), runs)
            sums = joined(stage.map(task, matrix.bands))
            samples = slice(None) if columns.samples is None else columns.samples
            return SampleSums(**{name: values[samples] for name, values in sums.items()})
        array = stage.array((4 * len(runs), n), np.float64, (4, n))
        places = spans(4 * len(runs), 4)
        stage.map(partial(_sum_run, columns, array), list(zip(places, runs, strict=True)))
        return SampleSums(*reduce(np.add, (array[place] for place in places)))


def _runs(n_samples: int, n_features: int) -> list[slice]:
    tasks = min(ceil(n_samples * n_features / _TASK_VALUES), _MOST_TASKS)
    return spans(n_features, ceil(n_features / tasks))


@np.errstate(over="ignore")
def _sum_run(columns: Columns, array: Matrix, task: tuple[slice, slice]) -> Record:
    place, run = task
    features, sums = np.arange(run.start, run.stop), np.zeros((4, columns.n_samples))
    first = columns.width - run.start % columns.width  # So that no chunk is read twice.
    for some in (features[:first], *split(features[first:], columns.width)):
        block = columns.read(some)
        for rows in spans(len(block), max(1, CACHED_VALUES // columns.n_samples)):
            _add(block[rows].astype(np.float64), sums)
    array[place] = sums
    return {}


@np.errstate(over="ignore")
def _sum_band(matrix: SparseChunks, features: Indices, runs: list[slice], band: slice) -> Record:
    from scipy.sparse import csc_array

    block = matrix.read(features, band)
    n, values = block.shape[0], block.data.astype(np.float64, copy=False)
    # Each run gets rows of its own, and a product with ones adds one column after another.
    sizes = np.diff(block.indptr[[0, *(run.stop for run in runs)]])
    rows = block.indices + np.repeat(np.arange(0, len(runs) * n, n, dtype=np.int32), sizes)
    by_run = csc_array((values, rows, block.indptr), (len(runs) * n, len(features)))

    def added(terms: Array) -> Floats:
        by_run.data = terms.astype(np.float64, copy=False)
        return np.asarray(reduce(np.add, (by_run @ np.ones(len(features))).reshape(-1, n)))

    n_missing = np.zeros(n)
    if not (is_known := np.isfinite(values)).all():
        n_missing, values = added(~is_known), np.where(is_known, values, 0)
    sums = n_missing, added(values != 0), added(values), added(np.square(values, out=values))
    return SampleSums(*sums)._asdict()


def _add(values: Floats, sums: Floats) -> None:
    if not (is_known := np.isfinite(values)).all():
        sums[0] += np.count_nonzero(~is_known, axis=0)
        values[~is_known] = 0
    sums[1] += len(values) if values.all() else np.count_nonzero(values, axis=0)
    for total, terms in zip(sums[2:], (values, values**2), strict=True):
        terms[0] += total
        np.add.reduce(terms, axis=0, out=total)  # It adds one row after another.
