"""One pass over all features: which are usable, and which vary the most."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cocadask.data import Array, Floats, Indices, Mask
from cocadask.kernels.codes import MAX_MISSING_SHARE, census, n_tied
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.moments import moments, reduce_runs
from cocadask.kernels.spread import above_trend
from cocadask.runtime.executor import Executor
from cocadask.runtime.job import Job, Record, joined
from cocadask.stages.blocks import split
from cocadask.stages.columns import Columns
from cocadask.store.sparse import SparseChunks

# Deviations from non-zeros alone agree with those of dense values to well within this share.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Survey:
    """What one pass found about some features of the input."""

    positions: Indices  # Their columns in the input.
    n_missing: Indices
    faults: Indices  # Into FAULTS: 0 for a usable feature.
    n_untied: Indices  # Values other than the most common one, if that is nearly all of them.
    mean: Floats  # NaN unless it was asked for,
    deviation: Floats  # and so is this.

    @property
    def usable(self) -> Indices:
        return np.flatnonzero(self.faults == 0)

    def are_tied(self, n_samples: int) -> Mask:
        """Whether so few samples differ from the rest that they make a feature's correlations.

        A gene that is seen in a hundredth of many thousand cells is sound, and one that is seen in
        two of twelve samples is not.
        """
        n_observed = n_samples - self.n_missing
        few = np.minimum(np.maximum(2, n_observed // 10), np.maximum(10, n_observed // 200))
        return np.asarray((self.n_untied <= few) & (4 * self.n_untied <= n_observed))

    def take(self, rows: Indices) -> "Survey":
        return Survey(*(column[rows] for column in vars(self).values()))


def survey(job: Job, columns: Columns, estimator: Estimator) -> Survey:
    """Count missing values, and find the mean and the standard deviation, of every feature."""
    with job.stage("survey", columns.key, estimator.key, layout=[columns.width]) as stage:
        if isinstance(columns.values, SparseChunks):
            task, blocks = _survey_sparse, columns.values.strips()
        else:
            task, blocks = _survey_block, split(np.arange(columns.n_features), *stage.layout)
        records = stage.map(partial(task, columns, estimator), blocks)
    return Survey(np.arange(columns.n_features), **joined(records))


def most_variable(
    executor: Executor, columns: Columns, found: Survey, top: int, by_trend: bool
) -> Indices:
    """The positions of the usable features of highest deviation. The first wins a tie.

    The deviation of counts depends on their mean, so there it is measured above that trend. Sparse
    and dense input give the same features, although their deviations differ by rounding.
    """
    usable = found.usable
    deviation: Array = found.deviation[usable]
    if by_trend:
        deviation = above_trend(found.mean[usable], deviation)
    elif isinstance(columns.values, SparseChunks) and top < len(usable):
        last = np.partition(deviation, -top)[-top]
        if (is_close := np.abs(deviation - last) <= _ROUNDING * last).sum() > 1:
            blocks = split(usable[is_close], columns.width)
            deviation[is_close] = np.concatenate(executor.map(partial(_deviation, columns), blocks))
    return found.positions[np.sort(usable[np.argsort(-deviation, kind="stable")[:top]])]


def statistics(
    values: Array, estimator: Estimator, most_missing: float, with_deviation: bool
) -> Record:
    n_missing, faults = census(values, estimator.takes_infinities, most_missing)
    mean, deviation = moments(values) if with_deviation else np.full((2, len(values)), np.nan)
    n_untied = values.shape[1] - n_missing - n_tied(values)
    counts = {"n_missing": n_missing, "faults": faults, "n_untied": n_untied}
    return {**counts, "mean": mean, "deviation": deviation}


def _deviation(columns: Columns, features: Indices) -> Floats:
    return moments(columns.read(features))[1]


def _survey_block(columns: Columns, estimator: Estimator, features: Indices) -> Record:
    return statistics(columns.read(features), estimator, MAX_MISSING_SHARE, with_deviation=True)


def _survey_sparse(columns: Columns, estimator: Estimator, features: Indices) -> Record:
    """From running sums of the non-zeros, unless a feature hardly varies or is no plain number."""
    n, counts = columns.n_samples, columns.values.counts()[features].astype(np.intp)
    sums, squares = np.zeros((2, len(features)))
    with np.errstate(all="ignore"):
        for stored, _, sizes in columns.values.stream(features):
            values = stored.astype(np.float64, copy=False)
            sums += reduce_runs(np.add, values, sizes, 0.0)
            squares += reduce_runs(np.add, np.square(values), sizes, 0.0)
        mean = sums / n
        deviation = np.sqrt(squares / n - mean**2)
    record = {
        "n_missing": np.zeros_like(counts),
        "faults": (counts == 0).astype(np.intp),
        "n_untied": counts,
        "mean": mean,
        "deviation": deviation,
    }
    is_plain = (deviation > np.maximum(np.abs(mean) / 4, 1e-100)) & (deviation < 1e100)
    for rows in split(np.flatnonzero(~is_plain & (counts > 0)), columns.width):
        for name, values in _survey_block(columns, estimator, features[rows]).items():
            record[name][rows] = values
    return record
