"""Scoring new samples: what `project` and the estimators' `transform` have in common."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cocadask.data import Axis, Floats, Indices, Matrix
from cocadask.errors import InputError, counted, listing, warn
from cocadask.kernels.estimators import ESTIMATORS
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.scores import loading_weights, weighted_features
from cocadask.options.declare import named
from cocadask.prepare.matching import locate
from cocadask.store.dataset import Reader


@dataclass(frozen=True)
class Trained:
    """What a result knows of its selected features."""

    estimator: Estimator
    weights: Floats
    features: Axis
    occurring: Indices  # Which occurrence of its name each is, and of how many.
    distribution: Matrix
    n_features: int  # Of the prepared input.

    @classmethod
    def of(cls, fitted: Reader) -> "Trained":
        if (name := fitted.provenance["options"]["estimator"]) not in ESTIMATORS:
            raise InputError(
                f"The result was fitted with the estimator {name!r}, which this cocadask does not "
                "know. Upgrade cocadask."
            )
        if not fitted.has("distribution"):
            raise InputError("The result was ranked within studies. Score a study with `project`.")
        if (np.diff(fitted.read("input_position")) < 0).any():
            raise InputError("The result's features were reordered. Give it as it was fitted.")
        deviation = fitted.read("standard_deviation") if fitted.has("standard_deviation") else None
        weights = loading_weights(fitted.read("loadings"), deviation)
        selected = np.flatnonzero(weighted_features(weights))
        annotations = fitted.read_axis("feature").take(selected).annotations
        return cls(
            ESTIMATORS[name].scorer,
            weights[..., selected],
            Axis(fitted.read("selected_feature"), annotations),
            fitted.read("selected_occurrence"),
            fitted.matrix("distribution"),
            fitted.provenance["shape"][1],
        )

    def locate(self, features: Axis, allow_absent: bool | None) -> Indices:
        """The position of each selected feature, or -1. None means that there is no such option."""
        positions = locate(self.features, self.occurring, features, self.n_features)
        if not (absent := positions < 0).any():
            return positions
        lack = f"The input lacks {absent.sum()} of the result's {counted(len(absent), 'feature')}"
        if absent.all():
            raise InputError(
                f"{lack}, such as {listing(self.features.names, 3)}. Check that it names them "
                "the same way, and that samples and features are not swapped."
            )
        lack = f"{lack}: {listing(self.features.names[absent])}"
        if not allow_absent:
            how = "as columns of NaN" if allow_absent is None else named("allow_absent")
            raise InputError(f"{lack}. Add them, or score without them: {how}.")
        squares = np.square(self.weights[self.weights.any(axis=-1)])  # A group may lack programs.
        lost = squares[:, absent].sum(axis=1) / squares.sum(axis=1)
        warn(f"{lack}. They score 0, so a component loses up to {lost.max():.0%} of its weight.")
        return positions

    def review(self, counts: Mapping[str, int]) -> None:
        """`counts` has `n_values` that were looked up, and `n_missing` and `n_outside` of those."""
        if counts["n_missing"]:
            missing = counted(counts["n_missing"], "missing value")
            warn(f"{missing} scored as 0, the feature's centre.")
        # Of values like the training ones, a share of 2 / (n + 1) falls outside their range.
        expected = 0.2 + 2 / (self.distribution.shape[1] + 1)
        if counts["n_outside"] > 10 + counts["n_values"] * expected:
            warn(
                f"{counts['n_outside'] / counts['n_values']:.0%} of the values lie outside the "
                "range of the training data, and all score as extremes. Check that they are on the "
                "same scale, and normalised the same way."
            )
