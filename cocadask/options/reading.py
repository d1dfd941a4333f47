"""Options for reading users' files."""

from dataclasses import dataclass

from cocadask.options.declare import PATH, Options, choice, option


@dataclass(frozen=True, kw_only=True)
class Reading(Options):
    samples_in: str | None = option(
        None,
        choice("rows", "columns"),
        "Where a table has its samples. [default: columns, so features are in rows]",
    )
    sample_table: str | None = option(
        None, PATH, "A table of sample annotations, joined by sample name."
    )
