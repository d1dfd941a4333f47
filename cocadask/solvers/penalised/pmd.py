"""Penalized matrix decomposition (Witten et al. 2009): the paper's section 3.2.1.

It maximises v'Rw subject to |v|_2, |w|_2 <= 1 and |v|_1, |w|_1 <= delta, by solving for v and for
w in turn. R is symmetric, so both half-steps are the same map, and its fixed point has v = w.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from cocadask.data import Floats
from cocadask.solvers.operator import Operator
from cocadask.solvers.penalised.tuning import tune_to_sparsity
from cocadask.solvers.projected import projected_power
from cocadask.solvers.solution import Solution
from cocadask.solvers.vectors import TIE, truncate, unit


def pmd(
    operator: Operator, start: Floats, l1_bound: float, max_iter: int, non_negative: bool = False
) -> Solution:
    solution = projected_power(
        operator, start, partial(best_response, l1_bound), max_iter, non_negative
    )
    return replace(solution, details={"l1_bound": l1_bound})


def pmd_of_sparsity(
    operator: Operator, start: Floats, sparsity: int, max_iter: int, non_negative: bool = False
) -> Solution:
    # A unit vector with k non-zeros has an L1 norm from 1 to sqrt(k).
    return tune_to_sparsity(
        lambda bound: pmd(operator, start, bound, max_iter, non_negative),
        sparsity,
        1.0,
        np.sqrt(sparsity),
    )


def best_response(l1_bound: float, direction: Floats) -> Floats:
    """The v that maximises v'x under both bounds: x soft-thresholded, at unit length."""
    x = unit(direction)
    magnitude = np.abs(x)
    if magnitude.sum() <= l1_bound:
        return x
    if l1_bound == 1:
        return truncate(x, 1)[0]
    tied = np.flatnonzero(magnitude >= magnitude.max() * (1 - TIE))
    if len(tied) > l1_bound**2:  # No threshold separates them, so the first ones are favoured.
        magnitude = np.zeros(len(x))
        magnitude[tied] = np.linspace(1, 0.999, len(tied))

    # Measured down from the largest entry, a threshold t keeps t - gap of each gap below t.
    gaps = magnitude.max() - magnitude
    ordered = np.sort(gaps)
    k = np.arange(1, len(x) + 1)
    mean = np.cumsum(ordered) / k
    variance = np.maximum(np.cumsum(ordered**2) / k - mean**2, 0)
    reach = np.append(ordered[1:], np.inf) - mean
    # With k entries kept, |v|_1 = delta |v|_2 reads (k - delta^2) (t - mean)^2 = delta^2 variance.
    room = k - l1_bound**2
    with np.errstate(invalid="ignore"):
        i = np.argmax((room >= 0) & (reach > 0) & ~(room * reach**2 < l1_bound**2 * variance))
    threshold = mean[i] + (l1_bound * np.sqrt(variance[i] / room[i]) if room[i] else reach[i])
    return unit(np.sign(x) * np.maximum(threshold - gaps, 0))
