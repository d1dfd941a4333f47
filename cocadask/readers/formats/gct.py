"""GCT 1.2 and 1.3, the Broad Institute's tables, which declare their shape."""

from itertools import dropwhile, islice

from cocadask.data import Array, Axis, label_texts
from cocadask.errors import InputError, counted
from cocadask.options.reading import Reading
from cocadask.readers.annotations import typed, typed_columns
from cocadask.readers.input_file import InputFile
from cocadask.readers.interface import Contents, Sink
from cocadask.readers.text.body import read_body
from cocadask.readers.text.header import Table, table_from
from cocadask.readers.text.layout import stated_layout
from cocadask.readers.text.lines import open_lines
from cocadask.readers.text.rows import Row, cells_of, split_rows

_MISSING = frozenset({"-666", "-666.0"})


def read(file: InputFile, reading: Reading, sink: Sink) -> Contents:
    samples_in = reading.samples_in or "columns"
    with open_lines(file) as lines:
        rows = dropwhile(lambda row: not row.text.startswith("#1."), split_rows(lines))
        start = list(islice(rows, 3))
        if len(start) < 3:
            raise InputError(f"{file.name} is truncated before its header. Copy it again.")
        version, shape, header = start
        n_rows, n_columns, n_row_fields, n_column_fields = _shape(file.name, version, shape)
        fields = list(islice(rows, n_column_fields))
        table = table_from(file.name, header, rows)
        first = 1 + n_row_fields
        if len(table.headings) != first + n_columns:
            raise InputError(
                f"{file.name}, line {header.number} has {counted(len(table.headings), 'heading')}, "
                f"and line {shape.number} calls for {first + n_columns:,}. Correct one of them."
            )
        layout = stated_layout(table, range(first, first + n_columns), reading)
        row_axis, columns = read_body(table, layout, samples_in, sink)

    require_rows(file.name, len(row_axis), n_rows, shape.number)
    annotations = typed_columns(
        (cells[0], [cells[i] for i in layout.values])
        for cells in (_field_cells(table, row) for row in fields)
    )
    row_axis, columns = unmarked(row_axis), unmarked(Axis(columns.names, annotations))
    return Contents.oriented("GCT", samples_in, row_axis, columns)


def require_rows(name: str, found: int, declared: int, line: int) -> None:
    if found != declared:
        remedy = "Correct that line."
        if found < declared:
            remedy = "If it is truncated, copy it again; if rows were removed, correct that line."
        raise InputError(
            f"{name} has {counted(found, 'row')} of values, and line {line} declares "
            f"{declared:,}. {remedy}"
        )


def unmarked(axis: Axis) -> Axis:
    """The Connectivity Map, which defined version 1.3, writes -666 for a missing annotation."""

    def without_mark(values: Array) -> Array:
        cells = label_texts(values).tolist()
        if _MISSING.isdisjoint(cells):
            return values
        return typed(["" if cell in _MISSING else cell for cell in cells])

    return Axis(axis.names, {key: without_mark(values) for key, values in axis.annotations.items()})


def _shape(name: str, version: Row, shape: Row) -> list[int]:
    """The numbers of rows, columns, row annotations and column annotations."""
    words = shape.text.split()
    is_plain = cells_of(version)[0].endswith("1.2")
    if len(words) == 2:
        words += ["1" if is_plain else "0", "0"]
    if len(words) != 4 or not all(word.isdecimal() and len(word) < 12 for word in words):
        raise InputError(
            f"{name}, line {shape.number} should give the numbers of rows and columns of a GCT "
            f"file, and reads {shape.text.strip()!r:.60}. Correct it."
        )
    return [int(word) for word in words]


def _field_cells(table: Table, row: Row) -> list[str]:
    width = len(table.headings)
    if len(cells_of(row)) > width:
        raise InputError(
            f"{table.place(row.number, width)}: the line has more cells than the header. "
            "Look for a tab inside a cell."
        )
    return table.cells(row)
