"""TPower that chooses its own sparsity, on a matrix S in memory.

It maximises the *merit* (w'Sw - the largest diagonal entry of the support) / k^0.7 over unit
vectors w >= 0 with k features. For features that all correlate by r, the merit is about r k^0.3: a
feature is worth adding if it correlates with the others by 0.85 of what they do among themselves.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cocadask.data import Floats, Indices
from cocadask.kernels.search import largest_of_rows, sum_of_rows
from cocadask.solvers.eigen import dense_leading
from cocadask.solvers.vectors import fix_sign, unit

EXPONENT = 0.7
# While starts are compared, a run ends when a step gains less than this share.
_ROUGH = 1e-4
_MAX_STEPS = 500


class Module(NamedTuple):
    """A set of features that rise together. The best becomes a program."""

    members: Indices  # In rising order.
    weights: Floats
    history: tuple[float, ...]  # Of the merit.

    @property
    def merit(self) -> float:
        return self.history[-1]


def merit(variance: float, diagonal: Floats) -> float:
    return float((variance - diagonal.max()) / len(diagonal) ** EXPONENT)


@dataclass(frozen=True)
class Sizes:
    """The least and the most features of a program."""

    least: int
    most: int

    def truncate(self, image: Floats, variance: float, diagonal: Floats) -> tuple[Indices, Floats]:
        """The next support and weights, from y = Sw and w'Sw.

        The sum of y's k largest squares, over w'Sw, bounds the next variance from below. That
        gives every size a merit at once. Fewer than `least` are kept only if no more are positive.
        """
        top = np.flatnonzero(image > 0)
        if len(top) > self.most:
            values = image[top]
            top = top[values >= np.partition(values, -self.most)[-self.most]]
        top = top[np.argsort(-image[top], kind="stable")[: self.most]]
        excess = np.cumsum(image[top] ** 2) / variance - np.maximum.accumulate(diagonal[top])
        merits = excess / np.arange(1, len(top) + 1) ** EXPONENT
        least = min(self.least, len(top))
        members = np.sort(top[: least + merits[least - 1 :].argmax()])
        return members, unit(image[members])

    def column_merits(self, columns: Floats, where: slice) -> Floats:
        """The merit that the first step from each single feature promises. It is a `Reducer`."""
        own = np.maximum(columns[:, where].diagonal(), 1e-9)[:, None]
        # This only orders the starts, so single precision is enough.
        top = np.sort(largest_of_rows(np.ascontiguousarray(columns, np.float32), self.most))[
            :, ::-1
        ]
        counts = np.arange(1, top.shape[1] + 1)
        merits = (np.cumsum(top * top, axis=1) / own - own) / counts**EXPONENT
        return np.asarray(merits[:, min(self.least, len(counts)) - 1 :].max(axis=1))

    def climb(
        self, matrix: Floats, diagonal: Floats, start: Module, steps: int = _MAX_STEPS
    ) -> Module:
        """Take steps until the merit levels off."""
        best, image = start, sum_of_rows(matrix, start.members, start.weights)
        variance = float(start.weights @ image[start.members])
        for _ in range(steps):
            members, weights = self.truncate(image, variance, diagonal)
            image = sum_of_rows(matrix, members, weights)
            variance = float(weights @ image[members])
            value = merit(variance, diagonal[members])
            if len(best.members) >= self.least and value <= best.merit + _ROUGH * abs(value):
                break
            is_stuck = len(members) < self.least and len(members) <= len(best.members)
            best = Module(members, weights, (*best.history, value))
            if is_stuck:
                break
        return best

    def converge(self, matrix: Floats, module: Module) -> Module:
        """Carry a run on to the best weights on a support that no step improves."""
        module, diagonal = settled(matrix, module), matrix.diagonal().copy()
        while (further := self.climb(matrix, diagonal, module)).merit > module.merit:
            module = settled(matrix, further)
        return module


def settled(matrix: Floats, module: Module) -> Module:
    """With the leading eigenvector on its support as its weights, if that is positive."""
    within = matrix[np.ix_(module.members, module.members)]
    value, vector, _ = dense_leading(within, module.weights)
    if ((vector := fix_sign(vector)) <= 0).any():
        return module
    return Module(module.members, vector, (*module.history, merit(value, within.diagonal())))
