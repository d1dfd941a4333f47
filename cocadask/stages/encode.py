"""Write the codes of features: the ranking stage."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cocadask.data import Array, Indices, Mask, Matrix
from cocadask.errors import counted, listing, warn
from cocadask.kernels.codes import FAULTS, census, few_of, n_tied
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.estimators.spearman import Rho
from cocadask.kernels.moments import moments
from cocadask.kernels.sparse import squeezed
from cocadask.kernels.strata import Strata, encode_within
from cocadask.planning import sizes
from cocadask.runtime.job import Job, Record, digest, joined
from cocadask.solvers.panels import spans
from cocadask.stages.columns import Columns
from cocadask.stages.survey import Survey, statistics
from cocadask.store.sparse_codes import SparseCodes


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

    def only(self, is_kept: Mask) -> "Codes":
        if is_kept.all():
            return self
        return replace(self, rows=self.rows[is_kept], key=digest(self.key, is_kept))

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
        room = sizes.sparse_block_values(shape, width)

        chunks = sizes.code_chunk_width(shape, width), shape.band
        array = stage.array((len(positions), n), estimator.code_dtype(n), chunks)
        task = partial(_encode_block, columns, array, estimator, with_deviation, for_scores)
        parts = spans(len(positions), width)
        if stage.folder and columns.is_sparse and not columns.strata and isinstance(estimator, Rho):
            array = SparseCodes.instead_of(array)
            task = partial(_encode_sparse, columns, array, estimator, with_deviation, room)
            if not with_deviation:  # Which takes a dense block.
                # Every task reads a whole column of chunks, so each takes as many blocks as fit.
                parts = columns.values.parts(columns.stored(positions), room, width)
        blocks = [(where, positions[where]) for where in parts]
        found = Survey(positions, **joined(stage.map(task, blocks)))
    has_gaps = bool(found.n_missing[found.usable].any())
    has_gaps &= columns.strata is None or for_scores
    about = shape, stage.key, columns.is_resample, columns.strata
    return Codes(array, found.usable, has_gaps, *about), found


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


def _encode_sparse(
    columns: Columns,
    array: SparseCodes,
    estimator: Rho,
    with_deviation: bool,
    room: int,
    block: tuple[slice, Indices],
) -> Record:
    """The same bits, from the values that are not zero."""
    (where, features), n = block, columns.n_samples
    n_missing, faults, tied = np.zeros((3, len(features)), np.intp)
    usual, parts = np.empty(len(features), array.dtype), []
    for part, matrix in columns.read_sparse(features, room):
        codes, few = np.empty(matrix.nnz, array.dtype), matrix[few_of(n)].T.toarray()
        for some in squeezed(matrix):
            own, values, n_zeros, *_ = some
            rows = part.start + own
            n_missing[rows], faults[rows] = census(values, True, columns.most_missing, n_zeros)
            tied[rows] = n_tied(values, few[own], n_zeros)
            found = estimator.encode(values, n_zeros)
            found[faults[rows] > 0] = 0
            usual[rows] = found[:, -1]
            some.put_back(found, codes)
        parts.append((codes, matrix.indices, np.diff(matrix.indptr)))
    codes, samples, counts = map(np.concatenate, zip(*parts, strict=True))
    del parts
    array.write(where.start, usual, codes, samples, np.append(0, counts.cumsum()))
    del codes, samples
    unknown = np.full((2, len(features)), np.nan)
    mean, deviation = moments(columns.read(features)) if with_deviation else unknown
    record = {"n_missing": n_missing, "faults": faults, "n_untied": n - n_missing - tied}
    return {**record, "mean": mean, "deviation": deviation}
