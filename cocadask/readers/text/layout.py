"""Decide which columns of a table hold names, annotations and values."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import dropwhile

from cocadask.errors import InputError, listing, warn
from cocadask.options.declare import names_in
from cocadask.options.reading import Reading
from cocadask.readers.text.ambiguous import (
    check_all_chosen,
    with_lookalikes,
    without_set_apart,
)
from cocadask.readers.text.column_names import (
    is_annotation,
    is_heading,
    is_plain_heading,
    paired_annotations,
)
from cocadask.readers.text.header import Table
from cocadask.readers.text.numbers import MISSING, is_numeral, is_word
from cocadask.readers.text.profile import Column, is_text
from cocadask.readers.text.row_names import chosen_names, names_column
from cocadask.readers.text.value_columns import Choice, chosen_measure, evident_measure

# The last word of a heading that stands over text. `KO_gene` is as likely a sample.
_OVER_TEXT = re.compile(
    r"(?:(?<![a-zA-Z])|(?=[A-Z][a-z]))"
    r"(?i:description|title|name|id|identifier|symbol|genes|accession|annotation|note|comment)s?$"
)


@dataclass(frozen=True)
class Layout:
    """Positions of columns, from 0. Those that are listed nowhere here are annotations."""

    names: int | None
    values: Sequence[int]
    skipped: Collection[int] = ()  # Other measures, which may be too many to hold.
    value_names: Sequence[str] | None = None  # If they are not the headings.
    is_guess: bool = False  # Whether the whole of the table may yet show better names.
    doubtful: Sequence[int] = ()  # Annotations that it may yet show to be values.


def stated_layout(table: Table, values: Sequence[int], reading: Reading, names: int = 0) -> Layout:
    """The layout of a format that marks its values, less the user's annotation columns."""
    chosen = chosen_annotations(table, reading) | (table.typed.labels if table.typed else set())
    if (wanted := chosen_names(table, reading)) is not None:
        names = wanted
    values = [column for column in values if column not in chosen and column != names]
    _require_values(table, values)
    return Layout(names, values)


def infer_layout(table: Table, reading: Reading) -> Layout:
    """The layout that the headings and the first rows show."""
    if not table.head:
        raise InputError(f"{table.name} has no rows below line {table.header_line}. Give a table.")
    headings, columns = table.headings, head_columns(table)
    used = [i for i, column in enumerate(columns) if headings[i] or any(column)]
    chosen = chosen_annotations(table, reading)
    samples_in = reading.samples_in or "columns"
    declared = table.typed.labels if table.typed else set()
    labels = chosen | declared
    labels.update(i for i in used if is_text(columns[i]))
    if reading.value_columns is None:
        labels.update(i for i in used if _is_empty_text(headings[i], columns[i]))
    numeric = [i for i in used if i not in labels]
    known = {i for i in numeric if is_annotation(headings[i], samples_in)}
    if samples_in == "columns":
        known |= paired_annotations(headings).intersection(numeric)
    names = chosen_names(table, reading)
    if not table.typed and reading.name_column not in headings:
        below = [i for i in numeric if i not in (used[0], names) and i not in known]
        _require_headings(table, columns, used[0] if names is None else names, below, reading)
    if is_guess := names is None:
        names = used[0] if used[0] in declared else names_column(table, columns, used)
    # Only names and row numbers go without a heading in the first column.
    numeric = [i for i in numeric if i != names and (headings[i] or i != used[0])]
    values = [i for i in numeric if i not in known]

    choice: Choice | None = None
    if reading.value_columns is not None:
        choice = chosen_measure(table, columns, numeric, reading.value_columns)
        if reading.value_columns == "*" and values:
            check_all_chosen(table, sorted(known.intersection(numeric)), samples_in)
    elif samples_in == "columns":
        choice = evident_measure(table, columns, numeric, values)
    settled = {names, *chosen, *(declared - table.typed.texts if table.typed else ())}
    doubtful = sorted(labels - settled)
    if choice:
        skipped, samples = choice.others - chosen - {names}, list(choice.names.values())
        return Layout(names, list(choice.names), skipped, samples, is_guess, doubtful)
    if not chosen:
        suspects = [i for i in numeric if i in known]
        values = with_lookalikes(table, columns, suspects, values, samples_in)
        values = without_set_apart(table, columns, values, samples_in)
    _require_values(table, values)
    return Layout(names, values, is_guess=is_guess, doubtful=doubtful)


def head_columns(table: Table) -> list[Column]:
    rows = list(map(table.cells, table.head))
    # Further header rows hold no numbers, and say nothing about the kinds of the columns.
    rows = list(dropwhile(lambda cells: not any(map(is_numeral, cells[1:])), rows)) or rows
    return list(zip(*rows, strict=True))


def chosen_annotations(table: Table, reading: Reading) -> set[int]:
    wanted = set(names_in(reading.annotation_columns, table.headings))
    if absent := sorted(wanted.difference(table.headings)):
        raise InputError(
            f"{table.name} has no column {listing(absent)}. Correct "
            f"{Reading.named('annotation_columns')}: its columns are {listing(table.headings)}."
        )
    return {i for i, heading in enumerate(table.headings) if heading in wanted}


def _is_empty_text(heading: str, column: Column) -> bool:
    """An annotation without any text has only its heading to tell it from a sample."""
    return MISSING.issuperset(column) and _OVER_TEXT.search(heading) is not None


def _require_headings(
    table: Table, columns: Sequence[Column], names: int, values: Sequence[int], reading: Reading
) -> None:
    """Columns may be named by numbers, but only the heading of the names can show that."""
    headings, corner = [table.headings[i] for i in values], table.headings[names]
    n_words = sum(map(is_word, headings))
    if sum(map(is_numeral, headings)) <= n_words or is_plain_heading(corner):
        return
    fault = f"{table.name}, line {table.header_line} holds numbers where a header should be"
    remedy = "a line of column names or, if these are the names, put 'ID' in its first cell."
    if not (n_words or is_heading(corner, columns[names]) or reading.name_column):
        raise InputError(f"{fault}. Add {remedy}")
    warn(f"{fault}, and was read as the header. If {corner!r} is a row of data, add {remedy}")


def _require_values(table: Table, values: Sequence[int]) -> None:
    if not values:
        raise InputError(
            f"{table.name} has no column of values: line {table.header_line} has the headings "
            f"{listing(heading[:40] for heading in table.headings)}, over names, text or "
            "statistics. Give a table of numbers whose cells are separated by tabs, commas, "
            f"semicolons or spaces, or choose its values with {Reading.named('value_columns')}."
        )
    for column in values:
        if not table.headings[column]:
            raise InputError(
                f"{table.place(table.header_line, column)} has values but no heading. "
                "Name the column, or remove it."
            )
