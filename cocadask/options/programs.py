"""Options of the search for gene programs."""

from dataclasses import dataclass
from typing import Any

from cocadask.errors import InputError
from cocadask.options.declare import Options, integer, option

MOST_PROGRAMS = 30  # Unless their number is given.
DEFAULT_TOP = 5000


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
        """Even with the defaults, this is another job than a fit."""
        return {"programs": super().identity()}
