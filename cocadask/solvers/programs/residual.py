"""What earlier programs leave of a matrix R, with the entries that a search returns to at hand.

All sums are made here from exact entries, so a stored matrix and a matrix-free one give the same
bits.
"""

from functools import cached_property, partial

import numpy as np

from cocadask.data import Array, Floats, Indices
from cocadask.solvers.operator import Operator, Reducer
from cocadask.solvers.panels import spans, unpack

_LEAST_VARIANCE = 0.02  # Of what is left of a feature, for scaling it.


class Residual:
    """Q = R - F'F, the Schur complement of R; and S = DQD, with D = max(diag Q, 0.02)^(-1/4)."""

    def __init__(self, operator: Operator) -> None:
        self.size, self._operator = operator.size, operator
        self.factors = np.zeros((0, self.size))  # F.
        self.variances = np.ones(self.size)  # The diagonal of Q,
        self.scale = np.ones(self.size)  # and that of D.
        # R among the features that are held, and among the latest others that were asked for.
        self._held = self._near = np.empty(0, np.intp), np.empty((0, 0))
        self._latest = b"", np.empty(0)  # The latest product, which is often asked for again.

    def regress_out(self, members: Indices, loadings: Floats, image: Floats) -> None:
        """Take out the score of a vector v, given R v."""
        image = image - (self.factors[:, members] @ loadings) @ self.factors
        factor = image / np.sqrt(loadings @ image[members])
        self.factors = np.vstack([self.factors, factor])
        self.variances = self.variances - factor**2
        self.scale = np.maximum(self.variances, _LEAST_VARIANCE) ** -0.25

    def reduce_columns(self, reducer: Reducer) -> Floats:
        """One number for each column of S, computed where the column lives."""
        return self._operator.reduce_columns(partial(_reduce, reducer, self.factors, self.scale))

    @cached_property
    def screening_scores(self) -> Floats | None:
        return self._operator.screening_scores()

    def hold(self, features: Indices) -> Floats:
        """S among some features, whose entries of R stay at hand until others are held."""
        if not np.array_equal(self._held[0], features):
            self._held = self._near  # Which frees their memory first.
            self._held = features, self._operator.submatrix(features)
        return self._scaled(*self._held)

    def among(self, features: Indices) -> Floats:
        """S among a few features."""
        for known, entries in (self._held, self._near):
            if np.isin(features, known).all():
                places = np.searchsorted(known, features)
                return self._scaled(features, entries[np.ix_(places, places)])
        self._near = features, self._operator.submatrix(features)
        return self._scaled(*self._near)

    def image(self, members: Indices, weights: Floats) -> Floats:
        """S w, on all features."""
        vector = weights * self.scale[members]
        explained = (self.factors[:, members] @ vector) @ self.factors
        return np.asarray((self.plain_image(members, vector) - explained) * self.scale)

    def plain_image(self, members: Indices, values: Floats) -> Floats:
        """R v."""
        operator, key = self._operator, members.tobytes() + values.tobytes()
        if key != self._latest[0]:
            if operator.can_scan:
                image = operator.combination(members, values)
            else:  # No stored matrix is that wide, and a column is large.
                image = operator.apply(unpack((members, values), self.size))
            self._latest = key, np.asarray(image)
        return self._latest[1]

    def _scaled(self, features: Indices, entries: Floats) -> Floats:
        """S among some features, from R among them."""
        factors, scale = self.factors[:, features], self.scale[features]
        matrix, negated = np.empty(entries.shape), -factors.T
        for rows in spans(len(features), 32):  # Which stay in the cache.
            part = np.matmul(negated[rows], factors, out=matrix[rows])
            part += entries[rows]
            part *= scale
            part *= scale[rows, None]
        return matrix


def _reduce(
    reducer: Reducer, factors: Floats, scale: Floats, columns: Floats, where: slice
) -> Floats:
    """Columns of S from those of R, in pieces that stay in the cache."""
    own = factors[:, where].T * scale[where, None]
    single: Array = np.empty(columns.shape, np.float32)  # Which is enough to order features.
    for part in spans(len(scale), 512):
        # A panel's rows compete for the same cache lines, so it is turned from a copy.
        piece = np.multiply(columns[:, part].copy("K"), scale[where, None], order="C")
        if len(factors):
            piece -= own @ factors[:, part]
        np.multiply(piece, scale[part], out=single[:, part])
    return reducer(single, where)
