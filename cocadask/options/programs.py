"""Options of the search for gene programs."""

from dataclasses import dataclass
from typing import Any

from cocadask.errors import InputError
from cocadask.options.declare import Options, integer, option
from cocadask.options.model import Model

MOST_PROGRAMS = 30  # Unless their number is given.


@dataclass(frozen=True, kw_only=True)
class Programs(Options):
    title = "Programs"

    n_components: int | None = option(
        None,
        integer(1),
        "Number of programs, of which those that are no more than noise are marked. "
        f"[default: up to {MOST_PROGRAMS}, stopping at noise]",
        flag="--components",
    )
    min_size: int = option(3, integer(2), "Fewest features in a program.")
    max_size: int = option(300, integer(2), "Most features in a program.")

    def check(self) -> None:
        if self.min_size > self.max_size:
            raise InputError(
                f"{self.named('min_size')} is {self.min_size}, above {self.named('max_size')}, "
                f"which is {self.max_size}. Change one of them."
            )

    def identity(self) -> dict[str, Any]:
        """As release 1.1.0 made it, in the terms of a fit, so that its results stay up to date."""
        count = self.n_components or 1
        as_fit = Model(n_components=count, deflation="schur", non_negative=True)
        return {**as_fit.identity(), "programs": super().identity()}
