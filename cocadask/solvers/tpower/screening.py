"""The default search on a matrix with so many features that every visit to all of them counts.

One pass ranks the features. The multi-start then runs in memory on a pool of the best, and its
winner is finished on the whole matrix, so the result is a local optimum of the exact problem.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cocadask.data import Floats, Indices
from cocadask.solvers.operator import Operator
from cocadask.solvers.panels import ArrayOperator
from cocadask.solvers.solution import Solution
from cocadask.solvers.tpower.multistart import column_scores, multistart, race, starts
from cocadask.solvers.tpower.swaps import finish
from cocadask.solvers.vectors import largest, spread

WIDE = 4096
POOL = 2048


def is_wide(size: int, sparsity: int) -> bool:
    return size > WIDE and 1 < sparsity <= POOL // 4


class Ranking(NamedTuple):
    """How promising each feature of the undeflated matrix is."""

    scores: Floats
    is_screening: bool


def rank_features(undeflated: Operator, sparsity: int) -> Ranking:
    screening = undeflated.screening_scores()
    if screening is None:
        return Ranking(column_scores(undeflated, sparsity), is_screening=False)
    return Ranking(screening, is_screening=True)


def choose_pool(
    operator: Operator, ranking: Ranking, earlier: Sequence[Floats], sparsity: int, max_iter: int
) -> Indices:
    """The features among which to look for the next component."""
    # Deflation took most of what made earlier components' features promising. They may return,
    # but crowd no other out.
    used = np.flatnonzero(np.any(earlier, axis=0))
    fresh = ranking.scores.copy()
    fresh[used] = 0
    pool = np.union1d(largest(fresh, POOL), used[largest(ranking.scores[used], POOL // 4)])
    return _with_neighbours(operator, pool, sparsity, max_iter) if ranking.is_screening else pool


def search_pool(operator: Operator, pool: Indices, sparsity: int, max_iter: int) -> Solution:
    best = multistart(ArrayOperator(operator.submatrix(pool)), sparsity, max_iter)
    lifted = replace(best, vector=spread(best.vector, pool, operator.size))
    return finish(operator, lifted, sparsity, max_iter)


def _with_neighbours(operator: Operator, pool: Indices, sparsity: int, max_iter: int) -> Indices:
    """A pool around the modules that a screened pool hints at, which may hold only part of each."""
    within = ArrayOperator(operator.submatrix(pool))
    leaders = race(within, starts(within, sparsity), sparsity, max_iter, margin=0.5)
    leaders.sort(key=lambda leader: -leader.objective)
    vectors = np.array([spread(s.vector, pool, operator.size) for s in leaders[: POOL // sparsity]])
    each = POOL // len(vectors)
    nearest = [largest(image, each) for image in operator.rough_product(vectors)]
    return np.unique(np.concatenate(nearest))
