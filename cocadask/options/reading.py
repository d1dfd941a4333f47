"""Options for reading users' files."""

from dataclasses import dataclass

from cocadask.options.declare import NAMES, PATH, Options, choice, option, text


@dataclass(frozen=True, kw_only=True)
class Reading(Options):
    title = "Input files"

    samples_in: str | None = option(
        None,
        choice("rows", "columns"),
        "Where a file has its samples. [default: columns, but rows for AnnData]",
    )
    sample_table: str | None = option(
        None, PATH, "A table of sample annotations, joined by sample name."
    )
    annotation_columns: str | tuple[str, ...] | None = option(
        None,
        NAMES,
        "Columns of a table that are annotations, besides those that are recognised.",
    )
    layer: str | None = option(
        None, text("NAME"), "The layer of an AnnData file to read, or 'raw'. [default: X]"
    )
