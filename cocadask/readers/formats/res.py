"""GenePattern's RES, which has a value and a call for each sample, and declares its rows."""

from itertools import chain, islice

from cocadask.data import Axis
from cocadask.errors import InputError, counted
from cocadask.options.reading import Reading
from cocadask.readers.annotations import typed_columns
from cocadask.readers.input_file import InputFile
from cocadask.readers.interface import Contents, Sink
from cocadask.readers.text.body import read_body
from cocadask.readers.text.header import table_from
from cocadask.readers.text.layout import Layout, stated_layout
from cocadask.readers.text.lines import open_lines
from cocadask.readers.text.rows import cells_of, split_rows


def read(file: InputFile, reading: Reading, sink: Sink) -> Contents:
    samples_in = reading.samples_in or "columns"
    with open_lines(file) as lines:
        rows = split_rows(lines)
        start = list(islice(rows, 6))
        counts = [i for i, row in enumerate(start) if i and row.text.strip().isdecimal()]
        headers = [i for i, row in enumerate(start) if cells_of(row)[0].lower() == "description"]
        if not counts or not headers or headers[0] > counts[0]:
            raise InputError(
                f"{file.name} starts like a RES file, but lacks the line that gives its number of "
                "rows. If it is truncated, copy it again."
            )
        table = table_from(file.name, start[headers[0]], chain(start[counts[0] + 1 :], rows))
        table.headings.append("")  # Over the last call.
        width = len(table.headings)
        stated = stated_layout(table, range(2, width, 2), reading)
        names = 1 if reading.name_column is None else stated.names
        layout = Layout(names, stated.values, skipped=range(3, width, 2))
        row_axis, columns = read_body(table, layout, samples_in, sink)

    declared = start[counts[0]]
    if declared.text.strip().lstrip("0") != str(len(row_axis)):
        raise InputError(
            f"{file.name} has {counted(len(row_axis), 'row')} of values, and line "
            f"{declared.number} declares {declared.text.strip():.20}. If the file is truncated, "
            "copy it again; if rows were added or removed on purpose, correct that line."
        )
    # Writers disagree on the column in which the descriptions start.
    notes = [cell for row in start[headers[0] + 1 : counts[0]] for cell in cells_of(row) if cell]
    described = [("title", notes)] if len(notes) == len(columns) else []
    columns = Axis(columns.names, typed_columns(described))
    return Contents.oriented("RES", samples_in, row_axis, columns)
