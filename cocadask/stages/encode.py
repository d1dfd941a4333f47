"""Choose the usable features, and write their codes: the ranking stage."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cocadask.data import Array, Floats, Indices, Matrix
from cocadask.errors import counted, listing, warn
from cocadask.kernels.codes import FAULTS, MAX_MISSING_SHARE, census, n_tied
from cocadask.kernels.counts import trend
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.moments import moments
from cocadask.planning import sizes
from cocadask.runtime.job import Job, Record, joined
from cocadask.solvers.panels import spans
from cocadask.stages.blocks import read, split
from cocadask.stages.columns import Columns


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

    def take(self, rows: Indices) -> "Survey":
        return Survey(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True)
class Codes:
    """A features x samples array of codes, of which only `rows` count."""

    array: Matrix
    rows: Indices
    has_gaps: bool
    shape: sizes.Shape
    key: str
    is_resample: bool = False


def survey(job: Job, columns: Columns, estimator: Estimator) -> Survey:
    """Count missing values, and find the standard deviation, of every feature."""
    positions = np.arange(columns.n_features)
    with job.stage("survey", columns.key, estimator.label, layout=[columns.width]) as stage:
        task = partial(_survey_block, columns, estimator)
        records = stage.map(task, split(positions, stage.layout[0]))
    return _summary(positions, records)


def most_variable(found: Survey, top: int, by_trend: bool = False) -> Indices:
    """Input positions of the usable features of highest deviation. The first wins a tie.

    The deviation of counts depends on their mean, so there it is measured above that trend.
    """
    usable = found.usable
    spread = found.deviation[usable]
    if by_trend:
        spread = spread - trend(found.mean[usable], spread)
    best = np.argsort(-spread, kind="stable")[:top]
    return found.positions[np.sort(usable[best])]


def encode_features(
    job: Job,
    columns: Columns,
    positions: Indices,
    estimator: Estimator,
    with_deviation: bool = False,
) -> tuple[Codes, Survey]:
    """Write the codes of the features at `positions`."""
    shape = columns.shape(estimator)
    n = shape.n_samples

    identity = columns.key, positions, estimator.label, with_deviation
    with job.stage(estimator.stage, *identity, layout=[columns.width]) as stage:
        (width,) = stage.layout

        chunks = sizes.code_chunk_width(shape, width), shape.band
        array = stage.array((len(positions), n), estimator.code_dtype(n), chunks)
        task = partial(_encode_block, columns, array, estimator, with_deviation)
        blocks = [(where, positions[where]) for where in spans(len(positions), width)]
        found = _summary(positions, stage.map(task, blocks))
    has_gaps = bool(found.n_missing[found.usable].any())
    return Codes(array, found.usable, has_gaps, shape, stage.key, columns.is_resample), found


def shuffle_codes(job: Job, codes: Codes, seed: tuple[int, ...]) -> Codes:
    """The codes with each feature permuted on its own, so that nothing is correlated."""
    size, shape = len(codes.rows), codes.shape
    width = sizes.block_width(replace(shape, n_features=size), job.executor.budget)
    with job.stage("shuffle", codes.key, seed, layout=[width]) as stage:
        (width,) = stage.layout
        chunks = sizes.code_chunk_width(shape, width), shape.band
        array = stage.array((size, shape.n_samples), codes.array.dtype, chunks)
        blocks = [(where, codes.rows[where]) for where in spans(size, width)]
        stage.map(partial(_shuffle_block, codes.array, array, seed), blocks)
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


def _survey_block(columns: Columns, estimator: Estimator, features: Indices) -> Record:
    return _statistics(columns.read(features), estimator, MAX_MISSING_SHARE, with_deviation=True)


def _encode_block(
    columns: Columns,
    array: Matrix,
    estimator: Estimator,
    with_deviation: bool,
    block: tuple[slice, Indices],
) -> Record:
    where, features = block
    values = columns.read(features)
    # A feature that the whole fit kept must not leave a resample by the luck of its gaps.
    most_missing = 1 if columns.is_resample else MAX_MISSING_SHARE
    record = _statistics(values, estimator, most_missing, with_deviation)
    array[where] = encode_usable(values, estimator, record["faults"])
    return record


def _shuffle_block(
    codes: Matrix, shuffled: Matrix, seed: tuple[int, ...], block: tuple[slice, Indices]
) -> Record:
    where, rows = block
    values = np.array(read(codes, rows))
    for feature, row in enumerate(values, where.start):
        np.random.default_rng([*seed, feature]).shuffle(row)
    shuffled[where] = values
    return {}


def _statistics(
    values: Array, estimator: Estimator, most_missing: float, with_deviation: bool
) -> Record:
    n_missing, faults = census(values, estimator.takes_infinities, most_missing)
    mean, deviation = moments(values) if with_deviation else np.full((2, len(values)), np.nan)
    n_untied = values.shape[1] - n_missing - n_tied(values)
    counts = {"n_missing": n_missing, "faults": faults, "n_untied": n_untied}
    return {**counts, "mean": mean, "deviation": deviation}


def _summary(positions: Indices, records: list[Record]) -> Survey:
    return Survey(positions, **joined(records))
