"""The default search on a matrix with so many features that every visit to all of them counts.

One pass ranks the features. The multi-start then runs in memory on the best of them, the
candidates. Its winner is finished on the whole matrix, so the result is a local optimum of the
exact problem.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cocadask.data import Floats, Indices
from cocadask.solvers.operator import Operator
from cocadask.solvers.panels import ArrayOperator
from cocadask.solvers.tpower.multistart import column_scores, race, starts
from cocadask.solvers.vectors import embed, largest

SCREEN_ABOVE = 4096
CANDIDATES = 2048


def needs_screening(size: int, sparsity: int) -> bool:
    return size > SCREEN_ABOVE and 1 < sparsity <= CANDIDATES // 4


class Ranking(NamedTuple):
    """How promising each feature of the undeflated matrix is."""

    scores: Floats
    is_approximate: bool


def rank_features(undeflated: Operator, sparsity: int, non_negative: bool = False) -> Ranking:
    screening = undeflated.screening_scores()
    if screening is None:
        return Ranking(column_scores(undeflated, sparsity, non_negative), is_approximate=False)
    return Ranking(screening, is_approximate=True)


def choose_candidates(
    operator: Operator, ranking: Ranking, earlier: Sequence[Floats], sparsity: int, max_iter: int
) -> Indices:
    """The features among which to look for the next component."""
    # Deflation took most of what made earlier components' features promising. They may return,
    # but crowd no other out.
    used = np.flatnonzero(np.any(earlier, axis=0))
    fresh = ranking.scores.copy()
    fresh[used] = 0
    chosen = np.union1d(
        largest(fresh, CANDIDATES), used[largest(ranking.scores[used], CANDIDATES // 4)]
    )
    return (
        _with_neighbours(operator, chosen, sparsity, max_iter) if ranking.is_approximate else chosen
    )


def _with_neighbours(operator: Operator, chosen: Indices, sparsity: int, max_iter: int) -> Indices:
    """The features around the modules that approximate scores hint at but may cut short."""
    within = ArrayOperator(operator.submatrix(chosen))
    leaders = race(within, starts(within, sparsity), sparsity, max_iter, margin=0.5)
    leaders.sort(key=lambda leader: -leader.objective)
    vectors = np.array(
        [embed(s.vector, chosen, operator.size) for s in leaders[: CANDIDATES // sparsity]]
    )
    each = CANDIDATES // len(vectors)
    nearest = [largest(image, each) for image in operator.rough_product(vectors)]
    return np.unique(np.concatenate(nearest))
