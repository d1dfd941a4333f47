"""The power method with a projection after each step, which both qTPM and PMD are."""

from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from cocadask.data import Floats, Indices
from cocadask.solvers.operator import Operator
from cocadask.solvers.panels import ArrayOperator
from cocadask.solvers.solution import Solution
from cocadask.solvers.tpower.power import needed_shift
from cocadask.solvers.vectors import embed, largest, positive_part

# A step shorter than this ends an iteration.
TOLERANCE = 1e-10

_WORKING_LIMIT = 1024
_RETURNS = 20


def projected_power(
    operator: Operator,
    start: Floats,
    project: Callable[[Floats], Floats],
    max_iter: int,
    non_negative: bool = False,
) -> Solution:
    """Repeat v <- project(R v), from project(start), until v stays where it is.

    Between steps on the whole matrix, ever longer runs of steps use only the entries among the
    features that are near the support. The last step is always one on the whole matrix.
    """
    if non_negative:
        project = partial(_on_positive_part, project)
    walk = _Walk(project, operator.size)
    everything = np.arange(operator.size)
    vector, local_steps = project(start), 0
    while len(walk.history) < max_iter:
        vector, image = walk.step(operator, vector, everything)
        if walk.is_cycling:
            return Solution(walk.best, (*walk.history, max(walk.history)), converged=True)
        if walk.is_still:
            break
        support = np.flatnonzero(vector)
        working = np.union1d(support, largest(image, 2 * len(support) + 32))
        if local_steps and len(working) <= min(_WORKING_LIMIT, operator.size // 2):
            within, part = ArrayOperator(operator.submatrix(working)), vector[working]
            for _ in range(min(local_steps, max_iter - len(walk.history) - 1)):
                part, _ = walk.step(within, part, working)
                if walk.is_still or walk.is_cycling:
                    break
            vector = embed(part, working, operator.size)
        local_steps = 2 * local_steps + (len(walk.history) >= 3)
    return Solution(walk.latest, tuple(walk.history), walk.is_still)


def _on_positive_part(project: Callable[[Floats], Floats], vector: Floats) -> Floats:
    return project(positive_part(vector))


class _Walk:
    """The state of an iteration, whether a step is on all features or on some."""

    def __init__(self, project: Callable[[Floats], Floats], size: int) -> None:
        self.history: list[float] = []
        self.latest = self.best = np.zeros(size)
        self.is_still = self.is_cycling = False
        self._project = project
        self._shift = 0.0
        self._last: tuple[Indices, Floats, Floats] | None = None
        self._support = b""
        self._entries: Counter[bytes] = Counter()
        self._best_value = -np.inf

    def step(self, operator: Operator, vector: Floats, features: Indices) -> tuple[Floats, Floats]:
        """The next vector, and R v. `features` are those that the operator has."""
        image = operator.apply(vector)
        self._note(vector, float(vector @ image), features)
        if self._last is not None and self._last[0] is features:
            # Where R curves downwards, iteration would head for a negative eigenvalue.
            raised = needed_shift(vector - self._last[1], image - self._last[2])
            self._shift = raised if raised > 2 * self._shift else self._shift
        self._last = features, vector, image
        direction = image + self._shift * vector
        following = self._project(direction) if direction.any() else vector
        self.is_still = bool(np.linalg.norm(following - vector) < TOLERANCE)
        return following, image

    def _note(self, vector: Floats, value: float, features: Indices) -> None:
        self.history.append(value)
        self.latest = embed(vector, features, len(self.latest))
        if value > self._best_value:
            self.best, self._best_value = self.latest, value
        support = features[vector != 0].tobytes()
        if support != self._support:
            self._support = support
            self._entries[support] += 1
            self.is_cycling = self._entries[support] > _RETURNS
