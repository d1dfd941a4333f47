"""The paper's estimator: the sine of Spearman's rho."""

from typing import Any

import numpy as np

from cocadask.data import Array, Floats, Indices
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.normal_scores import normal_scores
from cocadask.kernels.ranks import centred_ranks, rank_dtype, ranks_against


class Rho(Estimator):
    """Spearman's rho itself. Codes are centred ranks, and a value has its normal score."""

    label = "Spearman's rho"

    def code_dtype(self, n_samples: int) -> np.dtype[Any]:
        return rank_dtype(n_samples)

    def encode(self, block: Array, n_zeros: int = 0) -> Array:
        """The block may be `Squeezed`, and lack so many zeros."""
        return centred_ranks(block, n_zeros)

    def encode_against(self, block: Array, distribution: Array) -> Array:
        return ranks_against(block, distribution)

    def score(self, codes: Array, n_observed: Indices, n_trained: int) -> Floats:
        return normal_scores(codes, n_observed, n_trained)


class Spearman(Rho):
    """2 sin(pi/6 rho): equation 2.1."""

    label = "Spearman"

    def correlation(self, cosines: Floats) -> Floats:
        cosines *= np.pi / 6
        np.sin(cosines, out=cosines)
        cosines *= 2
        return cosines
