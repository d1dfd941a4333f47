"""TPower along a path of sparsities, and the rule that picks one from held-out variance."""

from functools import partial

import numpy as np

from cocadask.data import Floats, Indices
from cocadask.solvers.eigen import DENSE_LIMIT, leading_eigenvector
from cocadask.solvers.operator import Operator
from cocadask.solvers.tpower import non_negative
from cocadask.solvers.tpower.multistart import best_of, race, starts
from cocadask.solvers.tpower.power import truncated_power

_REFINEMENTS = 8

# A relative gain at the end of the grid that counts as a rise.
_RISE = 0.002


def grid(most: int) -> Indices:
    """Sparsities in steps of about sqrt(2), and a short last step that shows the final slope.

    >>> grid(40).tolist()
    [2, 3, 4, 6, 8, 11, 16, 23, 32, 34, 40]
    """
    steps = np.round(2 ** np.arange(1, np.log2(0.85 * most), 0.5))
    return np.unique(np.r_[steps, max(1, round(0.85 * most)), most]).astype(np.intp)


def descend(
    operator: Operator,
    start: Floats | None,
    sparsities: Indices,
    max_iter: int,
    is_non_negative: bool = False,
) -> list[Floats]:
    """A vector for each sparsity, each started from the next denser one.

    A warm start stays in its module, and at a smaller k a tighter module may be better. So it
    races the starts that a fit would use, which are chosen anew whenever k has fallen fourfold.
    """
    vector = leading_eigenvector(operator, 1e-3) if start is None else start
    converge = (
        non_negative.truncated_power if is_non_negative else partial(truncated_power, patience=1)
    )
    rivals, chosen_at = [], np.inf
    vectors = []
    for k in np.minimum(sparsities, operator.size).tolist()[::-1]:
        if 4 * k <= chosen_at and k <= DENSE_LIMIT:
            rivals, chosen_at = starts(operator, k, is_non_negative), k
        leader = best_of(race(operator, [vector, *rivals], k, max_iter, 0, is_non_negative))
        vector = converge(operator, leader.vector, k, max_iter).vector
        vectors.append(vector)
    return vectors[::-1]


def mean_and_error(held_out: Floats) -> tuple[Floats, Floats]:
    """Over the folds, which are the rows."""
    return held_out.mean(axis=0), held_out.std(axis=0, ddof=1) / np.sqrt(len(held_out))


def within_one_error(held_out: Floats) -> int:
    """The first column whose mean is within one standard error of the best."""
    mean, error = mean_and_error(held_out)
    return int(np.argmax(mean >= mean.max() - error[mean.argmax()]))


def noise_level(n_samples: int) -> float:
    """Held-out variance that unrelated features seldom pass: its mean, and three deviations."""
    return 1 + 3 * float(np.sqrt(2 / n_samples))


def between(sparsities: Indices, chosen: int) -> Indices:
    """Sparsities to try between the chosen one and the one before it."""
    low, high = sparsities[max(chosen - 1, 0)], sparsities[chosen]
    return np.unique(np.linspace(low, high, _REFINEMENTS + 2).round().astype(np.intp))[1:-1]


def is_still_rising(held_out: Floats, since: int) -> bool:
    """Whether the curve is at its highest after the column `since`, and by more than noise."""
    mean = held_out.mean(axis=0)
    best = int(mean.argmax())
    if not 0 <= since < best:
        return False
    (gain,), (error,) = mean_and_error(np.diff(held_out[:, [since, best]]))
    return bool(gain > max(error, _RISE * abs(mean[best])))
