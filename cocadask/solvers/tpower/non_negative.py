"""TPower with non-negative loadings: truncation keeps the k largest positive entries.

A component has fewer than k features if no more of them rise with it.
"""

from dataclasses import replace

import numpy as np

from cocadask.data import Floats
from cocadask.solvers.eigen import DENSE_LIMIT
from cocadask.solvers.operator import Operator
from cocadask.solvers.panels import ArrayOperator
from cocadask.solvers.projected import projected_power
from cocadask.solvers.solution import Solution
from cocadask.solvers.tpower import swaps
from cocadask.solvers.tpower.multistart import best_of, race, starts
from cocadask.solvers.vectors import embed, fix_sign, positive_part, truncate

_LEAST_GAIN = 1e-9


def truncated_power(operator: Operator, start: Floats, sparsity: int, max_iter: int) -> Solution:
    return projected_power(operator, start, lambda v: truncate(v, sparsity)[0], max_iter, True)


def multistart(operator: Operator, sparsity: int, max_iter: int) -> Solution:
    vectors, margin = starts(operator, sparsity, non_negative=True), min(0.05, 1.5 / sparsity)
    leaders = race(operator, vectors, sparsity, max_iter, margin, non_negative=True)
    return best_of([finish(operator, leader, sparsity, max_iter) for leader in leaders])


def finish(operator: Operator, solution: Solution, sparsity: int, max_iter: int) -> Solution:
    """Carry a run on, and exchange features among those that rise with it while that helps."""
    while True:
        solution = truncated_power(operator, solution.vector, sparsity, max_iter).after(solution)
        if sparsity > DENSE_LIMIT or not solution.converged:
            return solution
        image = positive_part(operator.apply(solution.vector))
        near = np.flatnonzero(truncate(image, 2 * sparsity + 64)[0] + solution.vector)
        local = replace(solution, vector=solution.vector[near])
        within = ArrayOperator(operator.submatrix(near))
        found = swaps.finish(within, local, min(sparsity, len(near)), max_iter)
        vector, gain = fix_sign(found.vector), found.objective - solution.objective
        if (vector < 0).any() or gain <= _LEAST_GAIN * abs(solution.objective):
            return solution
        solution = replace(found, vector=embed(vector, near, operator.size))
