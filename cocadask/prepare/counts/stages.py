"""Normalise counts. A size factor needs a whole sample, and the input is read by features.

So one stage copies blocks of features into bands of samples, and the next normalises each band.
Sparse counts can be read either way, and are divided by their size factors whenever they are read.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from cocadask.data import Array, Floats, Indices, Mask, Matrix
from cocadask.kernels.counts import normalised, row_sums, size_factors
from cocadask.kernels.moments import reduce_runs
from cocadask.planning import preparation_sizes
from cocadask.runtime.job import Job, Record, joined
from cocadask.solvers.panels import spans
from cocadask.stages.blocks import split
from cocadask.stages.columns import Columns, feature_runs
from cocadask.store.sparse import SparseChunks

_SORTED = 2**18  # Values whose size factors are found at a time.
WORKING_BYTES = 6 * 8 * _SORTED


class Reference(NamedTuple):
    """What size factors rest on: the features of a fit, in its order."""

    rule: str
    positions: Indices  # In the input.
    levels: Floats  # Their geometric means, or for totals their means.
    kept: Mask
    absent: float = 0.0  # The sum of the levels of features that the input lacks.

    def factors(self, counts: Matrix) -> Floats:
        return size_factors(counts, self.levels, self.rule, self.absent)


def survey_counts(
    job: Job, columns: Columns, positions: Indices, least: float
) -> tuple[Matrix, str, dict[str, Array]]:
    """The features at `positions` in a form for `normalise`, a key to them, and what each holds.

    A feature is seen in a sample where it has a count, of at least `least`.
    """
    n, size = columns.n_samples, len(positions)
    width = preparation_sizes.block_width(n)
    rows = preparation_sizes.band_rows(n, size, size, job.executor.budget, WORKING_BYTES)
    with job.stage("counts", columns.key, positions, least, layout=[rows]) as stage:
        if isinstance(counts := columns.values, SparseChunks):
            runs = [run[np.isin(run, positions)] for run in feature_runs(columns, width)]
            records = stage.map(partial(_survey_sparse, counts, least), [r for r in runs if len(r)])
        else:
            counts = stage.array((size, n), columns.values.dtype, (width, *stage.layout))
            blocks = [(where, positions[where]) for where in spans(size, width)]
            records = stage.map(partial(_copy_block, columns, counts, least), blocks)
    return counts, stage.key, joined(records)


def normalise(job: Job, counts: Matrix, key: str, reference: Reference) -> tuple[Columns, Floats]:
    """The kept features after normalising, and each sample's size factor."""
    is_sparse = isinstance(counts, SparseChunks)
    n, size = counts.shape[0 if is_sparse else 1], len(reference.positions)
    width = preparation_sizes.block_width(n)
    rows = preparation_sizes.band_rows(n, size, size, job.executor.budget, WORKING_BYTES)
    with job.stage("normalise", key, reference, layout=[rows]) as stage:
        if is_sparse:
            task, bands = partial(_sparse_factors, counts, reference), counts.bands
        else:
            array = stage.array((n, int(reference.kept.sum())), np.float64, (*stage.layout, width))
            task, bands = (
                partial(_normalise_band, counts, array, reference),
                spans(n, *stage.layout),
            )
        factors = joined(stage.map(task, bands))["factors"]
    if is_sparse:
        array = counts.mapped(partial(_divided, factors), reference.positions[reference.kept])
    return Columns(array, width, stage.key), factors


def _copy_block(
    columns: Columns, counts: Matrix, least: float, block: tuple[slice, Indices]
) -> Record:
    where, positions = block
    counts[where] = values = columns.read(positions)
    is_positive, is_seen = values > 0, ~np.isnan(values)
    return {
        **_of_samples(is_positive.any(axis=0), values[is_positive]),
        "n_invalid": np.count_nonzero((values < 0) | (values == np.inf), axis=1),
        "n_seen": np.count_nonzero(is_positive & (values >= least), axis=1),
        "mean": row_sums(np.where(is_positive, values, 0)) / np.maximum(is_seen.sum(axis=1), 1),
        "geometric_mean": _geometric_means(values),
    }


def _survey_sparse(counts: SparseChunks, least: float, features: Indices) -> Record:
    block, n = counts.read(features), counts.shape[0]
    values, sizes = block.data, np.diff(block.indptr)
    is_positive, geometric = values > 0, np.zeros(len(sizes))
    for full in split(np.flatnonzero(sizes == n), preparation_sizes.block_width(n)):
        geometric[full] = _geometric_means(block[:, full].T.toarray())
    count = partial(reduce_runs, np.add, counts=sizes, empty=0)
    record = {
        **_of_samples(
            np.bincount(block.indices[is_positive], minlength=n) > 0, values[is_positive]
        ),
        "n_invalid": count((values < 0) | (values == np.inf)),
        "n_seen": count(is_positive & (values >= least)),
        "geometric_mean": geometric,
    }
    n_seen = np.maximum(n - count(np.isnan(values)), 1)
    block.data = np.where(is_positive, values, 0)
    return {**record, "mean": row_sums(block.T) / n_seen}


def _of_samples(has_counts: Matrix, positive: Array) -> Record:
    """A bit for each sample that has any count, and what tells counts from their logarithms."""
    n_whole = (
        np.count_nonzero(positive == np.rint(positive))
        if positive.dtype.kind == "f"
        else len(positive)
    )
    return {
        "has_counts": np.packbits(has_counts)[None],
        "greatest": np.array([positive.max(initial=0)], np.float64),
        "excess_of_fractions": np.array([len(positive) - 2 * n_whole]),
    }


def _geometric_means(values: Array) -> Floats:
    """Over the observed values. It is 0 for a feature that has a zero, or is mostly missing."""
    is_missing, means = np.isnan(values), np.zeros(len(values))
    n_seen = values.shape[1] - is_missing.sum(axis=1)
    used = ((values > 0) | is_missing).all(axis=1) & (2 * n_seen >= values.shape[1])
    means[used] = np.exp(np.nansum(np.log(values[used], dtype=np.float64), axis=1) / n_seen[used])
    return means


def _normalise_band(counts: Matrix, array: Matrix, reference: Reference, samples: slice) -> Record:
    band, order = counts[:, samples], np.argsort(np.argsort(reference.positions))
    parts = spans(band.shape[1], max(1, _SORTED // len(order)))
    factors = np.concatenate([reference.factors(band[order, part].T) for part in parts])
    divisors, rows = np.where(factors > 0, factors, 1), order[reference.kept]
    for where in spans(len(rows), preparation_sizes.block_width(array.shape[0])):
        array[samples, where] = normalised(band[rows[where]].T, divisors[:, None])
    return {"factors": factors}


def _sparse_factors(counts: SparseChunks, reference: Reference, samples: slice) -> Record:
    band = counts.read(reference.positions, samples).tocsr()
    dense_width = int(np.count_nonzero(reference.levels)) if reference.rule == "ratios" else 1
    parts = spans(band.shape[0], max(1, _SORTED // dense_width))
    return {"factors": np.concatenate([reference.factors(band[part]) for part in parts])}


def _divided(factors: Floats, values: Array, samples: Indices) -> Floats:
    return normalised(values, factors[samples])
