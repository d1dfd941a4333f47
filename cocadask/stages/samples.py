"""Sums over all features of each sample, which tell of its quality and its depth.

Each task adds up a fixed run of features one by one, so that neither the size of a block nor the
zeros of sparse input change a bit.
"""

from functools import partial, reduce
from math import ceil
from typing import NamedTuple

import numpy as np

from cocadask.data import Floats, Matrix
from cocadask.kernels.ranks import CACHED_VALUES
from cocadask.planning import sizes
from cocadask.planning.budget import Budget
from cocadask.planning.costs import Cost, StageCost
from cocadask.runtime.job import Job, Record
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

    def stages(budget: Budget) -> list[StageCost]:
        memory = sizes.block_bytes(shape, sizes.block_width(shape, budget))
        return [StageCost(name, tasks, memory, 32 * n * tasks)]

    return Cost(stages, sizes.block_bytes(shape, 1), kept=16 * n, working=64 * n)


def sum_samples(job: Job, name: str, columns: Columns) -> SampleSums:
    n, runs = columns.n_samples, _runs(columns.n_samples, columns.n_features)
    with job.stage(name, columns.key) as stage:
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
    if isinstance(matrix := columns.values, SparseChunks):
        for part in matrix.parts(features):
            block = matrix.read(features[part])
            block = block if columns.samples is None else block[columns.samples]
            values = np.where(is_known := np.isfinite(block.data), block.data, 0).astype(np.float64)
            for total, terms in zip(sums, (~is_known, values != 0, values, values**2), strict=True):
                np.add.at(total, block.indices, terms.astype(np.float64, copy=False))
    else:
        first = columns.width - run.start % columns.width  # So that no chunk is read twice.
        for some in (features[:first], *split(features[first:], columns.width)):
            block = columns.read(some)
            for rows in spans(len(block), max(1, CACHED_VALUES // columns.n_samples)):
                _add(block[rows].astype(np.float64), sums)
    array[place] = sums
    return {}


def _add(values: Floats, sums: Floats) -> None:
    if not (is_known := np.isfinite(values)).all():
        sums[0] += np.count_nonzero(~is_known, axis=0)
        values[~is_known] = 0
    sums[1] += len(values) if values.all() else np.count_nonzero(values, axis=0)
    for total, terms in zip(sums[2:], (values, values**2), strict=True):
        terms[0] += total
        np.add.reduce(terms, axis=0, out=total)  # It adds one row after another.
