"""SPCA's steps on the few features that matter, whose exact columns are kept in memory."""

import math

import numpy as np

from cocadask.data import Floats, Indices
from cocadask.solvers.operator import Operator
from cocadask.solvers.projected import TOLERANCE
from cocadask.solvers.vectors import embed, largest

# The least number of outsiders that are tried at a time.
SPARE = 32


class WorkingSet:
    """The exact columns of the features that are in the model or close to entering it."""

    def __init__(self, operator: Operator, ridge: float, shift: float) -> None:
        self._operator, self.ridge, self.shift = operator, ridge, shift
        self.features: Indices = np.zeros(0, np.intp)
        self._columns = np.zeros((0, operator.size))

    def regress(self, v: Floats, image: Floats, w: Floats, l1_penalty: float, most: int) -> Floats:
        """The elastic net over all features: grow the set until no outsider would enter.

        `image` is R v, roughly. It only picks the outsiders that are then tried exactly.
        It stops early with over `most` features.
        """
        kept = np.flatnonzero(w)
        while True:
            gradient = np.abs(image + self.shift * v - self.product(w))
            gradient[kept] = 0
            if kept is self.features and gradient.max() <= l1_penalty / 2:
                return w
            self._move_to(np.union1d(kept, largest(gradient, SPARE + len(kept) // 2)))
            kept = self.features
            part = elastic_net(self._gram, self._columns @ v, l1_penalty, w[kept])
            w = embed(part, kept, len(w))
            if np.count_nonzero(part) > most:
                return w

    def alternate(self, w: Floats, l1_penalty: float, steps: int, history: list[float]) -> Floats:
        """Both lines of the algorithm within the set, where R v is C C' w / |C' w|."""
        part = w[self.features]
        squared = self._columns @ self._columns.T
        target = np.zeros(len(part))
        for _ in range(steps):
            before, target = target, squared @ part
            target /= np.sqrt(part @ target)
            if is_still(before, target):
                break
            part = elastic_net(self._gram, target, l1_penalty, part)
            history.append(self.variance(part))
        return embed(part, self.features, len(w))

    def product(self, w: Floats) -> Floats:
        return w[self.features] @ self._columns

    def variance(self, part: Floats) -> float:
        return float(part @ self._gram @ part / (part @ part) - self.ridge - self.shift)

    def _move_to(self, features: Indices) -> None:
        columns = np.zeros((len(features), self._operator.size))
        known = np.isin(features, self.features)
        columns[known] = self._columns[np.searchsorted(self.features, features[known])]
        if not known.all():
            columns[~known] = self._operator.columns(features[~known])
            columns[~known, features[~known]] += self.shift
        self.features, self._columns = features, columns
        gram, identity = columns[:, features], np.eye(len(features))
        rounding = 1e-11 * np.linalg.norm(gram, np.inf)
        try:
            np.linalg.cholesky(gram + rounding * identity)
        except np.linalg.LinAlgError:
            # A power of two, so that the shift hardly depends on the way to the solution.
            needed = shift_for(np.linalg.eigvalsh(gram)[0] - self.shift)
            extra = 2.0 ** math.frexp(needed)[1] - self.shift
            columns[np.arange(len(features)), features] += extra
            self.shift += extra
        self.ridge = max(self.ridge, 10 * rounding)
        self._gram = columns[:, features] + self.ridge * identity


def shift_for(least_eigenvalue: float) -> float:
    """What makes a matrix just positive definite, when it is added to its diagonal."""
    return max(0.0, -1.05 * float(least_eigenvalue))


def is_still(before: Floats, after: Floats) -> bool:
    # The linear solves lose more digits than a power step does.
    return bool(np.linalg.norm(after - before) < 100 * TOLERANCE * np.linalg.norm(after))


def elastic_net(gram: Floats, target: Floats, l1_penalty: float, start: Floats) -> Floats:
    """argmin w'Hw - 2 b'w + penalty |w|_1, for a positive definite H that includes the ridge.

    With the signs fixed this is a linear system. A coefficient that would change its sign leaves,
    and one whose gradient exceeds the penalty enters. From a warm start, one solve often does.
    """
    w, signs = start.copy(), np.sign(start)
    threshold, rounding = l1_penalty / 2, 1e-13 * np.abs(target).max()
    for _ in range(100 * len(w)):  # Each pass descends, so only rounding could use these up.
        active = np.flatnonzero(signs)
        aim = np.linalg.solve(gram[np.ix_(active, active)], (target - threshold * signs)[active])
        crossing = aim * signs[active] < 0
        if crossing.any():
            now = w[active]
            share = now[crossing] / (now[crossing] - aim[crossing])
            w[active] += share.min() * (aim - now)
            leaving = active[crossing][share == share.min()]
            w[leaving] = signs[leaving] = 0
            continue
        w[active] = aim
        gradient = target - gram @ w
        entering = (signs == 0) & (np.abs(gradient) > threshold + rounding)
        if not entering.any():
            break
        signs[entering] = np.sign(gradient[entering])
    return w
