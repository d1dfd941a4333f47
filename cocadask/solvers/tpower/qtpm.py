"""The l_q constrained truncated power method for 0 < q <= 1: the paper's Algorithm 1.

Each step keeps as many of the largest entries as the ball sum |v|^q <= R_q allows. That is not a
best response, so the algorithm may have no fixed point: at the ball's edge one feature can enter
and leave for ever. The best vector visited is then the result.
"""

from functools import partial

import numpy as np

from cocadask.data import Floats
from cocadask.solvers.operator import Operator
from cocadask.solvers.projected import projected_power
from cocadask.solvers.solution import Solution
from cocadask.solvers.vectors import TIE, truncate, unit


def qtpm(
    operator: Operator,
    start: Floats,
    q: float,
    radius: float,
    max_iter: int,
    non_negative: bool = False,
) -> Solution:
    return projected_power(
        operator, start, partial(truncate_to_ball, q, radius), max_iter, non_negative
    )


def truncate_to_ball(q: float, radius: float, vector: Floats) -> Floats:
    """TRC at the largest k whose unit vector is in the ball. By Lemma 3.1 the sum rises with k."""
    magnitude = np.sort(np.abs(unit(vector)))[::-1]
    sums = np.cumsum(magnitude**q) / np.cumsum(magnitude**2) ** (q / 2)
    return truncate(vector, max(1, int(np.count_nonzero(sums <= radius * (1 + TIE)))))[0]


def flat_sparsity(q: float, radius: float, size: int) -> int:
    """How many equal loadings fill the ball: k^(1 - q/2) = R_q."""
    return round(min(min(radius, size) ** (1 / (1 - q / 2)), size))
