"""Passes over the features of several studies: which vary the most, and what each study lacks."""

from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np

from cocadask.data import Array, Floats, Indices, Mask, Matrix
from cocadask.kernels.codes import FAULTS
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.spread import above_trend, percentiles, scale_of
from cocadask.kernels.strata import Strata, moments_within
from cocadask.planning.costs import Cost, Problem, StageCost
from cocadask.runtime.job import Job, Record, joined
from cocadask.solvers.panels import spans
from cocadask.stages.blocks import read, split
from cocadask.stages.columns import Columns
from cocadask.stages.survey import Survey, statistics
from cocadask.store.sparse import SparseChunks

_MOMENTS = 2**20  # Pairs of a feature and a study that a task ranks.
_STEPS = 2**24  # Of a percentile. As integers, sums do not depend on their order.


class Spread(NamedTuple):
    percentile: Floats  # Of each usable feature's deviation in a study, averaged by samples.
    scales: Indices  # For each study, into SCALES.


class Gaps(NamedTuple):
    n_absent: int  # Missing values of analysed features that are due to a study lacking them.
    n_lacked: Indices  # For each study: the analysed features that it lacks,
    n_cost: Indices  # and the dropped ones that the other studies cover well enough.


def survey_cost(problem: Problem, n_studies: int) -> Cost:
    d = problem.source.n_features
    step = _studies_at_a_time(d, n_studies)
    stage = StageCost("spread", ceil(n_studies / step), 32 * d * step + 100 * d, 8 * d * n_studies)
    return problem.by_blocks("survey", d, 0) + Cost(lambda _: [stage], stage.task_bytes)


def survey_within(
    job: Job, columns: Columns, estimator: Estimator, by_trend: Mask
) -> tuple[Survey, Spread]:
    """`by_trend` says which studies are of counts."""
    assert columns.strata is not None
    d, sizes = columns.n_features, columns.strata.sizes
    step = _studies_at_a_time(d, len(sizes))
    with job.stage("survey", columns.key, estimator.key, layout=[columns.width]) as stage:
        (width,) = stage.layout
        # A study's means lie beside its deviations.
        array = stage.array((d, 2 * len(sizes)), np.float32, (width, 2 * step))
        records = stage.map(partial(_survey_block, columns, estimator, array), spans(d, width))
    found = Survey(np.arange(d), **joined(records))
    with job.stage("spread", stage.key, by_trend) as stage:
        task = partial(_rank_spread, array, found.usable, sizes, by_trend)
        records = stage.map(task, spans(len(sizes), step))
    total, weight = (sum(record[name] for record in records) for name in ("total", "weight"))
    scales = np.concatenate([record["scales"] for record in records])
    return found, Spread(total / np.maximum(weight, 1) / _STEPS, scales)


def find_gaps(job: Job, columns: Columns, analysed: Indices, uncovered: Indices) -> Gaps:
    """Give the analysed features that have missing values, and those that were dropped for them."""
    assert columns.strata is not None
    features, totals = np.union1d(analysed, uncovered), np.zeros((2, columns.strata.count), np.intp)
    if len(features):
        with job.stage(
            "coverage", columns.key, analysed, uncovered, layout=[columns.width]
        ) as stage:
            blocks = [(part, np.isin(part, analysed)) for part in split(features, *stage.layout)]
            totals += sum(r["counts"] for r in stage.map(partial(_count_gaps, columns), blocks))
    return Gaps(int(totals[0] @ columns.strata.sizes), *totals)


def _studies_at_a_time(n_features: int, n_studies: int) -> int:
    return min(max(1, _MOMENTS // n_features), n_studies)


def _survey_block(columns: Columns, estimator: Estimator, array: Matrix, where: slice) -> Record:
    assert columns.strata is not None
    features = np.arange(where.start, where.stop)
    if not (found := _from_non_zeros(columns, columns.strata, features)):
        values = columns.read(features)
        record = statistics(values, estimator, columns.most_missing, with_deviation=False)
        found = record, moments_within(values, columns.strata)
    record, moments = found
    is_flat = ~(moments[1] > 0).any(axis=1) & (record["faults"] == 0)
    if estimator.takes_infinities and is_flat.any():  # It may vary between -inf and one value.
        is_flat[is_flat] = ~np.isinf(columns.read(features[is_flat])).any(axis=1)
    record["faults"][is_flat] = FAULTS.index("constant")
    with np.errstate(over="ignore"):
        array[where] = np.moveaxis(moments, 0, -1).reshape(len(features), -1).astype(np.float32)
    return record


def _from_non_zeros(
    columns: Columns, strata: Strata, features: Indices
) -> tuple[Record, Floats] | None:
    """The same for sparse features of plain numbers, without making them dense."""
    if not isinstance(columns.values, SparseChunks):
        return None
    sums = np.zeros((3, len(features), strata.count))
    for part in columns.values.parts(features):
        block = columns.values.read(features[part])
        block = block if columns.samples is None else block[columns.samples]
        values, shape = block.data.astype(np.float64), (block.shape[1], strata.count)
        if not (np.abs(values) < 1e30).all():
            return None
        cells = np.repeat(np.arange(shape[0]) * shape[1], np.diff(block.indptr))
        cells += strata.labels[block.indices]
        for total, terms in zip(sums, (values != 0, values, values**2), strict=True):
            total[part] = np.bincount(cells, terms, shape[0] * shape[1]).reshape(shape)
    if (10 * sums[0] > 9 * strata.sizes).any():  # Without zeros, the variance below may cancel.
        return None
    mean, counts = sums[1] / strata.sizes, sums[0].sum(axis=1).astype(np.intp)
    unknown, none = np.full(len(features), np.nan), np.zeros(len(features), np.intp)
    record = {"n_missing": none, "faults": none.copy(), "n_untied": counts}
    moments = np.array([mean, np.sqrt(sums[2] / strata.sizes - mean**2)])
    return record | {"mean": unknown, "deviation": unknown}, moments


def _rank_spread(
    array: Matrix, usable: Indices, sizes: Indices, by_trend: Mask, studies: slice
) -> Record:
    moments = read(array, usable, slice(2 * studies.start, 2 * studies.stop)).T
    total, weight = np.zeros((2, len(usable)), np.int64)
    scales = np.zeros(studies.stop - studies.start, np.intp)
    for i, (size, is_counts) in enumerate(zip(sizes[studies], by_trend[studies], strict=True)):
        mean, deviation = moments[2 * i : 2 * i + 2]
        is_measured, varies = ~np.isnan(deviation), deviation > 0
        if not varies.any():
            continue
        spread: Array = np.where(varies, deviation, -np.inf)
        if is_counts:
            spread[varies] = above_trend(mean[varies], deviation[varies])
        else:
            scales[i] = scale_of(mean[varies], deviation[varies])
        total[is_measured] += size * (_STEPS * percentiles(spread[is_measured])).astype(np.int64)
        weight[is_measured] += size
    return {"total": total, "weight": weight, "scales": scales}


def _count_gaps(columns: Columns, block: tuple[Indices, Mask]) -> Record:
    assert columns.strata is not None
    (features, is_analysed), sizes = block, columns.strata.sizes
    missing = columns.strata.sums(np.isnan(columns.read(features)))
    elsewhere = (missing.sum(axis=1, keepdims=True) - missing)[~is_analysed]
    is_covered = elsewhere <= columns.most_missing * (columns.n_samples - sizes)
    return {
        "counts": np.array([(missing[is_analysed] == sizes).sum(axis=0), is_covered.sum(axis=0)])
    }
