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
from cocadask.stages.columns import Columns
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
            records = stage.map(partial(_survey_sparse, counts, least), counts.strips(positions))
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
        **_of_samples(is_positive.any(axis=0), *_of_positive(values[is_positive])),
        "n_invalid": np.count_nonzero((values < 0) | (values == np.inf), axis=1),
        "n_seen": np.count_nonzero(is_positive & (values >= least), axis=1),
        "mean": row_sums(np.where(is_positive, values, 0)) / np.maximum(is_seen.sum(axis=1), 1),
        "geometric_mean": _geometric_means(values),
    }


def _survey_sparse(counts: SparseChunks, least: float, features: Indices) -> Record:
    n, has_counts = counts.shape[0], np.zeros(counts.shape[0], bool)
    n_invalid, n_seen, n_missing = np.zeros((3, len(features)), np.intp)
    (sums, geometric), greatest, excess = np.zeros((2, len(features))), 0.0, 0
    are_whole = True
    for stored, samples, sizes in counts.stream(features):
        count = partial(reduce_runs, np.add, counts=sizes, empty=0)
        if (is_positive := stored > 0).all():
            values = stored
            n_seen += count(stored >= least) if least else sizes
        else:
            n_seen += count(is_positive & (stored >= least))
            n_missing += count(np.isnan(stored))
            n_invalid += count(stored < 0)
            values, samples, sizes = stored[is_positive], samples[is_positive], count(is_positive)
        largest, fractions = _of_positive(values)
        if largest == np.inf:
            n_invalid += count(stored == np.inf)
        greatest, excess, has_counts[samples] = max(greatest, largest), excess + fractions, True
        if are_whole := are_whole and fractions == -len(values) and largest * n < 2**53:
            sums += reduce_runs(np.add, values, sizes, 0.0)
        else:  # The order matters, and is that of `row_sums`.
            np.add.at(sums, np.repeat(np.arange(len(sizes)), sizes), values.astype(np.float64))
    full = np.flatnonzero(counts.counts()[features] == n)
    for rows in split(full, preparation_sizes.block_width(n)):
        geometric[rows] = _geometric_means(counts.read(features[rows]).T.toarray())
    return {
        **_of_samples(has_counts, greatest, excess),
        "n_invalid": n_invalid,
        "n_seen": n_seen,
        "mean": sums / np.maximum(n - n_missing, 1),
        "geometric_mean": geometric,
    }


def _of_positive(values: Array) -> tuple[float, int]:
    """What tells counts from logarithms: the greatest, and by how many fractions are the most."""
    n_fractions = np.count_nonzero(values != np.rint(values)) if values.dtype.kind == "f" else 0
    return float(values.max(initial=0)), 2 * int(n_fractions) - len(values)


def _of_samples(has_counts: Matrix, greatest: float, excess_of_fractions: int) -> Record:
    return {
        "has_counts": np.packbits(has_counts)[None],
        "greatest": np.array([greatest]),
        "excess_of_fractions": np.array([excess_of_fractions]),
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
    band = counts.read(reference.positions, samples)
    if reference.rule == "total" and not np.isnan(band.data).any():  # No row is read by itself.
        return {"factors": reference.factors(band)}
    dense_width = int(np.count_nonzero(reference.levels)) if reference.rule == "ratios" else 1
    band, parts = band.tocsr(), spans(band.shape[0], max(1, _SORTED // dense_width))
    return {"factors": np.concatenate([reference.factors(band[part]) for part in parts])}


def _divided(factors: Floats, values: Array, samples: Indices) -> Floats:
    return normalised(values, factors.take(samples))
