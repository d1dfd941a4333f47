"""What a solver returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from cocadask.data import Floats


@dataclass(frozen=True)
class Solution:
    """A unit vector, and v'Rv at each iteration on the way to it.

    `details` holds figures particular to the solver, under the names of their stored variables.
    """

    vector: Floats
    history: tuple[float, ...]
    converged: bool
    details: Mapping[str, float] = field(default_factory=dict)

    @property
    def objective(self) -> float:
        return self.history[-1]

    def after(self, earlier: "Solution") -> Self:
        """This solution, with the iterations that led to its start."""
        return replace(self, history=earlier.history[:-1] + self.history)
