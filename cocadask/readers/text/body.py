"""Stream the rows of a table into blocks of values, and gather their names and annotations."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from cocadask.data import Axis, Floats, as_text
from cocadask.errors import InputError, counted, listing, warn
from cocadask.readers import limits
from cocadask.readers.annotations import typed_columns
from cocadask.readers.interface import Sink, row_dimension
from cocadask.readers.text.ambiguous import check_text_columns
from cocadask.readers.text.header import Table
from cocadask.readers.text.layout import Layout
from cocadask.readers.text.numbers import is_numeral, may_be_thousands, parse_cell, parse_cells
from cocadask.readers.text.row_names import better_names
from cocadask.readers.text.rows import Row

# Text is parsed fastest in blocks of rows that fit the processor's cache.
_BLOCK_BYTES = 2**21
# Beyond so many columns, NumPy counts a row's tabs faster than `str.count`.
_WIDE = 1500

_WITH_COMMA = re.compile(r"[-+\u2212]?\d*,\d+([eE][-+]?\d+)?")
# A point that cannot mark thousands, a number that would have such a mark, and one that has it.
_NOT_GROUPED = re.compile(r"\d\.(?!\d{3}(?![\deE]))|(?<![\d.])0\.|\d{4}")
_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def read_body(table: Table, layout: Layout, samples_in: str, sink: Sink) -> tuple[Axis, Axis]:
    """Send the values to `sink`, and return the axes of the rows and of the columns."""
    splitter = _Splitter(table, layout)
    decimal_comma = not table.typed and _has_decimal_commas(table, layout, splitter)
    labels: list[list[str]] = [[] for _ in splitter.others]
    is_empty, n_rows = np.ones(len(layout.values), dtype=bool), 0
    for rows in _blocks_of_rows(table, min(_BLOCK_BYTES, sink.block_bytes // 2)):
        others, texts = zip(*map(splitter.split, rows), strict=True)
        for column, cells in zip(labels, zip(*others, strict=True), strict=True):
            column.extend(map(str.strip, cells))
        if table.typed:
            values = table.typed.numbers(rows, layout.values)
        elif (parsed := parse_cells(texts, decimal_comma)) is not None:
            values = parsed
        else:
            values = _parse_slowly(table, layout, rows, texts, decimal_comma)
        block = values.reshape(len(rows), len(layout.values))
        if is_empty.any():
            is_empty &= np.isnan(block).all(axis=0)
        sink.append(block, row_dimension(samples_in))
        n_rows += len(rows)
        limits.check_rows(table.name, n_rows)

    if not n_rows or is_empty.all():
        raise InputError(
            f"{table.name} has no values below its header on line {table.header_line}. "
            "Give a table with rows of numbers."
        )
    columns = Axis(as_text(layout.value_names or (table.headings[i] for i in layout.values)))
    if samples_in == "columns" and is_empty.any():
        warn(
            f"{table.name} has no values for {listing(columns.names[is_empty])}. "
            "Remove these columns unless they are samples."
        )
    cells_by_column = dict(zip(splitter.others, labels, strict=True))
    row_axis = _row_axis(table, layout, cells_by_column, n_rows)
    texts_left = {i: cells_by_column[i] for i in layout.doubtful if i in cells_by_column}
    check_text_columns(table, texts_left, layout.values, samples_in)
    return row_axis, columns


class _Splitter:
    """Parts a row into its other cells and the text of its values, which stays in one piece."""

    def __init__(self, table: Table, layout: Layout) -> None:
        self._table, self._values = table, layout.values
        self._width = len(table.headings)
        self._before, self._after = layout.values[0], self._width - 1 - layout.values[-1]
        self.others = sorted(set(range(self._width)).difference(layout.values, layout.skipped))
        self._is_wide = self._width > _WIDE
        self._is_scattered = bool(layout.skipped) or len(self.others) > self._before + self._after

    def split(self, row: Row) -> tuple[list[str], str]:
        text = row.text
        count = 1 + (_count_many_tabs(text) if self._is_wide else text.count("\t"))
        if count != self._width:
            text = self._fitted(row, count)
        if self._is_scattered:
            cells = text.split("\t")
            return [cells[i] for i in self.others], "\t".join([cells[i] for i in self._values])
        *before, text = text.split("\t", self._before)
        if not self._after:
            return before, text
        text, *after = text.rsplit("\t", self._after)
        return before + after, text

    def _fitted(self, row: Row, count: int) -> str:
        """The row at the table's width. Only empty cells may go, and only annotations be added."""
        if count > self._width:
            text = row.text.rstrip()
            count = text.count("\t") + 1
            if count <= self._width:
                return text + "\t" * (self._width - count)
            remedy = "Look for a separator inside a name or a number, or for a missing heading."
        elif count > self._values[-1]:
            return row.text + "\t" * (self._width - count)
        elif row.is_ended:
            remedy = "Write NA for missing values, or remove the line if it is a note."
        else:
            remedy = (
                "The file stops inside it: if it is truncated, copy it again, or else write NA."
            )
        raise InputError(
            f"{self._table.place(row.number, min(count, self._width))}: the line has "
            f"{counted(count, 'cell')}, and the header on line {self._table.header_line} calls "
            f"for {self._width:,}. {remedy}"
        )


def _count_many_tabs(text: str) -> int:
    return int(
        np.count_nonzero(np.frombuffer(text.encode(errors="replace"), np.uint8) == ord("\t"))
    )


def _blocks_of_rows(table: Table, budget: int) -> Iterator[list[Row]]:
    rows: list[Row] = []
    size = 0
    # Each row also costs a few Python objects.
    fixed_cost = 8 * len(table.headings) + 400
    for row in table.rows():
        rows.append(row)
        size += len(row.text) + fixed_cost
        if size >= budget:
            yield rows
            rows, size = [], 0
    if rows:
        yield rows


def _has_decimal_commas(table: Table, layout: Layout, splitter: _Splitter) -> bool:
    """Whether the first rows mark decimals with commas. The other mark is then refused."""
    texts = [splitter.split(row)[1] for row in table.head]
    if not any("," in text for text in texts):
        _refuse_thousands_points(table, layout, texts)
        return False
    cells = [cell.strip() for text in texts for cell in text.split("\t")]
    commas = list(filter(_WITH_COMMA.fullmatch, cells))
    if len(commas) <= sum("." in cell and "," not in cell and cell != "." for cell in cells):
        return False
    # If every number has the mark, either reading keeps their order, and thousands are unlikely.
    if all(map(may_be_thousands, commas)) and any(map(str.isdigit, cells)):
        row, column = divmod(cells.index(commas[0]), len(layout.values))
        raise InputError(
            f"{table.place(table.head[row].number, layout.values[column])}: the comma in "
            f"{commas[0]!r} may mark decimals or thousands. Save the numbers with a decimal point "
            "and without thousands separators."
        )
    return True


def _refuse_thousands_points(table: Table, layout: Layout, texts: Sequence[str]) -> None:
    """Counts such as 625 beside 7.612, as a German spreadsheet shows them, are not fractions."""
    if not any("." in text for text in texts) or any(map(_NOT_GROUPED.search, texts)):
        return
    columns = zip(*(text.split("\t") for text in texts), strict=True)
    for position, column in zip(layout.values, columns, strict=True):
        cells = [cell.strip() for cell in column]
        grouped = next(filter(_GROUPED.fullmatch, cells), None)
        if grouped and any(len(cell) > 1 and cell.isdigit() for cell in cells):
            raise InputError(
                f"{table.place(table.head[cells.index(grouped)].number, position)}: the point in "
                f"{grouped!r} may mark thousands, as every point here has three digits after it "
                "and all other numbers are whole and below 1000. Save the numbers without "
                "thousands separators or, if they are fractions, all with their decimals."
            )


def _parse_slowly(
    table: Table, layout: Layout, rows: Sequence[Row], texts: Sequence[str], decimal_comma: bool
) -> Floats:
    """Parse cell by cell, to read the rarer spellings and to name a cell that is not a number."""
    values = []
    for row, text in zip(rows, texts, strict=True):
        for column, cell in zip(layout.values, text.split("\t"), strict=True):
            if (value := parse_cell(cell, decimal_comma)) is None:
                raise InputError(
                    f"{table.place(row.number, column)}: {cell.strip()!r:.60} is not a number. "
                    + _remedy(cell.strip(), decimal_comma)
                )
            values.append(value)
    return np.array(values)


def _remedy(cell: str, decimal_comma: bool) -> str:
    if is_numeral(cell):
        mark = "comma" if decimal_comma else "point"
        return f"Write plain numbers, with a decimal {mark} and no thousands separators or units."
    return (
        "Correct it, write NA if it is missing or, if the column is an annotation, "
        "name it with annotation_columns (--annotation-columns)."
    )


def _row_axis(table: Table, layout: Layout, cells: dict[int, list[str]], n_rows: int) -> Axis:
    source: int | list[str] | None = layout.names
    if layout.names is not None and layout.is_guess:
        source = better_names(table, layout.names, cells)
    if isinstance(source, int):
        names = as_text(cells.pop(source))
    else:
        names = Axis.unnamed(n_rows).names if source is None else as_text(source)
    annotations = []
    for position, column in cells.items():
        heading = table.headings[position]
        is_row_number = isinstance(source, int) and position in (0, source - 1)
        if not heading and not is_row_number and any(map(is_numeral, column)):
            raise InputError(
                f"{table.place(table.header_line, position)} has values but no heading. "
                "Name the column, or remove it."
            )
        if heading or any(column):
            annotations.append((heading or ("row" if is_row_number else ""), column))
    return Axis(names, typed_columns(annotations))
