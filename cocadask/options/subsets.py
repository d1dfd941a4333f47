"""Options of fits on subsets of the samples: groups, folds, half-samples and permutations."""

from dataclasses import dataclass

from cocadask.errors import InputError
from cocadask.options.declare import NAMES, SWITCH, Options, choice, integer, number, option, text

# The options of `Grouping` that also serve commands without groups.
OF_STUDIES = "within", "min_coverage", "min_group_size"


@dataclass(frozen=True, kw_only=True)
class Grouping(Options):
    title = "Groups"

    within: str | None = option(
        None,
        text("COLUMN"),
        "Rank each feature within each study, batch or donor of this sample column, which removes "
        "all that differs between them.",
    )
    min_coverage: float = option(
        0.75,
        number("a share above 0 and at most 1", lambda share: 0 < share <= 1, "SHARE"),
        "With --within, keep the features that are measured in this share of the samples.",
    )
    group_by: str | None = option(
        None, text("COLUMN"), "Fit each group of this sample column on its own samples."
    )
    groups: str | tuple[str, ...] | None = option(None, NAMES, "Fit only these groups.")
    largest: int | None = option(
        None, integer(1), "Fit only this many groups, those with the most samples."
    )
    min_group_size: int = option(10, integer(3), "Skip groups and studies with fewer samples.")
    score: str = option(
        "all",
        choice("all", "own"),
        "Score every sample on the components of all groups, or on its own group's alone, which "
        "takes far less memory and disk if there are many groups.",
    )

    def check(self) -> None:
        self.require("within", "min_coverage")
        given = [name for name in self.identity() if not (self.within and name in OF_STUDIES)]
        if given and self.group_by is None:
            needed = ["group_by", "within"] if given[0] in OF_STUDIES else ["group_by"]
            either = " or ".join(map(self.named, needed))
            raise InputError(f"{self.named(given[0])} needs {either}. Give both.")
        if self.within is not None and self.within == self.group_by:
            raise InputError(
                f"{self.named('group_by')} already ranks each {self.within!r} on its own, to fit "
                f"it alone, whereas {self.named('within')} fits them together. Give one of them."
            )
        if "groups" in given and "largest" in given:
            raise InputError(
                f"{self.named('groups')} and {self.named('largest')} both choose the groups. "
                "Give one of them."
            )


@dataclass(frozen=True, kw_only=True)
class Tuning(Options):
    title = "Resampling"

    folds: int = option(5, integer(2), "Folds of the cross-validation that chooses the sparsity.")
    max_sparsity: int = option(1000, integer(4), "Largest sparsity that it tries.")
    seed: int = option(0, integer(0), "Seed of any resampling and shuffles, and of nothing else.")


@dataclass(frozen=True, kw_only=True)
class Checks(Options):
    title = "Checks"

    compare: bool = option(False, SWITCH, "Also fit Pearson's correlation, for comparison.")
    stability: int = option(
        0, integer(0), "Refit on N half-samples, to see which features and components come back."
    )
    permutations: int = option(
        0,
        integer(0),
        "Refit N times with each feature shuffled, to test each component's variance.",
    )
