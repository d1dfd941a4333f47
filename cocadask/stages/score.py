"""Score samples, and keep the training distribution that new samples are scored against."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from cocadask.data import Array, Floats, Indices, Matrix
from cocadask.kernels.codes import missing_code, missing_mask
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.placement import PLACEMENT, placement
from cocadask.kernels.ranks import sort_rows
from cocadask.kernels.scores import Scores, ScoreSums
from cocadask.kernels.sparse import squeezed
from cocadask.planning import sizes
from cocadask.runtime.job import Job, Record, joined
from cocadask.solvers.panels import spans
from cocadask.stages.blocks import read, split
from cocadask.stages.columns import Columns
from cocadask.stages.encode import Codes


class _Terms(NamedTuple):
    """The weights of one group that are not 0, in the order of their features."""

    features: Indices
    components: Indices
    values: Floats

    def between(self, first: int, last: int, n_components: int) -> tuple[Indices, Floats]:
        """Its features from `first` to `last`, and their weights as components x features."""
        part = slice(*np.searchsorted(self.features, [first, last + 1]))
        features, columns = np.unique(self.features[part], return_inverse=True)
        weights = np.zeros((n_components, len(features)))
        weights[self.components[part], columns] = self.values[part]
        return features, weights


# Some samples, and for each group among them its members' places there and its weights.
_Band = tuple[slice, list[tuple[Indices, _Terms]]]


def score_samples(
    job: Job,
    codes: Codes,
    weights: Floats,
    n_observed: Indices,
    n_trained: int,
    members: Sequence[Indices] | None = None,
) -> Scores:
    """The scores of all samples. `weights` has a column for each of `codes.rows`.

    Each of those features was observed in `n_observed` of the `n_trained` training samples. A
    leading dimension of the weights, for groups, leads the scores too, unless the `members` of
    each group are given. Those are then scored on its components alone, and other samples get NaN.
    """
    if members is not None:
        return _score_own(job, codes, weights, n_observed, n_trained, members)
    leading, weights = weights.shape[:-1], weights.reshape(-1, weights.shape[-1])
    used = np.flatnonzero(weights.any(axis=0))
    width = max(1, sizes.SCORE_VALUES // codes.shape.band)
    blocks = [
        (codes.rows[used[part]], n_observed[used[part]], weights[:, used[part]])
        for part in spans(len(used), width)
    ]
    with job.stage("score", codes.key, codes.rows, weights) as stage:
        bands = spans(codes.array.shape[1], codes.shape.band)
        task = partial(_score_band, codes.array, codes.shape.estimator, leading, blocks, n_trained)
        parts = [Scores(**record) for record in stage.map(task, bands)]
    values, lost = zip(*parts, strict=True)
    return Scores(np.concatenate(values, axis=-2), np.concatenate(lost, axis=-1))


def _score_own(
    job: Job,
    codes: Codes,
    weights: Floats,
    n_observed: Indices,
    n_trained: int,
    members: Sequence[Indices],
) -> Scores:
    height, n_components = codes.shape.band, weights.shape[1]
    bands: list[_Band] = [(where, []) for where in spans(codes.array.shape[1], height)]
    for own, samples in zip(weights, members, strict=True):
        features, components = np.nonzero(own.T)
        terms = _Terms(features, components, own[components, features])
        numbers, starts = np.unique(samples // height, return_index=True)
        for number, part in zip(numbers, np.split(samples, starts)[1:], strict=True):
            bands[number][1].append((part - number * height, terms))
    with job.stage("score", codes.key, codes.rows, weights, list(members)) as stage:
        task = partial(_score_own_band, codes, n_components, n_observed, n_trained)
        return Scores(**joined(stage.map(task, bands)))


def write_distribution(job: Job, columns: Columns, positions: Indices) -> Matrix:
    """The features at `positions`, each sorted, as a features x samples array."""
    n = columns.n_samples
    with job.stage("distribution", columns.key, positions, layout=[columns.width]) as stage:
        (width,) = stage.layout
        dtype = np.uint8 if columns.values.dtype.kind == "b" else columns.values.dtype
        array = stage.array((len(positions), n), dtype, (width, n), compress=True)
        blocks = [(where, positions[where]) for where in spans(len(positions), width)]
        stage.map(partial(_sort_block, columns, array), blocks)
        stage.recheck(array)
    return array


def encode_new(
    job: Job,
    columns: Columns,
    positions: Indices,
    distribution: Matrix,
    key: str,
    estimator: Estimator,
) -> tuple[Codes, dict[str, Array]]:
    """The codes of new samples, as the training data would have given them.

    Row i of `distribution` belongs to the feature at `positions[i]`, or to none if that is -1.
    Also returns, for each row, `n_observed` training values, `n_missing` new ones, and their
    `placement` among the training values.
    """
    shape, n_trained = columns.shape(estimator), distribution.shape[1]
    trained = sizes.Shape(n_trained, len(positions), distribution.dtype.itemsize)
    width = min(columns.width, sizes.block_width(trained, job.executor.budget))
    with job.stage("encode", columns.key, positions, key, layout=[width]) as stage:
        (width,) = stage.layout
        dtype = estimator.code_dtype(n_trained)
        array = stage.array((len(positions), shape.n_samples), dtype, (width, shape.band))
        blocks = [(where, positions[where]) for where in spans(len(positions), width)]
        task = partial(_encode_new_block, columns, distribution, array, estimator)
        counts = joined(stage.map(task, blocks))
    has_gaps = bool(counts["n_missing"].any())
    return Codes(array, np.arange(len(positions)), has_gaps, shape, stage.key), counts


def _score_band(
    codes: Matrix,
    estimator: Estimator,
    shape: tuple[int, ...],
    blocks: list[tuple[Indices, Indices, Floats]],
    n_trained: int,
    samples: slice,
) -> Record:
    sums = ScoreSums(estimator, shape, samples.stop - samples.start)
    for rows, n_observed, weights in blocks:
        sums.add(read(codes, rows, samples), weights, n_observed, n_trained)
    return sums.scores()._asdict()


def _score_own_band(
    codes: Codes, n_components: int, n_observed: Indices, n_trained: int, band: _Band
) -> Record:
    samples, groups = band
    n, estimator = samples.stop - samples.start, codes.shape.estimator
    sums = [ScoreSums(estimator, (n_components,), len(members)) for members, _ in groups]
    is_used = np.zeros(len(codes.rows), bool)
    for _, terms in groups:
        is_used[terms.features] = True
    for features in split(np.flatnonzero(is_used), max(1, sizes.SCORE_VALUES // codes.shape.band)):
        block = read(codes.array, codes.rows[features], samples)
        for (members, terms), total in zip(groups, sums, strict=True):
            own, weights = terms.between(features[0], features[-1], n_components)
            if len(own):
                values = block[np.ix_(np.searchsorted(features, own), members)]
                total.add(values, weights, n_observed[own], n_trained)
    scores = Scores(np.full((n, n_components), np.nan), np.zeros(n))
    for (members, _), total in zip(groups, sums, strict=True):
        scores.values[members], scores.lost[members] = total.scores()
    return scores._asdict()


def _sort_block(columns: Columns, array: Matrix, block: tuple[slice, Indices]) -> Record:
    where, features = block
    if not columns.is_sparse:
        array[where] = sort_rows(columns.read(features))
        return {}
    ordered = np.zeros((len(features), columns.n_samples), array.dtype)
    for part, matrix in columns.read_sparse(features):
        for own, values, n_zeros, *_ in squeezed(matrix):
            for row, known in zip(part.start + own, sort_rows(values), strict=True):
                below = np.count_nonzero(known < 0)
                ordered[row, :below], ordered[row, below + n_zeros :] = known[:below], known[below:]
    array[where] = ordered
    return {}


def _encode_new_block(
    columns: Columns,
    distribution: Matrix,
    array: Matrix,
    estimator: Estimator,
    block: tuple[slice, Indices],
) -> Record:
    where, positions = block
    present = positions >= 0
    known = read(distribution, where)
    codes = np.full((len(positions), columns.n_samples), missing_code(array.dtype), array.dtype)
    placed = np.zeros(len(positions), PLACEMENT)
    if present.any():
        features, order = np.unique(positions[present], return_inverse=True)
        values, seen = columns.read(features)[order], known[present]
        codes[present] = estimator.encode_against(values, seen)
        placed[present] = placement(values, seen)
    array[where] = codes
    missing = missing_mask(codes)
    return {
        "n_observed": (~np.isnan(known)).sum(axis=1),
        "placement": placed,
        "n_missing": np.zeros(len(codes), np.intp) if missing is None else missing.sum(axis=1),
    }
