"""Projection deflation, the paper's equation 3.7: R becomes (I - v v') R (I - v v')."""

from collections.abc import Sequence

import numpy as np

from cocadask.data import Floats
from cocadask.solvers.deflations.base import Deflation
from cocadask.solvers.operator import Deflated, Operator


class Projection(Deflation):
    def deflate(self, operator: Operator, vector: Floats) -> Operator:
        """That is R - v z' - z v', with z = R v - (v'Rv / 2) v."""
        image = operator.apply(vector)
        pair = np.stack([vector, image - (vector @ image / 2) * vector])
        return Deflated(operator, pair, pair[::-1].copy())

    def directions(
        self, undeflated: Operator, earlier: Sequence[Floats], vectors: Floats
    ) -> Floats:
        for previous in reversed(earlier):
            vectors = np.array([v - (previous @ v) * previous for v in vectors])
        return vectors
