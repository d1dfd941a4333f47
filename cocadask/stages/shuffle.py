"""Codes in which nothing is correlated, from as few samples and features as tell what chance does.

Chance correlations shrink with the root of the number of samples, and the largest among d features
grows with the root of log d. So a part of large data gives the level of all.
"""

from dataclasses import dataclass, replace
from functools import partial
from math import ceil, log, sqrt

import numpy as np

from cocadask.data import Array, Indices, Matrix
from cocadask.kernels.strata import Strata, shuffle
from cocadask.planning import sizes
from cocadask.runtime.job import Job, Record, joined
from cocadask.solvers.panels import spans
from cocadask.stages.blocks import read
from cocadask.stages.encode import Codes
from cocadask.store.sparse_codes import SparseCodes

_LEAST_SAMPLES, MOST_FEATURES = 2048, 4096
# Those laws need correlations to be near normal. For features that are nearly all tied, that takes
# enough samples for the two rarest to meet this often by chance.
_MEETINGS = 4


@dataclass(frozen=True)
class Shuffled:
    codes: Codes
    typical: float  # What turns a typical correlation here into one of all samples,
    extreme: float  # and the same for the largest, among all features too.


def n_shuffled(n_samples: int, size: int) -> int:
    """The features that are shuffled."""
    return min(size, MOST_FEATURES) if n_samples >= _LEAST_SAMPLES else size


def shuffle_codes(job: Job, codes: Codes, n_untied: Indices, seed: tuple[int, ...]) -> Shuffled:
    """Permute each feature on its own. `n_untied` of its values differ from its most common one."""
    n, size = codes.shape.n_samples, len(codes.rows)
    # The rarest features have the heaviest tails, so they stay. Among equals any may.
    order = np.lexsort((np.random.default_rng(seed).random(size), n_untied))
    rows = codes.rows[np.sort(order[: n_shuffled(n, size)])]
    needed = max(_LEAST_SAMPLES, _MEETINGS * (n / max(1, int(n_untied.min()))) ** 2)
    count = ceil(needed) + n - codes.n_effective
    samples, strata = None, codes.strata
    if 2 * count <= n:
        samples = np.sort(np.random.default_rng(seed).choice(n, count, replace=False))
        strata = strata and strata.take(samples)

    shape = replace(codes.shape, n_samples=n if samples is None else count)
    width = sizes.block_width(replace(codes.shape, n_features=len(rows)), job.executor.budget)
    with job.stage("shuffle", codes.key, seed, rows, samples, layout=[width]) as stage:
        (width,) = stage.layout
        chunks = sizes.code_chunk_width(shape, width), shape.band
        array = stage.array((len(rows), shape.n_samples), codes.array.dtype, chunks)
        if isinstance(codes.array, SparseCodes) and stage.folder is not None:
            array = SparseCodes.instead_of(array)
        blocks = [(where, rows[where]) for where in spans(len(rows), width)]
        task = partial(_shuffle_block, codes.array, array, samples, strata, seed)
        varies = joined(stage.map(task, blocks))["varies"]
    shuffled = Codes(array, np.flatnonzero(varies), codes.has_gaps, shape, stage.key, True, strata)
    typical = sqrt((shuffled.n_effective - 1) / (codes.n_effective - 1))
    return Shuffled(shuffled, typical, typical * sqrt(log(size) / log(len(rows))))


def _shuffle_block(
    codes: Matrix,
    shuffled: Matrix,
    samples: Indices | None,
    strata: Strata | None,
    seed: tuple[int, ...],
    block: tuple[slice, Indices],
) -> Record:
    where, rows = block
    values = np.array(read(codes, rows), copy=None if samples is not None else True)
    if samples is not None:
        values = _centred(values.take(samples, axis=1), strata)
    for feature, row in enumerate(values, where.start):
        rng = np.random.default_rng([*seed, feature])
        if strata or len(row) < _LEAST_SAMPLES or not _scatter(row, rng):
            shuffle(row, rng, strata)
    shuffled[where] = values
    return {"varies": np.asarray(values.any(axis=1))}


def _scatter(row: Array, rng: np.random.Generator) -> bool:
    """Shuffle codes that are mostly their least, by moving the others. Says if they were such."""
    least = row.min()
    if 2 * len(others := row[row != least]) > len(row):
        return False
    row[:] = least
    row[rng.choice(len(row), len(others), replace=False)] = others
    return True


def _centred(codes: Array, strata: Strata | None) -> Array:
    """Codes sum to 0 in each study, and those of some samples no longer do."""
    if strata is None:
        means = codes.mean(axis=1, keepdims=True)
    else:
        means = (strata.sums(codes) / np.maximum(strata.sizes, 1)).take(strata.labels, axis=1)
    most = np.iinfo(codes.dtype).max
    centred = codes - np.rint(means).astype(np.int32)
    return np.asarray(centred.clip(-most, most, out=centred).astype(codes.dtype))
