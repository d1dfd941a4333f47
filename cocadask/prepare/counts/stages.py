"""Normalise counts. A size factor needs a whole sample, and the input is read by features.

So one stage copies blocks of features into bands of samples, and the next normalises each band.
"""

from functools import partial

import numpy as np

from cocadask.data import Array, Floats, Indices, Mask, Matrix
from cocadask.kernels.counts import normalised, size_factors
from cocadask.planning import preparation_sizes
from cocadask.runtime.job import Job, Record, joined
from cocadask.solvers.panels import spans
from cocadask.stages.columns import Columns

_SORTED = 2**18  # Values whose size factors are found at a time.
WORKING_BYTES = 6 * 8 * _SORTED


def copy_counts(
    job: Job, columns: Columns, positions: Indices, least: float
) -> tuple[Matrix, str, dict[str, Array]]:
    """Some features as features x samples, a key to them, and what each holds.

    A feature is seen in a sample where it has a count, of at least `least`.
    """
    n, size = columns.n_samples, len(positions)
    width = preparation_sizes.block_width(n)
    rows = preparation_sizes.band_rows(n, size, size, job.executor.budget, WORKING_BYTES)
    with job.stage("counts", columns.key, positions, least, layout=[rows]) as stage:
        counts = stage.array((size, n), columns.values.dtype, (width, *stage.layout))
        blocks = [(where, positions[where]) for where in spans(size, width)]
        found = joined(stage.map(partial(_copy_block, columns, counts, least), blocks))
    return counts, stage.key, found


def normalise(
    job: Job, counts: Matrix, key: str, order: Indices, reference: Floats, kept: Mask, rule: str
) -> tuple[Columns, Floats]:
    """The kept features after normalising, and each sample's size factor.

    `order` gives the rows of `counts` that `reference` and `kept` speak of.
    """
    size, n = counts.shape
    width = preparation_sizes.block_width(n)
    rows = preparation_sizes.band_rows(n, size, size, job.executor.budget, WORKING_BYTES)
    with job.stage("normalise", key, order, reference, kept, rule, layout=[rows]) as stage:
        (rows,) = stage.layout
        array = stage.array((n, int(kept.sum())), np.float64, (rows, width))
        task = partial(_normalise_band, counts, array, order, reference, kept, rule)
        factors = joined(stage.map(task, spans(n, rows)))["factors"]
    return Columns(array, width, stage.key), factors


def _copy_block(
    columns: Columns, counts: Matrix, least: float, block: tuple[slice, Indices]
) -> Record:
    where, positions = block
    counts[where] = values = columns.read(positions)
    is_positive = values > 0
    always = is_positive.all(axis=1)
    geometric = np.zeros(len(values))
    geometric[always] = np.exp(np.log(values[always], dtype=np.float64).mean(axis=1))
    return {
        # One bit for each sample, which is set if it has any count.
        "has_counts": np.packbits(is_positive.any(axis=0))[None],
        "n_invalid": np.count_nonzero((values < 0) | (values == np.inf), axis=1),
        "n_seen": np.count_nonzero(is_positive & (values >= least), axis=1),
        "mean": np.where(is_positive, values, 0).mean(axis=1, dtype=np.float64),
        "geometric_mean": geometric,
    }


def _normalise_band(
    counts: Matrix,
    array: Matrix,
    order: Indices,
    reference: Floats,
    kept: Mask,
    rule: str,
    samples: slice,
) -> Record:
    band, rows = counts[:, samples], order[kept]
    parts = spans(band.shape[1], max(1, _SORTED // len(order)))
    factors = np.concatenate([size_factors(band[order, p].T, reference, rule) for p in parts])
    divisors = np.where(factors > 0, factors, 1)  # An empty sample is refused by the caller.
    for where in spans(len(rows), preparation_sizes.block_width(array.shape[0])):
        array[samples, where] = normalised(band[rows[where]].T, divisors)
    return {"factors": factors}
