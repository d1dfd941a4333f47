"""Pearson's correlation, as a baseline. Codes are standardised values, and score as they are."""

from typing import Any

import numpy as np

from cocadask.data import Array, Floats, Indices
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.moments import moments, standardised


class Pearson(Estimator):
    label = "Pearson"
    stage = "standardise"
    takes_infinities = False

    def code_dtype(self, n_samples: int) -> np.dtype[Any]:
        return np.dtype(np.float64)

    def encode(self, block: Array) -> Array:
        return self.encode_against(block, block)

    def encode_against(self, block: Array, distribution: Array) -> Array:
        return standardised(block, *moments(distribution))

    def score(self, codes: Array, n_observed: Indices, n_trained: int) -> Floats:
        return np.nan_to_num(codes)
