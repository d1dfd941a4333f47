"""Options that say which components to extract from a matrix, and how."""

from dataclasses import dataclass

import numpy as np

from cocadask.errors import InputError, counted
from cocadask.options.declare import Options, choice, integer, one_or_each, option

DEFAULT_SPARSITY = 100


@dataclass(frozen=True, kw_only=True)
class Model(Options):
    n_components: int = option(2, integer(1), "Number of components.", flag="--components")
    sparsity: int | tuple[int, ...] | None = option(
        None,
        one_or_each(integer(1)),
        "Features in each component: one number, or one for each component. "
        f"[default: {DEFAULT_SPARSITY}, or all if there are fewer]",
    )
    init: str | None = option(
        None,
        choice("multistart", "eigenvector"),
        "Start of TPower: many starts and a swap search, or the leading eigenvector alone. "
        "[default: multistart]",
    )
    max_iter: int = option(10_000, integer(1), "Iterations after which a solver gives up.")

    def check(self) -> None:
        if isinstance(self.sparsity, tuple) and len(self.sparsity) != self.n_components:
            raise InputError(
                f"{self.named('sparsity')} has {counted(len(self.sparsity), 'value')}, and "
                f"{self.named('n_components')} is {self.n_components}. "
                "Give one value, or one for each component."
            )

    def check_size(self, size: int, noun: str = "feature") -> None:
        """Refuse a model that asks for more than `size` features can give."""
        for name in ("sparsity", "n_components"):
            value = getattr(self, name)
            if value is not None and (asked := np.max(value)) > size:
                raise InputError(
                    f"{self.named(name)} is {asked}, but the matrix has only "
                    f"{counted(size, noun)}. Lower it to at most {size}."
                )

    def sparsity_of(self, component: int, size: int) -> int:
        if self.sparsity is None:
            return min(DEFAULT_SPARSITY, size)
        return self.sparsity[component] if isinstance(self.sparsity, tuple) else self.sparsity
