"""Decide which columns of a table hold names, annotations and values."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import dropwhile

from cocadask.errors import InputError, listing
from cocadask.options.declare import names_in
from cocadask.options.reading import Reading
from cocadask.readers.text.ambiguous import check_all_chosen, with_lookalikes, without_set_apart
from cocadask.readers.text.column_names import heads_names, is_annotation, paired_annotations
from cocadask.readers.text.header import Table
from cocadask.readers.text.numbers import MISSING, is_numeral
from cocadask.readers.text.profile import Column, is_text
from cocadask.readers.text.row_names import chosen_names, names_column
from cocadask.readers.text.value_columns import Choice, chosen_measure, evident_measure


@dataclass(frozen=True)
class Layout:
    """Positions of columns, from 0. Those that are listed nowhere here are annotations."""

    names: int | None
    values: Sequence[int]
    skipped: Collection[int] = ()  # Other measures, which may be too many to hold.
    value_names: Sequence[str] | None = None  # If they are not the headings.
    is_guess: bool = False  # Whether the whole of the table may yet show better names.


def stated_layout(table: Table, values: Sequence[int], reading: Reading) -> Layout:
    """The layout of a format that marks its values, less the user's annotation columns."""
    chosen, names = _chosen_annotations(table, reading), chosen_names(table, reading) or 0
    values = [column for column in values if column not in chosen and column != names]
    _require_values(table, values)
    return Layout(names, values)


def infer_layout(table: Table, reading: Reading, texts: Collection[int] = ()) -> Layout:
    """The layout that the headings and the first rows show. `texts` are known not to be numbers."""
    if not table.head:
        raise InputError(f"{table.name} has no rows below line {table.header_line}. Give a table.")
    headings, columns = table.headings, _head_columns(table)
    used = [i for i, column in enumerate(columns) if headings[i] or any(column)]
    chosen = _chosen_annotations(table, reading)
    samples_in = reading.samples_in or "columns"
    numeric = [i for i in used if i not in chosen and i not in texts and not is_text(columns[i])]
    known = {i for i in numeric if is_annotation(headings[i], samples_in)}
    if samples_in == "columns":
        known |= paired_annotations(headings).intersection(numeric)
    names = chosen_names(table, reading)
    if is_guess := names is None:
        _require_headings(table, used[0], [i for i in numeric if i != used[0] and i not in known])
        names = used[0] if used[0] in texts else names_column(table, columns, used)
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
    if choice:
        skipped = choice.others - chosen - {names}
        return Layout(names, list(choice.names), skipped, list(choice.names.values()), is_guess)
    if not chosen:
        suspects = [i for i in numeric if i in known]
        values = with_lookalikes(table, columns, suspects, values, samples_in)
        values = without_set_apart(table, columns, values, samples_in)
    _require_values(table, values)
    return Layout(names, values, is_guess=is_guess)


def _head_columns(table: Table) -> list[Column]:
    rows = list(map(table.cells, table.head))
    # Further header rows hold no numbers, and say nothing about the kinds of the columns.
    rows = list(dropwhile(lambda cells: not any(map(is_numeral, cells[1:])), rows)) or rows
    return list(zip(*rows, strict=True))


def _chosen_annotations(table: Table, reading: Reading) -> set[int]:
    wanted = set(names_in(reading.annotation_columns, table.headings))
    if absent := sorted(wanted.difference(table.headings)):
        raise InputError(
            f"{table.name} has no column {listing(absent)}. Correct "
            f"{Reading.named('annotation_columns')}: its columns are {listing(table.headings)}."
        )
    return {i for i, heading in enumerate(table.headings) if heading in wanted}


def _require_headings(table: Table, first: int, values: Sequence[int]) -> None:
    headings = [table.headings[i] for i in values]
    if (
        not heads_names(table.headings[first])
        and any(map(is_numeral, headings))
        and all(heading in MISSING or is_numeral(heading) for heading in headings)
    ):
        raise InputError(
            f"{table.name}, line {table.header_line} holds numbers where a header should be. Add "
            "a line of column names or, if these are the names, put 'ID' in its first cell."
        )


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
