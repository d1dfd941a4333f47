"""Options for reading users' files."""

from dataclasses import dataclass

from cocadask.options.declare import NAMES, PATH, Options, choice, integer, option, text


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
    value_columns: str | None = option(
        None,
        text("GLOB"),
        "The columns of a table to read, such as '* Intensity'. The rest of a heading is its name.",
    )
    name_column: str | None = option(
        None,
        text("NAME"),
        "The column of a table that names its rows, by heading or number. [default: the first]",
    )
    annotation_rows: str | tuple[str, ...] | None = option(
        None, NAMES, "Rows of a table that are labels of its columns, even if they hold numbers."
    )
    layer: str | None = option(
        None, text("NAME"), "The layer of AnnData or loom to read, or 'raw'. [default: X]"
    )
    feature_type: str | None = option(
        None,
        text("NAME"),
        "Read only one type of feature from 10x or AnnData, such as 'Gene Expression'.",
    )
    min_counts: int | None = option(
        None, integer(1), "Leave out samples whose values sum to less, such as empty droplets."
    )
