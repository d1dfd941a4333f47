"""Options of simulated data."""

from dataclasses import dataclass

from cocadask.errors import InputError
from cocadask.options.declare import Options, integer, number, option


@dataclass(frozen=True, kw_only=True)
class Simulation(Options):
    title = "Simulation"

    n_samples: int = option(13_182, integer(3), "Number of samples.", flag="--samples")
    n_features: int = option(2_000, integer(2), "Number of features.", flag="--features")
    modules: int | None = option(
        None, integer(0), "Planted modules. [default: 5, or fewer if there is no room]"
    )
    module_size: int | None = option(
        None, integer(2), "Features in each module. [default: 100, or fewer if there is no room]"
    )
    contamination: float = option(
        0.0,
        number("a share from 0 to below 1", lambda share: 0 <= share < 1),
        "Share of each feature's values that are replaced by outliers.",
    )
    seed: int = option(0, integer(0), "Seed of the random numbers.")

    @property
    def planted(self) -> tuple[int, int]:
        """The number of modules and their size. By default they fill half the features at most."""
        room = max(1, self.n_features // (self.module_size or 4))
        modules = min(5, room) if self.modules is None else self.modules
        size = self.module_size or max(2, min(100, self.n_features // max(1, 2 * modules)))
        return modules, size

    def check(self) -> None:
        modules, size = self.planted
        if modules * size > self.n_features:
            raise InputError(
                f"{modules} modules of {size} features need more than {self.n_features} features. "
                f"Lower {self.named('modules')} or {self.named('module_size')}."
            )
