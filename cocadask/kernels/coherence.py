"""How much a set of genes moves together, and how much random sets of the same data do.

Shuffled samples would be the wrong yardstick, since one global factor makes any set pass. Such
a factor also makes random sets differ widely, which hides small sets. So each is measured again
with that factor partialled out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cocadask.data import Array, Floats, Indices
from cocadask.solvers.eigen import generic_vector, lanczos

N_DRAWS = 100
_DENSE = 100  # Above so many genes, Lanczos is the faster.


def coherence(R: Floats, signs: Array | None) -> float:
    """The mean of s_i s_j R_ij over the pairs. Without signs it is (lambda_1 - 1) / (k - 1).

    The two agree if all correlations are alike.

    >>> R = np.array([[1, 0.5, -0.5], [0.5, 1, -0.5], [-0.5, -0.5, 1]])
    >>> coherence(R, np.array([1, 1, -1])), round(coherence(R, None), 9)
    (0.5, 0.5)
    """
    if (k := len(R)) < 2:
        return np.nan
    if signs is not None:
        variance = float(signs @ R @ signs) / k
    elif k <= _DENSE:
        variance = np.linalg.eigvalsh(R)[-1]
    else:
        variance = lanczos(R.dot, generic_vector(k), 1e-5).value  # Its error is about the square.
    return float((variance - 1) / (k - 1))


def leading_factor(R: Floats) -> Floats:
    """Each gene's correlation with the first principal component."""
    found = lanczos(R.dot, generic_vector(len(R)), 1e-4)
    return np.asarray(found.vector * np.sqrt(found.value))


def without_factor(R: Floats, loadings: Floats) -> Floats:
    """The partial correlations, given a factor that has these correlations with the genes."""
    left = np.sqrt(np.maximum(1 - loadings**2, 1e-3))
    partial = R - np.outer(loadings, loadings)
    partial /= left
    partial /= left[:, None]
    np.fill_diagonal(partial, 1)
    return np.asarray(partial)


class RandomSets(NamedTuple):
    """What the random sets are like that stand for a set."""

    size: int
    n_negative: int | None  # Of their signs, if they have any.
    barred: tuple[int, ...]  # Genes of the pool that they do not draw.


def chance(R: Floats, kinds: Sequence[RandomSets], seed: int) -> Floats:
    """For each kind, the mean and the standard deviation of its coherence in a pool of genes."""
    rng, found = np.random.default_rng([seed, 1]), np.empty((len(kinds), 2))
    orders: Indices = rng.permuted(np.tile(np.arange(len(R)), (N_DRAWS, 1)), axis=1)
    for row, (size, n_negative, barred) in zip(found, kinds, strict=True):
        draws = orders[~np.isin(orders, barred)].reshape(N_DRAWS, -1) if barred else orders
        signs = None if n_negative is None else np.where(np.arange(size) < n_negative, -1.0, 1.0)
        values = [coherence(R[np.ix_(genes, genes)], signs) for genes in draws[:, :size]]
        row[:] = np.mean(values), np.std(values, ddof=1)
    return found
