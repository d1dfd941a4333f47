"""GenePattern's RES, which has a value and a call for each sample, and declares its rows."""

import re
from itertools import chain, islice

from cocadask.data import Axis
from cocadask.errors import InputError
from cocadask.options.reading import Reading
from cocadask.readers.annotations import typed_columns
from cocadask.readers.formats.gct import require_rows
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
        counts = [
            i for i, row in enumerate(start) if i and re.fullmatch(r"\s*\d{1,18}\s*", row.text)
        ]
        headers = [i for i, row in enumerate(start) if cells_of(row)[0].lower() == "description"]
        if not counts or not headers or headers[0] > counts[0]:
            raise InputError(
                f"{file.name} starts like a RES file, but lacks the line that gives its number of "
                "rows. Add it below the samples' descriptions."
            )
        table = table_from(file.name, start[headers[0]], chain(start[counts[0] + 1 :], rows))
        table.headings.append("")  # Over the last call.
        width = len(table.headings)
        stated = stated_layout(table, range(2, width, 2), reading)
        names = 1 if reading.name_column is None else stated.names
        layout = Layout(names, stated.values, skipped=range(3, width, 2))
        row_axis, columns = read_body(table, layout, samples_in, sink)

    declared = start[counts[0]]
    require_rows(file.name, len(row_axis), int(declared.text), declared.number)
    # Writers disagree on the column in which the descriptions start.
    notes = [cell for row in start[headers[0] + 1 : counts[0]] for cell in cells_of(row) if cell]
    described = [("title", notes)] if len(notes) == len(columns) else []
    columns = Axis(columns.names, typed_columns(described))
    return Contents.oriented("RES", samples_in, row_axis, columns)
