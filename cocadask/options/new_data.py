"""Options of the commands that bring a result to other data."""

from dataclasses import dataclass

from cocadask.options.declare import SWITCH, Options, choice, integer, option, text


@dataclass(frozen=True, kw_only=True)
class Scoring(Options):
    allow_absent: bool = option(
        False, SWITCH, "Score 0 for features of the result that the input lacks, and do not refuse."
    )
    score: str | None = option(
        None,
        choice("all", "own"),
        "For a result of groups: score on all of them, or on each sample's own, which its column "
        "of --group-by names. [default: as the result's samples were scored]",
    )
    rerank: bool = option(
        False,
        SWITCH,
        "Rank the new samples among themselves, for another platform, a targeted panel or another "
        "normalisation. A result of --within implies this.",
    )


@dataclass(frozen=True, kw_only=True)
class NewStudies(Options):
    title = "Studies"

    within: str | None = option(
        None,
        text("COLUMN"),
        "Rank within each study, batch or donor of this sample column. [default: the result's "
        "column, if the input has it]",
    )
    min_group_size: int | None = option(
        None,
        integer(3),
        "Leave out studies with fewer samples. [default: 10, or the result's if that is lower]",
    )


@dataclass(frozen=True, kw_only=True)
class Chance(Options):
    seed: int = option(0, integer(0), "Seed of the random sets that tell what chance gives.")
