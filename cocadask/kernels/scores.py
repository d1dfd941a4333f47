"""The scores of samples on components."""

import math
from typing import NamedTuple

import numpy as np

from cocadask.data import Array, Floats, Indices, Mask
from cocadask.kernels.codes import missing_mask
from cocadask.kernels.estimators.base import Estimator


class Scores(NamedTuple):
    """Each has a leading dimension if there are groups."""

    values: Floats  # Samples x components.
    lost: Floats  # For each sample, the largest share of a component's weight that is missing.

    def variables(self) -> dict[str, Array]:
        return {"scores": self.values} | ({"missing_weight": self.lost} if self.lost.any() else {})


class ScoreSums:
    """Scores, summed one feature at a time.

    Unlike a matrix product, that gives a sample the same bits whichever samples are scored with it.
    """

    def __init__(self, estimator: Estimator, shape: tuple[int, ...], n_samples: int) -> None:
        """`shape` has the number of components, after that of groups if there are any."""
        self._estimator = estimator
        self._shape, n_components = (*shape, n_samples), math.prod(shape)
        self._scores, self._lost = np.zeros((2, n_components, n_samples))
        self._weight = np.zeros((n_components, 1))

    def add(self, codes: Array, weights: Floats, n_observed: Indices, n_trained: int) -> None:
        """Add the terms of some features, whose codes are features x samples."""
        values = self._estimator.score(codes, n_observed, n_trained)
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


def weighted_features(weights: Floats) -> Mask:
    """The features that any component weighs, in any group: the selected ones."""
    return np.asarray(weights.reshape(-1, weights.shape[-1]).any(axis=0))
