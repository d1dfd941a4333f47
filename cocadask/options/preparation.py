"""Options that say how to prepare the values before they are ranked."""

from dataclasses import dataclass

from cocadask.errors import InputError
from cocadask.options.declare import PATH, SWITCH, Options, choice, integer, number, option, text

# Options that mean nothing without another, or without one value of it.
_NEEDS = {
    "log2_offset": ("log2", None),
    "merge": ("platform", None),
    "multi_gene": ("platform", None),
    "protect": ("remove_batch", None),
    "surrogates": ("remove_batch", "sva"),
    "batch_column": ("remove_batch", "combat"),
}


@dataclass(frozen=True, kw_only=True)
class Preparation(Options):
    title = "Preparation"

    log2: bool = option(False, SWITCH, "Take log2 of every value, which must be positive.")
    log2_offset: float = option(
        0.0,
        number("a number of at least 0", lambda offset: offset >= 0),
        "Add this to every value before log2: 1 is usual for counts.",
    )
    platform: str | None = option(
        None, PATH, "Merge probes to genes by this GEO platform file, or table of probe and gene."
    )
    merge: str = option(
        "mean",
        choice("mean", "highest"),
        "A gene is the mean of its probes, or its probe of highest mean.",
    )
    multi_gene: str = option(
        "drop",
        choice("drop", "first", "all"),
        "A probe of several genes (A /// B) is left out, or counts for the first, or for all.",
    )
    remove_batch: str | None = option(
        None,
        choice("sva", "combat"),
        "Remove unknown batch effects by surrogate variable analysis, or known ones by ComBat.",
    )
    protect: str | None = option(
        None, text("COLUMN"), "The sample column of groups whose differences batch removal keeps."
    )
    surrogates: int | None = option(
        None, integer(1), "Number of surrogate variables. [default: estimated by permutation]"
    )
    batch_column: str = option(
        "batch", text("COLUMN"), "The sample column that holds the batches, for ComBat."
    )

    @property
    def has_steps(self) -> bool:
        return self.log2 or self.platform is not None or self.remove_batch is not None

    def check(self) -> None:
        for name, (needed, value) in _NEEDS.items():
            is_given = getattr(self, name) != self.__dataclass_fields__[name].default
            if is_given and (
                getattr(self, needed) != value if value else getattr(self, needed) in (None, False)
            ):
                setting = f" set to {value!r}" if value else ""
                raise InputError(
                    f"{self.named(name)} has no effect without {self.named(needed)}{setting}. "
                    "Give both, or neither."
                )
        if self.remove_batch == "sva" and self.protect is None:
            raise InputError(
                "Surrogate variable analysis needs a variable of interest, or it would remove the "
                f"biology with the batches. Name its sample column with {self.named('protect')}."
            )
