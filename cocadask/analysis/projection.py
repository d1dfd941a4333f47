"""Scoring new samples: what `project` and the estimators' `transform` have in common."""

from dataclasses import dataclass, replace

import numpy as np

from cocadask.data import Array, Axis, Data, Floats, Indices, Mask, Matrix
from cocadask.errors import InputError, counted, listing, warn
from cocadask.kernels.codes import MAX_MISSING_SHARE
from cocadask.kernels.estimators import ESTIMATORS
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.scores import loading_weights, weighted_features
from cocadask.kernels.strata import scorer_within
from cocadask.options.declare import named
from cocadask.prepare.matching import identifying, locate
from cocadask.solvers.deflations import DEFLATIONS
from cocadask.store.dataset import Reader


@dataclass(frozen=True)
class Trained:
    """What a result knows of its selected features."""

    estimator: Estimator
    weights: Floats
    features: Axis
    occurring: Indices  # Which occurrence of its name each is, and of how many.
    distribution: Matrix  # None for a result that was ranked within studies.
    n_features: int  # Of the prepared input.
    n_distinct: int = 1  # Components that are known not to repeat one another.

    @classmethod
    def of(cls, fitted: Reader) -> "Trained":
        if (name := fitted.provenance["options"]["estimator"]) not in ESTIMATORS:
            raise InputError(
                f"The result was fitted with the estimator {name!r}, which this cocadask does not "
                "know. Upgrade cocadask."
            )
        if (np.diff(fitted.read("input_position")) < 0).any():
            raise InputError("The result's features were reordered. Give it as it was fitted.")
        deviation = fitted.read("standard_deviation") if fitted.has("standard_deviation") else None
        weights = loading_weights(fitted.read("loadings"), deviation)
        selected = np.flatnonzero(weighted_features(weights))
        annotations = identifying(fitted.read_axis("feature")).take(selected).annotations
        is_within = not fitted.has("distribution")
        deflation = DEFLATIONS.get(fitted.provenance["options"].get("deflation"))
        return cls(
            scorer_within(ESTIMATORS[name]) if is_within else ESTIMATORS[name].scorer,
            weights[..., selected],
            Axis(fitted.read("selected_feature"), annotations),
            fitted.read("selected_occurrence"),
            None if is_within else fitted.matrix("distribution"),
            fitted.provenance["shape"][1],
            weights.shape[-2] if deflation and deflation.removes_signal else 1,
        )

    def locate(self, features: Axis, allow_absent: bool | None) -> Indices:
        """The position of each selected feature, or -1. None means that there is no such option."""
        positions = locate(self.features, self.occurring, features, self.n_features)
        if not (absent := positions < 0).any():
            return positions
        if absent.all():
            raise InputError(
                f"{self._lack(absent)}. Check that it names them the same way, and that samples "
                "and features are not swapped."
            )
        if not allow_absent:
            how = "as columns of NaN" if allow_absent is None else named("allow_absent")
            raise InputError(f"{self._lack(absent)}. Add them, or score without them: {how}.")
        self.review_absent(absent)
        return positions

    def review_absent(self, absent: Mask) -> None:
        if not absent.any():
            return
        squares = np.square(self.weights)
        totals = squares.sum(axis=-1)  # 0 where a group has fewer programs.
        lost = np.atleast_2d(squares[..., absent].sum(axis=-1) / np.where(totals, totals, 1))
        text = f"They score 0, so a component loses up to {lost.max():.0%} of its weight."
        if (short := np.flatnonzero(lost.max(axis=0) > MAX_MISSING_SHARE) + 1).size:
            text += f" Do not trust those that lose most of it: {', '.join(map(str, short))}."
        warn(f"{self._lack(absent)}. {text}")

    def review(self, n_missing: int, placed: Array) -> None:
        """`placed` has the `placement` of each selected feature, or of all of them as one."""
        if n_missing:
            warn(f"{counted(n_missing, 'missing value')} scored as 0, the feature's centre.")
        if sign := _outside(placed) or self._other_scale(placed):
            warn(
                f"{sign}, so the input seems to be on another scale. Prepare it as the training "
                "data were or, for another platform or normalisation, have `project` rank the "
                f"samples among themselves with {named('rerank')}."
            )

    def _other_scale(self, placed: Array) -> str:
        """Samples of one kind shift along the components, and a scale shifts features otherwise."""
        if (is_seen := placed["n_new"] > 0).sum() < 2:
            return ""
        placed, weights = placed[is_seen], self.weights[..., is_seen]
        n, shift = np.median(placed["n_new"]), placed["shift"]
        error = np.sqrt(1 / n + 1 / np.median(placed["n_trained"]))
        side = np.sign(np.median(shift))
        # One kind of sample can be high in a component or two, but hardly in many distinct ones.
        most = (0.5 + 2.5 * error) / np.sqrt(np.clip(self.n_distinct / 2, 1, 4))
        if abs(np.median(shift)) > most and np.mean(side * shift > 0) >= 0.95:
            where = "high" if side > 0 else "low"
            return f"Nearly every feature lies {where} among its training values"
        if n >= 10 and np.median(placed["spread"] + shift**2) < 0.25:
            return "The values keep to the middle of the training values"
        # Any one group's components will do, and those of all groups would explain anything.
        along = weights.reshape(-1, *weights.shape[-2:])[0].T
        rest = shift - along @ np.linalg.lstsq(along, shift)[0]
        if n >= 10 and np.mean(rest**2) > 0.5 + 2 * error**2:
            return "Features that belong together lie at unlike places among their training values"
        return ""

    def _lack(self, absent: Mask) -> str:
        return (
            f"The input lacks {absent.sum()} of the result's {counted(len(absent), 'feature')}: "
            f"{listing(self.features.names[absent])}"
        )


def named_alike(data: Data, fitted: Reader) -> Data:
    """New data, with only the labels that can be matched. Positions match nothing but positions."""
    if not fitted.provenance["named"]:
        return replace(data, features=Axis(data.features.names))
    if data.features.is_unnamed:
        raise InputError(
            "The input's features have no names, so they cannot be matched with the result's, "
            f"such as {listing(fitted.read('selected_feature'), 3)}. Name them."
        )
    return data


def _outside(placed: Array) -> str:
    n_outside, n_values = placed["n_outside"].sum(), placed["n_compared"].sum()
    if n_outside <= 10 + 0.2 * n_values + placed["expected_outside"].sum():
        return ""
    return f"{n_outside / n_values:.0%} of the values lie outside the range of the training data"
