"""Delimited text, as R, pandas, Excel, UCSC Xena, cBioPortal and featureCounts write it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from cocadask.data import Array, Axis
from cocadask.errors import listing, warn
from cocadask.options.reading import Reading
from cocadask.readers.annotations import typed_columns
from cocadask.readers.input_file import InputFile
from cocadask.readers.interface import Contents, Sink
from cocadask.readers.text.body import read_body
from cocadask.readers.text.column_names import heads_names
from cocadask.readers.text.header import Table, find_table
from cocadask.readers.text.layout import Layout, infer_layout
from cocadask.readers.text.lines import open_lines
from cocadask.readers.text.numbers import is_numeral, is_word
from cocadask.readers.text.rows import Row, cells_of, split_rows


def read(file: InputFile, reading: Reading, sink: Sink) -> Contents:
    with open_lines(file) as lines:
        return read_rows(file.name, "delimited", split_rows(lines), reading, sink)


def read_rows(
    name: str, format: str, rows: Iterator[Row], reading: Reading, sink: Sink
) -> Contents:
    """Read a table whose layout has to be inferred."""
    samples_in = reading.samples_in or "columns"
    table = find_table(name, rows, _is_data)
    layout = infer_layout(table, reading)
    table, annotations = _take_annotation_rows(table, layout)
    row_axis, columns = read_body(table, layout, samples_in, sink)
    return Contents.oriented(format, samples_in, row_axis, Axis(columns.names, annotations))


def _is_data(cells: Sequence[str]) -> bool:
    return not heads_names(cells[0]) and any(is_numeral(c) or c == "NA" for c in cells[1:])


def _take_annotation_rows(table: Table, layout: Layout) -> tuple[Table, dict[str, Array]]:
    """Set aside the rows of words right below the header, such as each sample's class."""
    found, n_rows = [], 0
    for row in table.head:
        cells = cells_of(row)
        cells += [""] * (len(table.headings) - len(cells))
        key, values = cells[layout.names or 0], [cells[i] for i in layout.values]
        if any(map(is_numeral, values)):
            break
        if 2 * sum(map(is_word, values)) > len(values) or (not key and any(map(is_word, values))):
            found.append((key, values))
        elif key or layout.names is None:  # Otherwise it is a rule, or a row of absent units.
            break
        n_rows += 1
    if found:
        warn(
            f"{table.name}: the rows {listing(key for key, _ in found)} below the header hold "
            "text, and were read as annotations of the columns."
        )
    return replace(table, head=table.head[n_rows:]), typed_columns(found)
