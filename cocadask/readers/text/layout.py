"""Decide which columns of a table hold names, annotations and values."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import dropwhile, pairwise

from cocadask.errors import InputError, listing, warn
from cocadask.options.declare import names_in
from cocadask.options.reading import Reading
from cocadask.readers.text.column_names import heads_names, is_annotation
from cocadask.readers.text.header import Table
from cocadask.readers.text.numbers import MISSING, is_fraction, is_numeral, is_word
from cocadask.readers.text.rows import cells_of

Column = Sequence[str]

# So many rows make it unlikely that a column of measurements has only whole numbers by chance.
_TELLING_ROWS = 20


@dataclass(frozen=True)
class Layout:
    """Positions of columns, from 0. Those that hold neither names nor values are annotations."""

    names: int | None
    values: Sequence[int]


def stated_layout(table: Table, values: Sequence[int], reading: Reading) -> Layout:
    """The layout of a format that marks its values, less the user's annotation columns."""
    chosen = _chosen_annotations(table, reading)
    return _with_values(table, 0, [column for column in values if column not in chosen])


def infer_layout(table: Table, reading: Reading) -> Layout:
    """The layout that the headings and the first rows show."""
    if not table.head:
        raise InputError(f"{table.name} has no rows below line {table.header_line}. Give a table.")
    headings, columns = table.headings, _head_columns(table)
    used = [i for i, column in enumerate(columns) if headings[i] or any(column)]
    chosen = _chosen_annotations(table, reading)
    samples_in = reading.samples_in or "columns"
    numeric = [
        i
        for i in used
        if i not in chosen
        and not is_annotation(headings[i], samples_in)
        and not _is_text(columns[i])
    ]
    _require_headings(table, used[0], [i for i in numeric if i != used[0]])
    names = _names_column(table, columns, used)
    # Only names and row numbers go without a heading in the first column.
    values = [i for i in numeric if i != names and (headings[i] or i != used[0])]
    if not chosen:
        values = _without_doubtful(table, columns, values, samples_in)
    return _with_values(table, names, values)


def _head_columns(table: Table) -> list[Column]:
    width = len(table.headings)
    rows = [cells_of(row)[:width] for row in table.head]
    # Further header rows hold no numbers, and say nothing about the kinds of the columns.
    rows = list(dropwhile(lambda cells: not any(map(is_numeral, cells[1:])), rows)) or rows
    return list(zip(*(cells + [""] * (width - len(cells)) for cells in rows), strict=True))


def _is_text(column: Column) -> bool:
    """Whether a column is text, as opposed to numbers with some bad cells, which is refused."""
    filled = [cell for cell in column if cell not in MISSING]
    numerals = list(filter(is_numeral, filled))
    words = len(filled) - len(numerals)
    return words > len(numerals) and words >= 20 * sum(map(is_fraction, numerals))


def _names_column(table: Table, columns: Sequence[Column], used: Sequence[int]) -> int | None:
    """The first column, unless it just numbers the rows or holds measurements."""
    first, last = used[0], used[-1]
    cells, heading = columns[first], table.headings[first]
    if not heading and len(used) > 1 and _is_text(columns[used[1]]):
        counts = [tuple(str(start + i) for i in range(len(cells))) for start in (0, 1)]
        if tuple(cells) in counts:
            return used[1]
    if not heading or any(map(is_word, cells)) or not any(map(is_numeral, cells)):
        return first

    # The first column holds numbers. "sampleA" heads names only if the last is not "sampleZ".
    last_heads_names, last_is_text = heads_names(table.headings[last]), _is_text(columns[last])
    if heads_names(heading) and (
        is_annotation(heading, "columns") or last_is_text or not last_heads_names
    ):
        return first
    if last_heads_names and last_is_text:
        return last
    place = table.place(table.header_line, first)
    if any(map(is_fraction, cells)):
        warn(
            f"{place} holds fractions, so it was read as values and the rows are named by "
            "position. If it holds their names, head it 'ID'."
        )
        return None
    warn(
        f"{place} holds whole numbers, and was read as the names of the rows. "
        "If it holds values, put a column of names before it."
    )
    return first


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


def _without_doubtful(
    table: Table, columns: Sequence[Column], values: list[int], samples_in: str
) -> list[int]:
    """Leave out the numeric columns that stand apart from the rest, and say so."""
    if not values:
        return values
    runs, between = [[values[0]]], []
    for left, right in pairwise(values):
        if parting := [table.headings[i] for i in range(left + 1, right) if table.headings[i]]:
            between += parting
            runs.append([])
        runs[-1].append(right)
    kept = max(runs, key=len)
    if 3 * len(kept) <= 2 * len(values):
        kept = values
        warn(
            f"{table.name}: {listing(between)} stand among the values, and were read as "
            "annotations. If numeric columns are annotations too, name them with "
            f"{Reading.named('annotation_columns')}."
        )
    if samples_in == "columns" and _starts_with_codes([columns[i] for i in kept]):
        kept = kept[1:]
    if apart := sorted(set(values).difference(kept)):
        warn(
            f"{table.name}: the numeric columns {listing(table.headings[i] for i in apart)} stand "
            "apart from the values or differ in kind, and were read as annotations. If that is "
            f"wrong, name the real annotations with {Reading.named('annotation_columns')}."
        )
    return kept


def _starts_with_codes(columns: Sequence[Column]) -> bool:
    """Whether the first column has only whole numbers, and every other mostly fractions."""
    first = [cell for cell in columns[0] if cell not in MISSING]
    return (
        len(columns) > 2
        and len(set(first)) >= _TELLING_ROWS
        and all(map(str.isdigit, first))
        and all(2 * sum(map(is_fraction, column)) > len(column) for column in columns[1:])
    )


def _with_values(table: Table, names: int | None, values: Sequence[int]) -> Layout:
    if not values:
        raise InputError(
            f"{table.name} has no column of values: line {table.header_line} has the headings "
            f"{listing(heading[:40] for heading in table.headings)}, over names or text. Give a "
            "table of numbers whose cells are separated by tabs, commas, semicolons or spaces."
        )
    for column in values:
        if not table.headings[column]:
            raise InputError(
                f"{table.place(table.header_line, column)} has values but no heading. "
                "Name the column, or remove it."
            )
    return Layout(names, values)
