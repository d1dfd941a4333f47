"""Normal scores: the Gaussian quantiles of ranks."""

from statistics import NormalDist

import numpy as np

from cocadask.data import Array, Floats, Indices
from cocadask.kernels.codes import missing_mask

# Each size of study needs its own table for every block, so they are kept up to a total length.
_TABLES: dict[int, Floats] = {}
_MOST_TABULATED = 2**20


def normal_scores(ranks: Array, n_observed: Indices, n_samples: int) -> Floats:
    """Phi^-1(rank / (n + 1)) from centred ranks, where n is each row's `n_observed`.

    A missing value scores 0. Features that were seen in all `n_samples` share one table, which
    takes less time to make than SciPy takes to import.
    """
    missing = missing_mask(ranks)
    if missing is not None:
        ranks = np.where(missing, 0, ranks)
    scores = _table(n_samples).take(ranks)
    if (gappy := n_observed != n_samples).any():
        from scipy.special import ndtri

        scores[gappy] = ndtri(0.5 + ranks[gappy] / (2.0 * (n_observed[gappy, None] + 1)))
    return scores


def _table(n: int) -> Floats:
    """Normal scores indexed by centred rank, with negative ranks counting from the end."""
    if (table := _TABLES.get(n)) is None:
        if sum(list(_TABLES)) > _MOST_TABULATED + n:
            _TABLES.clear()
        quantile = NormalDist().inv_cdf
        negative = np.fromiter((quantile(i / (2 * (n + 1))) for i in range(1, n + 1)), float, n)
        table = _TABLES[n] = np.concatenate([[0.0], -negative[::-1], negative])
    return table
