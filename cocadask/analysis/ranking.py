"""Which features stand for a component: those that rise with its score, and those that fall."""

from typing import NamedTuple

import numpy as np

from cocadask.data import Floats, Indices
from cocadask.solvers.operator import Operator

# A weaker correlation is of no interest, however many samples make it certain.
_LEAST_OPPOSITION = 0.3


class Ranking(NamedTuple):
    """Positions of features, the strongest first."""

    rising: Indices
    falling: Indices


def membership_of(operator: Operator, loadings: Floats) -> Floats:
    """Each feature's correlation with each component's score, or 0 if that score is constant."""
    images = operator.product(loadings)
    variances = np.vecdot(images, loadings)
    scale = np.outer(np.sqrt(variances.clip(0)), np.sqrt(operator.diagonal().clip(0)))
    return np.asarray((images / np.where(scale > 0, scale, np.inf)).clip(-1, 1))


def ranking(loadings: Floats, membership: Floats | None, n_samples: int) -> Ranking:
    """Rank one component's features by their membership, or by their loading if there is none.

    A feature without a loading counts as falling if its membership is more negative than chance
    would make any, by Fisher's transformation.

    >>> ranking(np.array([0.6, 0.8, 0, 0]), np.array([0.9, 0.8, -0.1, -0.7]), n_samples=100)
    Ranking(rising=array([0, 1]), falling=array([3]))
    """
    rising, falls = np.flatnonzero(loadings > 0), loadings < 0
    if membership is None:
        membership = loadings
    else:
        chance = np.tanh(np.sqrt(2 * np.log(10 * len(loadings)) / max(n_samples - 3, 1)))
        falls |= (loadings == 0) & (membership <= -max(chance, _LEAST_OPPOSITION))
    falling = np.flatnonzero(falls)
    return Ranking(
        rising[np.argsort(-membership[rising], kind="stable")],
        falling[np.argsort(membership[falling], kind="stable")],
    )
