"""The truncated power method (Yuan and Zhang 2013): the paper's Algorithm 1 with q = 0.

It maximises v'Rv over unit vectors with k non-zeros, by repeating v <- truncate(R v). Two things
are added, neither of which moves a fixed point that is a maximum:

- If R is indefinite a step can lose. It is then taken again with R + shift I, which has the same
  maximisers. Only gains are accepted, so the iteration cannot cycle.
- Once the support has settled, the k x k eigenproblem on it replaces the slow tail of iterations.
"""

import numpy as np

from cocadask.data import Floats, Indices
from cocadask.solvers.eigen import leading_on_support
from cocadask.solvers.operator import Operator
from cocadask.solvers.solution import Solution
from cocadask.solvers.vectors import positive_part, truncate

# A relative gain below this is rounding.
NO_GAIN = 1e-13


class Ascent:
    """One run. The caller multiplies `proposal` by R, so that runs can share a round trip."""

    def __init__(self, start: Floats, sparsity: int, non_negative: bool = False) -> None:
        self._sparsity, self._non_negative = sparsity, non_negative
        self.proposal, self._proposed_support = self._truncate(start)
        self.vector, self.support = self.proposal, self._proposed_support
        self.history: list[float] = []
        self.stalled = False
        self.steps_on_support = 0
        self._image = np.zeros_like(start)
        self._shift = 0.0

    def step(self, image: Floats) -> None:
        """Accept or reject the proposal, given its product with R, and make the next."""
        value = float(self.proposal @ image)
        if not self.history or value > self.history[-1] + NO_GAIN * abs(value):
            self.accept(image)
            return
        raised = needed_shift(self.proposal - self.vector, image - self._image)
        self.stalled = raised <= 2 * self._shift
        if not self.stalled:
            self._shift = raised
            self._propose()

    def accept(self, image: Floats) -> None:
        same = np.array_equal(self._proposed_support, self.support)
        self.steps_on_support = self.steps_on_support + 1 if same else 0
        self.vector, self.support, self._image = self.proposal, self._proposed_support, image
        self.history.append(float(self.vector @ image))
        self._propose()

    def jump(self, vector: Floats, image: Floats) -> None:
        """Move to the best vector on the present support."""
        self.proposal, self._proposed_support = vector, self.support
        self.accept(image)
        self.steps_on_support = 0
        self.stalled = np.array_equal(self._proposed_support, self.support)

    def _propose(self) -> None:
        direction = self._image + self._shift * self.vector
        self.proposal, self._proposed_support = self._truncate(
            direction if direction.any() else self.vector
        )

    def _truncate(self, vector: Floats) -> tuple[Floats, Indices]:
        return truncate(positive_part(vector) if self._non_negative else vector, self._sparsity)


def needed_shift(step: Floats, step_image: Floats) -> float:
    """A shift that makes R convex along a step, with a margin; negative if it is convex already."""
    length = step @ step
    return float(-2 * (step @ step_image) / length) if length > 1e-14 else 0.0


def truncated_power(
    operator: Operator, start: Floats, sparsity: int, max_iter: int, patience: int = 30
) -> Solution:
    """Run from truncate(start) until v is the best vector on a support that no step improves.

    A support has settled after `patience` steps on it.
    """
    run = Ascent(start, sparsity)
    optimal = False  # Whether run.vector is the best on its support.
    for _ in range(max_iter):
        if run.stalled or run.steps_on_support >= patience:
            pair = leading_on_support(operator, run.support, run.vector)
            run.jump(pair.vector, operator.apply(pair.vector))
            optimal = pair.converged
        else:
            before = run.vector
            run.step(operator.apply(run.proposal))
            optimal = optimal and run.vector is before
        if optimal and run.stalled:
            return Solution(run.vector, tuple(run.history), converged=True)
    return Solution(run.vector, tuple(run.history), converged=False)
