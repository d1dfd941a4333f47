"""Normal scores, and the component scores that are made of them."""

import math
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from cocadask.data import Array, Floats, Indices, Mask
from cocadask.errors import counted, listing, warn
from cocadask.kernels.codes import MAX_MISSING_SHARE, are_ranks, encode_against, missing_mask


def normal_scores(ranks: Array, n_observed: Indices, n_samples: int) -> Floats:
    """Phi^-1(rank / (n + 1)) from centred ranks, where n is each row's `n_observed`.

    A missing value scores 0. Features that were seen in all `n_samples` share one table, which
    takes less time to make than SciPy takes to import.
    """
    missing = missing_mask(ranks)
    if missing is not None:
        ranks = np.where(missing, 0, ranks)
    scores = _table(n_samples).take(ranks)
    if (gappy := n_observed != n_samples).any():
        from scipy.special import ndtri

        scores[gappy] = ndtri(0.5 + ranks[gappy] / (2.0 * (n_observed[gappy, None] + 1)))
    return scores


class Scores(NamedTuple):
    """Each has a leading dimension if there are groups."""

    values: Floats  # Samples x components.
    lost: Floats  # For each sample, the largest share of a component's weight that is missing.

    def variables(self) -> dict[str, Array]:
        return {"scores": self.values} | ({"missing_weight": self.lost} if self.lost.any() else {})

    def review(self, samples: Array) -> None:
        if (gappy := samples[mostly_lost(self.lost)]).size:
            warn(
                f"Over {MAX_MISSING_SHARE:.0%} of a component's weight is on missing values in "
                f"{counted(len(gappy), 'sample')}: {listing(gappy)}. Such scores are drawn "
                "towards 0, and say little about the sample."
            )


def mostly_lost(lost: Floats) -> Mask:
    """The samples that lack most of some component, in any group."""
    return np.asarray(np.atleast_2d(lost).max(axis=0) > MAX_MISSING_SHARE)


class ScoreSums:
    """Scores, summed one feature at a time.

    Unlike a matrix product, that gives a sample the same bits whichever samples are scored with it.
    """

    def __init__(self, shape: tuple[int, ...], n_samples: int) -> None:
        """`shape` has the number of components, after that of groups if there are any."""
        self._shape, n_components = (*shape, n_samples), math.prod(shape)
        self._scores, self._lost = np.zeros((2, n_components, n_samples))
        self._weight = np.zeros((n_components, 1))

    def add(self, codes: Array, weights: Floats, n_observed: Indices, n_trained: int) -> None:
        """Add the terms of some features, whose codes are features x samples."""
        if are_ranks(codes):
            values = normal_scores(codes, n_observed, n_trained)
        else:
            values = np.nan_to_num(codes)
        for component, feature in zip(*np.nonzero(weights), strict=True):
            self._scores[component] += weights[component, feature] * values[feature]
        self._weight[:, 0] += np.vecdot(weights, weights)
        if (missing := missing_mask(codes)) is not None:
            self._lost += np.square(weights) @ missing

    def scores(self) -> Scores:
        shares = self._lost / np.where(self._weight > 0, self._weight, 1)
        values, shares = self._scores.reshape(self._shape), shares.reshape(self._shape)
        return Scores(values.swapaxes(-1, -2), shares.max(axis=-2))


def loading_weights(loadings: Floats, deviation: Floats | None) -> Floats:
    """What normal scores are multiplied by. Copula PCA's are on the latent scale."""
    return loadings if deviation is None else loadings * deviation


def score_against(distribution: Array, weights: Floats, estimator: str, samples: Array) -> Scores:
    """Scores of samples x features values, given each feature's sorted training values."""
    sums = ScoreSums((len(weights),), len(samples))
    codes = encode_against(samples.T, distribution, estimator)
    sums.add(codes, weights, (~np.isnan(distribution)).sum(axis=1), distribution.shape[1])
    return sums.scores()


@lru_cache(maxsize=2)
def _table(n: int) -> Floats:
    """Normal scores indexed by centred rank, with negative ranks counting from the end."""
    quantile = NormalDist().inv_cdf
    negative = np.fromiter((quantile(i / (2 * (n + 1))) for i in range(1, n + 1)), float, n)
    return np.concatenate([[0.0], -negative[::-1], negative])
