"""Delimited text, as R, pandas, Excel, portals, vendors and counting programs write it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import chain

from cocadask.data import Axis
from cocadask.options.reading import Reading
from cocadask.readers.input_file import InputFile
from cocadask.readers.interface import Contents, Sink
from cocadask.readers.orientation import check_orientation
from cocadask.readers.text.body import read_body
from cocadask.readers.text.column_names import heads_names
from cocadask.readers.text.header import Table, find_table
from cocadask.readers.text.label_rows import LabelRows
from cocadask.readers.text.layout import infer_layout
from cocadask.readers.text.lines import open_lines
from cocadask.readers.text.numbers import is_numeral
from cocadask.readers.text.one_sample import headless_table, without_tallies
from cocadask.readers.text.rows import Row, split_rows, take_head


def read(file: InputFile, reading: Reading, sink: Sink) -> Contents:
    with open_lines(file) as lines:
        return read_rows(file.name, "delimited", split_rows(lines), reading, sink)


def read_rows(
    name: str, format: str, rows: Iterator[Row], reading: Reading, sink: Sink
) -> Contents:
    """Read a table whose header has to be found."""
    head = take_head(rows)
    table = None if reading.samples_in == "rows" else headless_table(name, head, rows)
    return read_table(table or find_table(name, chain(head, rows), _is_data), format, reading, sink)


def read_table(
    table: Table, format: str, reading: Reading, sink: Sink, texts: Collection[int] = ()
) -> Contents:
    """Read a table whose layout has to be inferred. `texts` are columns known not to be numbers."""
    samples_in, labels = reading.samples_in or "columns", LabelRows(reading)
    table = labels.take_levels(labels.take_chosen(table))
    layout = infer_layout(table, reading, texts)
    table = labels.take_words(table, layout)
    is_one_sample = samples_in == "columns" and len(layout.values) == 1
    if is_one_sample:
        table = without_tallies(table)
    row_axis, columns = read_body(table, layout, samples_in, sink)
    columns = Axis(columns.names, labels.annotations(table, layout))
    contents = Contents.oriented(format, samples_in, row_axis, columns)
    if is_one_sample and not columns.names[0]:
        return replace(contents, measure=table.headings[layout.values[0]])
    check_orientation(table.name, table.headings[layout.names or 0], contents, reading)
    return contents


def _is_data(cells: Sequence[str]) -> bool:
    return not heads_names(cells[0]) and any(is_numeral(c) or c == "NA" for c in cells[1:])
