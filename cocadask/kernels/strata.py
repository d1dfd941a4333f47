"""Encode each feature within each study.

The model lets every feature be bent by an increasing function of its own. Ranking within studies
lets each study have its own too, which undoes platform, scale and batch exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cocadask.data import Array, Floats, Indices
from cocadask.kernels.codes import missing_code, missing_mask
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.estimators.normal import STEPS, Normal
from cocadask.kernels.estimators.pearson import Pearson
from cocadask.kernels.moments import moments
from cocadask.kernels.ranks import CACHED_VALUES
from cocadask.solvers.panels import spans

WITHIN_RULE = "each counts as its feature's mean in that study, which draws correlations towards 0"
_LARGEST_CODE = 32_000


@dataclass(frozen=True)
class Strata:
    """Which of `count` studies each sample is from. Among some samples, a study may have none."""

    labels: Array
    count: int

    @classmethod
    def of(cls, labels: Array, count: int) -> "Strata":
        return cls(labels.astype(np.min_scalar_type(count)), count)  # Narrow ones sort by radix.

    def __reduce__(self) -> tuple[type, tuple[Array, int]]:
        """A task gets the labels, and not what was derived from them."""
        return Strata, (self.labels, self.count)

    def take(self, samples: Indices) -> "Strata":
        return Strata(self.labels[samples], self.count)

    @cached_property
    def sizes(self) -> Indices:
        return np.bincount(self.labels, minlength=self.count)

    @cached_property
    def order(self) -> Indices:
        """The samples, study after study."""
        return np.argsort(self.labels, kind="stable")

    def shuffled_order(self, rng: np.random.Generator) -> Indices:
        """The samples, study after study, and at random within each."""
        samples = rng.permutation(len(self.labels))
        return samples[np.argsort(self.labels[samples], kind="stable")]

    def sums(self, block: Array) -> Floats:
        """Features x studies sums of a features x samples block."""
        sums, has_samples = np.zeros((len(block), self.count)), self.sizes > 0
        starts = (np.cumsum(self.sizes) - self.sizes)[has_samples]
        ordered = block.take(self.order, axis=1)
        sums[:, has_samples] = np.add.reduceat(ordered, starts, axis=1, dtype=np.float64)
        return sums

    @cached_property
    def _by_size(self) -> list[tuple[Indices, Indices]]:
        """The studies of each size, and their samples as a studies x size array."""
        starts, found = np.cumsum(self.sizes) - self.sizes, []
        for size in np.unique(self.sizes[self.sizes > 0]):
            studies = np.flatnonzero(self.sizes == size)
            found.append((studies, self.order[starts[studies, None] + np.arange(size)]))
        return found

    def pieces(self, block: Array) -> Iterator[tuple[slice, Indices, Indices, Array]]:
        """Some features, studies of one size, their samples, and a row for each feature and study.

        A kernel that works on rows then takes a thousand small studies in a few calls.
        """
        for studies, samples in self._by_size:
            for rows in spans(len(block), max(1, CACHED_VALUES // samples.size)):
                values = block[rows].take(samples.ravel(), axis=1)
                yield rows, studies, samples.ravel(), values.reshape(-1, samples.shape[1])


class Standard(Normal):
    """Scores samples by normal scores that have unit variance within each study."""

    def score(self, codes: Array, n_observed: Indices, n_trained: int) -> Floats:
        missing = missing_mask(codes)
        return (codes if missing is None else np.where(missing, 0, codes)) / STEPS


def scorer_within(estimator: Estimator) -> Estimator:
    return estimator if isinstance(estimator, Pearson) else Standard()


def encode_within(block: Array, estimator: Estimator, strata: Strata, marks_missing: bool) -> Array:
    """The estimator's codes in each study, centred and of unit variance there.

    A feature that a study lacks, or has constant, is 0 there. So is a missing value, unless it is
    to be marked. The matrix of such codes is positive semidefinite.
    """
    codes = np.empty(block.shape, estimator.code_dtype(block.shape[1]))
    for rows, _, samples, values in strata.pieces(block):
        piece, n_seen = estimator.encode(values).astype(np.float64), values.shape[1]
        missing = np.isnan(values) if estimator.takes_infinities else ~np.isfinite(values)
        if has_gaps := missing.any():
            piece[missing], n_seen = 0, n_seen - np.count_nonzero(missing, axis=1)
        if codes.dtype.kind == "i":
            piece *= _scale(piece, n_seen)[:, None]
            np.rint(piece, out=piece)
        if has_gaps and marks_missing:
            piece[missing] = missing_code(codes.dtype)
        codes[rows, samples] = piece.astype(codes.dtype).reshape(-1, len(samples))
    return codes


def _scale(codes: Floats, n_seen: Indices | int) -> Floats:
    """What gives each row a deviation of STEPS, or less if a few samples make all its variance."""
    scale = STEPS * np.sqrt(n_seen / np.maximum(np.einsum("ij,ij->i", codes, codes), 1))
    if STEPS**2 * codes.shape[1] <= _LARGEST_CODE**2:  # No value of so few can be too large.
        return np.asarray(scale)
    return np.asarray(np.minimum(scale, _LARGEST_CODE / np.abs(codes).max(axis=1).clip(1)))


def scores_within(block: Array, scorer: Estimator, strata: Strata) -> Floats:
    """What loadings are multiplied by, if each study is on its own. NaN for a missing value."""
    values = np.empty(block.shape)
    for rows, _, samples, piece in strata.pieces(block):
        size = piece.shape[1]
        if isinstance(scorer, Standard):
            codes = encode_within(piece, scorer, Strata.of(np.zeros(size), 1), marks_missing=True)
        else:
            codes = scorer.encode(piece)
        missing = missing_mask(codes)
        n_seen = np.full(len(piece), size) - (0 if missing is None else missing.sum(axis=1))
        scores = scorer.score(codes, n_seen, size)
        if missing is not None:
            scores[missing] = np.nan
        values[rows, samples] = scores.reshape(-1, len(samples))
    return values


def moments_within(block: Array, strata: Strata) -> Floats:
    """The means and the standard deviations, each features x studies, and NaN without values."""
    found = np.full((2, len(block), strata.count), np.nan)
    for rows, studies, _, values in strata.pieces(block):
        piece = np.where(np.isfinite(values).any(axis=1), moments(values), np.nan)
        found[:, rows, studies] = piece.reshape(2, -1, len(studies))
    return found


def shuffle(values: Array, rng: np.random.Generator, strata: Strata | None) -> None:
    """Permute one feature in place, within its studies if there are any."""
    if strata is None:
        rng.shuffle(values)
    else:
        values[strata.order] = values[strata.shuffled_order(rng)]
