"""A few features in a few samples, as small integers that a heatmap can be drawn from."""

from functools import partial

import numpy as np

from cocadask.data import Array, Indices, Matrix
from cocadask.kernels.codes import missing_mask
from cocadask.kernels.normal_scores import normal_scores
from cocadask.kernels.ranks import centred_ranks
from cocadask.planning import sizes
from cocadask.planning.costs import Cost, StageCost
from cocadask.runtime.job import Job, Record, joined
from cocadask.solvers.panels import spans
from cocadask.stages.blocks import read, split
from cocadask.stages.encode import Codes

STEPS = 32  # Of the integers, in one standard deviation.


def excerpt_cost(n_samples: int, most_features: int, most_samples: int) -> Cost:
    size = most_features * min(most_samples, n_samples)
    tasks = len(spans(most_features, _width(n_samples)))
    stage = StageCost("heatmap", tasks, sizes.SCORE_BYTES, size)
    return Cost(lambda budget: [stage], sizes.SCORE_BYTES, kept=3 * size)


def excerpt(job: Job, codes: Codes, features: Indices, samples: Indices) -> Array:
    """Features x samples normal scores among these samples, times STEPS. Both are in rising order.

    Every estimator's codes keep the order of the values, and are quicker to read than those.
    """
    rows = codes.rows[features]
    with job.stage("heatmap", codes.key, rows, samples) as stage:
        task = partial(_excerpt_block, codes.array, codes.shape.band, samples)
        return joined(stage.map(task, split(rows, _width(codes.shape.n_samples))))["values"]


def among_themselves(values: Array) -> Array:
    """The normal scores of each row, with 0 for NaN."""
    n_observed = np.count_nonzero(~np.isnan(values), axis=1)
    return normal_scores(centred_ranks(values), n_observed, values.shape[1])


def _width(n_samples: int) -> int:
    return max(16, sizes.SCORE_VALUES // (2 * n_samples))


def _excerpt_block(codes: Matrix, band: int, samples: Indices, rows: Indices) -> Record:
    values = np.empty((len(rows), len(samples)))
    for where in spans(codes.shape[1], band):
        first, last = np.searchsorted(samples, [where.start, where.stop])
        if first < last:
            part = read(codes, rows, where)[:, samples[first:last] - where.start]
            missing = missing_mask(part)
            values[:, first:last] = part if missing is None else np.where(missing, np.nan, part)
    scores = among_themselves(values)
    scores *= STEPS
    return {"values": np.rint(scores, out=scores).astype(np.int8)}
