"""The correlation of normal scores, also called the Gaussian rank correlation.

It estimates the same latent matrix as the sine of Spearman's rho. Being a Gram matrix, it is also
positive semidefinite, which Schur deflation needs over many components.
"""

from typing import Any

import numpy as np

from cocadask.data import Array
from cocadask.kernels.codes import missing_mask
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.estimators.spearman import Rho
from cocadask.kernels.normal_scores import normal_scores
from cocadask.kernels.ranks import CACHED_VALUES, centred_ranks
from cocadask.solvers.panels import spans

# Scores are rounded to multiples of 1 / 4096. They then fit 16 bits, and multiply exactly.
STEPS = 4096


class Normal(Rho):
    label = "Normal-score"
    # Correlating each pair over its own samples would give an indefinite matrix.
    missing_rule = "each counts as its feature's mean, which draws correlations towards 0"

    @property
    def scorer(self) -> Estimator:
        """Samples are scored without the rounding."""
        return Rho()

    def code_dtype(self, n_samples: int) -> np.dtype[Any]:
        return np.dtype(np.int16)

    def encode(self, block: Array, n_zeros: int = 0) -> Array:
        n_samples, codes = block.shape[1] + n_zeros, np.empty(block.shape, np.int16)
        for rows in spans(len(block), max(1, CACHED_VALUES // block.shape[1])):
            ranks = centred_ranks(block[rows], n_zeros)
            missing, n_seen = missing_mask(ranks), np.full(len(ranks), n_samples)
            if missing is not None:
                n_seen -= np.count_nonzero(missing, axis=1)
            scores = normal_scores(ranks, n_seen, n_samples)
            scores *= STEPS
            np.rint(scores, out=scores)
            # Ties leave the scores off centre.
            sums = scores.sum(axis=1) + n_zeros * scores[:, -1]
            scores -= np.rint(sums / np.maximum(n_seen, 1))[:, None]
            if missing is not None:
                scores[missing] = 0
            codes[rows] = scores
        return codes
