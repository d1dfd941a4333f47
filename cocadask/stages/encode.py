"""Write the codes of features: the ranking stage."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cocadask.data import Array, Indices, Matrix
from cocadask.errors import counted, listing, warn
from cocadask.kernels.codes import FAULTS
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.strata import Strata, encode_within, shuffle
from cocadask.planning import sizes
from cocadask.runtime.job import Job, Record, joined
from cocadask.solvers.panels import spans
from cocadask.stages.blocks import read
from cocadask.stages.columns import Columns
from cocadask.stages.survey import Survey, statistics


@dataclass(frozen=True)
class Codes:
    """A features x samples array of codes, of which only `rows` count."""

    array: Matrix
    rows: Indices
    has_gaps: bool
    shape: sizes.Shape
    key: str
    is_resample: bool = False
    strata: Strata | None = None

    @property
    def n_effective(self) -> int:
        """The samples that they are worth: each study after the first costs one, for its mean."""
        n_studies = 1 if self.strata is None else int(np.count_nonzero(self.strata.sizes))
        return self.shape.n_samples - n_studies + 1


def encode_features(
    job: Job,
    columns: Columns,
    positions: Indices,
    estimator: Estimator,
    with_deviation: bool = False,
    *,
    for_scores: bool = False,
) -> tuple[Codes, Survey]:
    """Write the codes of the features at `positions`.

    Within studies a missing value is 0, but codes that are `for_scores` mark it.
    """
    shape = columns.shape(estimator)
    n = shape.n_samples

    identity = columns.key, positions, estimator.key, with_deviation, for_scores
    with job.stage(estimator.stage, *identity, layout=[columns.width]) as stage:
        (width,) = stage.layout

        chunks = sizes.code_chunk_width(shape, width), shape.band
        array = stage.array((len(positions), n), estimator.code_dtype(n), chunks)
        task = partial(_encode_block, columns, array, estimator, with_deviation, for_scores)
        blocks = [(where, positions[where]) for where in spans(len(positions), width)]
        found = Survey(positions, **joined(stage.map(task, blocks)))
    has_gaps = bool(found.n_missing[found.usable].any())
    has_gaps &= columns.strata is None or for_scores
    about = shape, stage.key, columns.is_resample, columns.strata
    return Codes(array, found.usable, has_gaps, *about), found


def shuffle_codes(job: Job, codes: Codes, seed: tuple[int, ...]) -> Codes:
    """The codes with each feature permuted on its own, so that nothing is correlated."""
    size, shape = len(codes.rows), codes.shape
    width = sizes.block_width(replace(shape, n_features=size), job.executor.budget)
    with job.stage("shuffle", codes.key, seed, layout=[width]) as stage:
        (width,) = stage.layout
        chunks = sizes.code_chunk_width(shape, width), shape.band
        array = stage.array((size, shape.n_samples), codes.array.dtype, chunks)
        blocks = [(where, codes.rows[where]) for where in spans(size, width)]
        stage.map(partial(_shuffle_block, codes.array, array, codes.strata, seed), blocks)
    return replace(codes, array=array, rows=np.arange(size), key=stage.key, is_resample=True)


def encode_usable(block: Array, estimator: Estimator, faults: Indices) -> Array:
    """The codes of a block, which are 0 for an unusable feature."""
    codes = estimator.encode(block)
    codes[faults > 0] = 0
    return codes


def warn_of_unusable(faults: Indices, names: Array, consequence: str) -> None:
    for fault, reason in enumerate(FAULTS):
        if fault and (unusable := names[faults == fault]).size:
            features = counted(len(unusable), f"{reason} feature")
            warn(f"{features} {consequence}: {listing(unusable)}.")


def _encode_block(
    columns: Columns,
    array: Matrix,
    estimator: Estimator,
    with_deviation: bool,
    for_scores: bool,
    block: tuple[slice, Indices],
) -> Record:
    where, features = block
    values = columns.read(features)
    # A feature that the whole fit kept must not leave a resample by the luck of its gaps.
    most_missing = 1 if columns.is_resample else columns.most_missing
    record = statistics(values, estimator, most_missing, with_deviation)
    faults = record["faults"]
    if columns.strata is None:
        array[where] = encode_usable(values, estimator, faults)
    else:
        array[where] = codes = encode_within(values, estimator, columns.strata, for_scores)
        faults[(faults == 0) & ~codes.any(axis=1)] = FAULTS.index("constant")  # In every study.
    return record


def _shuffle_block(
    codes: Matrix,
    shuffled: Matrix,
    strata: Strata | None,
    seed: tuple[int, ...],
    block: tuple[slice, Indices],
) -> Record:
    where, rows = block
    values = np.array(read(codes, rows))
    for feature, row in enumerate(values, where.start):
        shuffle(row, np.random.default_rng([*seed, feature]), strata)
    shuffled[where] = values
    return {}
