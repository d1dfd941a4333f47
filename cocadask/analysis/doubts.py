"""Components that mislead: those that rest on ties, and those that repeat an earlier one."""

import numpy as np

from cocadask.data import Floats, Indices, Mask
from cocadask.errors import warn
from cocadask.options.declare import named
from cocadask.options.model import Model
from cocadask.solvers.components import numbered
from cocadask.solvers.deflations import DEFLATIONS

# Scores that correlate this much, in either direction, tell the same story.
REPEATING = 0.8
_MOST_TIED_WEIGHT = 0.5

TIES = (
    "features that have the same value, such as zero, in nearly all samples. A few samples then "
    "make the correlations, which may be chance"
)


def tied_weight(loadings: Floats, n_untied: Indices, n_observed: Indices) -> Floats:
    """The share of each component's weight that is on features which are nearly all tied.

    What counts is how few samples differ. A gene that is seen in a hundredth of many thousand cells
    is sound, and one that is seen in two of twelve samples is not.
    """
    few = np.minimum(np.maximum(2, n_observed // 10), np.maximum(10, n_observed // 200))
    return np.square(loadings) @ ((n_untied <= few) & (4 * n_untied <= n_observed))


def rests_on_ties(weight: Floats) -> Mask:
    return weight > _MOST_TIED_WEIGHT


def repeats(scores: Floats, non_negative: bool = False) -> list[tuple[int, int, float]]:
    """For each component that repeats an earlier one: both numbers, and their correlation.

    Non-negative components have a direction, so one that falls as another rises is no repeat.
    """
    centred = scores - scores.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    centred /= np.where(lengths > 0, lengths, 1)
    earlier = np.tril(centred.T @ centred, -1)
    earlier = earlier.clip(0) if non_negative else earlier
    closest = np.abs(earlier).argmax(axis=1)
    pairs = ((i + 1, int(j) + 1, float(earlier[i, j])) for i, j in enumerate(closest))
    return [pair for pair in pairs if abs(pair[2]) >= REPEATING]


def remedy_for_repeats(deflation: str) -> str:
    if deflation in DEFLATIONS and DEFLATIONS[deflation].removes_signal:
        return "The later one adds only a little to the earlier. Read the two together"
    return f"For distinct ones, set {named('deflation')} to 'schur', or use 'cocadask programs'"


def warn_of_ties(weight: Floats, noun: str, context: str) -> None:
    if (tied := rests_on_ties(weight)).any():
        warn(
            f"{context}Most of the weight of {numbered(noun, tied)} is on {TIES}. Leave "
            f"such features out, with {named('normalise')} for counts or with {named('top')}."
        )


def warn_of_repeats(scores: Floats, model: Model, noun: str, context: str) -> None:
    if found := repeats(scores, model.non_negative):
        pairs = "; ".join(f"{i} repeats {j} (r = {r:.2f})" for i, j, r in found)
        warn(f"{context}{noun.capitalize()} {pairs}. {remedy_for_repeats(model.deflation)}.")
