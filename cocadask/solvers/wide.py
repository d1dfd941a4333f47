"""The default search on a matrix with so many features that every visit to all of them counts.

One pass ranks the features. The multi-start then runs in memory on a pool of the best, and its
winner is finished on the whole matrix, so the result is a local optimum of the exact problem.
"""

from dataclasses import replace

import numpy as np

from cocadask.data import Floats, Indices
from cocadask.solvers.multistart import column_scores, finish, multistart, race, starts
from cocadask.solvers.operator import Operator
from cocadask.solvers.panels import ArrayOperator
from cocadask.solvers.solution import Solution
from cocadask.solvers.vectors import largest, spread

WIDE = 4096
POOL = 2048


def is_wide(size: int, sparsity: int) -> bool:
    return size > WIDE and 1 < sparsity <= POOL // 4


class PoolSearch:
    """Searches a matrix and its deflations, ranking the features once for each sparsity."""

    def __init__(self, undeflated: Operator) -> None:
        self._undeflated = undeflated
        self._screening = undeflated.screening_scores()
        self._scores: dict[int, Floats] = {}

    def __call__(self, operator: Operator, used: Indices, sparsity: int, max_iter: int) -> Solution:
        """The best solution found. `used` are features of earlier components."""
        scores = self._ranking(sparsity)
        # Deflation took most of what made the used features promising, so they crowd no one out.
        fresh = scores.copy()
        fresh[used] = 0
        pool = np.union1d(largest(fresh, POOL), used[largest(scores[used], POOL // 4)])
        if self._screening is not None:
            pool = _with_neighbours(operator, pool, sparsity, max_iter)
        best = multistart(ArrayOperator(operator.submatrix(pool)), sparsity, max_iter)
        lifted = replace(best, vector=spread(best.vector, pool, operator.size))
        return finish(operator, lifted, sparsity, max_iter)

    def _ranking(self, sparsity: int) -> Floats:
        if self._screening is not None:
            return self._screening
        if sparsity not in self._scores:
            self._scores[sparsity] = column_scores(self._undeflated, sparsity)
        return self._scores[sparsity]


def _with_neighbours(operator: Operator, pool: Indices, sparsity: int, max_iter: int) -> Indices:
    """A pool around the modules that a screened pool hints at, which may hold only part of each."""
    within = ArrayOperator(operator.submatrix(pool))
    leaders = race(within, starts(within, sparsity), sparsity, max_iter, margin=0.5)
    leaders.sort(key=lambda leader: -leader.objective)
    vectors = np.array([spread(s.vector, pool, operator.size) for s in leaders[: POOL // sparsity]])
    each = min(4 * sparsity, POOL // len(vectors))
    nearest = [largest(image, each) for image in operator.rough_product(vectors)]
    return np.unique(np.concatenate(nearest))
