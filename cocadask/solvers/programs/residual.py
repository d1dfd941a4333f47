"""What earlier programs leave of a matrix R, with the entries that a search returns to at hand.

All sums are made here from exact entries, so a stored matrix and a matrix-free one give the same
bits.
"""

from functools import cached_property

import numpy as np

from cocadask.data import Floats, Indices
from cocadask.solvers.operator import Deflated, Operator, Scaled
from cocadask.solvers.panels import spans, unpack

FETCHED = 2**22  # Entries of the columns that a product fetches at a time.
_LEAST_VARIANCE = 0.02  # Of what is left of a feature, for scaling it.


class Residual:
    """Q = R - F'F, the Schur complement of R; and S = DQD, with D = max(diag Q, 0.02)^(-1/4)."""

    def __init__(self, operator: Operator) -> None:
        self.size, self._operator = operator.size, operator
        self.factors = np.zeros((0, self.size))  # F.
        self.variances = np.ones(self.size)  # The diagonal of Q,
        self.scale = np.ones(self.size)  # and that of D.
        self._held: tuple[Indices, Floats] | None = None  # R among some features.
        self._latest = b"", np.empty(0)  # The latest product, which is often asked for again.

    def regress_out(self, members: Indices, loadings: Floats, image: Floats) -> None:
        """Take out the score of a vector v, given R v."""
        image = image - (self.factors[:, members] @ loadings) @ self.factors
        factor = image / np.sqrt(loadings @ image[members])
        self.factors = np.vstack([self.factors, factor])
        self.variances = self.variances - factor**2
        self.scale = np.maximum(self.variances, _LEAST_VARIANCE) ** -0.25

    @property
    def whole(self) -> Operator:
        """S."""
        return Scaled(Deflated(self._operator, self.factors, self.factors), self.scale)

    @cached_property
    def screening_scores(self) -> Floats | None:
        return self._operator.screening_scores()

    def hold(self, features: Indices) -> Floats:
        """S among some features, whose entries of R stay at hand until others are held."""
        if self._held is None or not np.array_equal(self._held[0], features):
            self._held = None
            self._held = features, self._operator.submatrix(features)
        return self._scaled(*self._held)

    def among(self, features: Indices) -> Floats:
        """S among a few features."""
        if self._held is None or not np.isin(features, self._held[0]).all():
            return self._scaled(features, self._operator.submatrix(features))
        places = np.searchsorted(self._held[0], features)
        return self._scaled(features, self._held[1][np.ix_(places, places)])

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
                parts = spans(len(members), max(1, FETCHED // self.size))
                image = sum(values[part] @ operator.columns(members[part]) for part in parts)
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
