"""Schur complement deflation (Mackey 2009): with u = Rv, R becomes R - uu' / v'Rv.

That is the covariance which is left once the component's score has been regressed out of every
feature. Unlike a projection it removes the signal, so other features cannot give it again.
"""

from collections.abc import Sequence

import numpy as np

from cocadask.data import Floats
from cocadask.solvers.deflations.base import Deflation
from cocadask.solvers.operator import Deflated, Operator

# A pivot v'Rv below this share of the variance of v's features is rounding.
LEAST_PIVOT = 1e-10


class Schur(Deflation):
    removes_signal = True

    def deflate(self, operator: Operator, vector: Floats) -> Operator | None:
        image = operator.apply(vector)
        whole = operator.inner if isinstance(operator, Deflated) else operator
        if (pivot := vector @ image) <= LEAST_PIVOT * (vector**2 @ np.abs(whole.diagonal())):
            return None
        factor = image[None] / np.sqrt(pivot)
        return Deflated(operator, factor, factor)

    def directions(
        self, undeflated: Operator, earlier: Sequence[Floats], vectors: Floats
    ) -> Floats:
        """Each score less its regression on the earlier scores."""
        if not earlier:
            return vectors
        loadings = np.array(earlier)
        images = undeflated.product(loadings)
        inverse = np.linalg.pinv(images @ loadings.T, LEAST_PIVOT, hermitian=True)
        return np.asarray(vectors - vectors @ images.T @ inverse @ loadings)
