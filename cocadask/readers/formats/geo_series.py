"""GEO series matrix files, with the samples' characteristics as annotations."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from cocadask.data import Axis
from cocadask.errors import InputError, counted
from cocadask.options.reading import Reading
from cocadask.readers.annotations import free_key, typed_columns
from cocadask.readers.formats import soft
from cocadask.readers.input_file import InputFile
from cocadask.readers.interface import Contents, Sink
from cocadask.readers.text.body import read_body
from cocadask.readers.text.header import Table, table_from
from cocadask.readers.text.layout import stated_layout
from cocadask.readers.text.lines import Line, open_lines
from cocadask.readers.text.rows import Row, cells_of, joined, split_rows, unquoted

_FIELD = re.compile(
    r' *"?!Sample_(title|geo_accession|description|(?:source_name|characteristics)_ch\d)'
    r' *"? *([\t,;])',
    re.I,
)


def read(file: InputFile, reading: Reading, sink: Sink) -> Contents:
    soft.require_samples_in_columns(file.name, reading)
    with open_lines(file) as lines:
        fields = [row for row in _sample_fields(file.name, lines) if not _is_description(row)]
        rows = split_rows(soft.table_lines(file.name, lines, "series_matrix"))
        header, first = next(rows, None), next(rows, None)
        if header is None or first is None:
            raise InputError(
                f"{file.name} has no values: its table is only a header, as is usual for "
                "sequencing series. Give the counts from the series' supplementary files, and "
                f"this file as {Reading.named('sample_table')}."
            )
        table = table_from(file.name, header, chain([first], rows))
        layout = stated_layout(table, range(1, len(table.headings)), reading)
        features, samples = read_body(table, layout, "columns", sink)
    cells = _annotations(file.name, fields, samples.names)
    annotations = typed_columns(cells.items())
    return Contents("GEO series matrix", "columns", Axis(samples.names, annotations), features)


def sample_table(file: InputFile) -> Table:
    """What the file says of its samples, a row for each. Its own table may be empty.

    Files of counts often name a sample by its title or by one of its descriptions.
    """
    with open_lines(file) as lines:
        fields = _sample_fields(file.name, lines)
    if not (samples := _described_samples(fields)):
        raise InputError(
            f"{file.name} has no line !Sample_geo_accession, which names its samples. "
            "Download the file again."
        )
    others = [row for row in fields if not _is_description(row)]
    columns = {"geo_accession": samples, **_annotations(file.name, others, samples)}
    for row in filter(_is_description, fields):
        cells = _annotations(file.name, [row], samples).get("description", [""] * len(samples))
        columns[free_key("description", columns)] = cells
    # One such as "Library name: L1" has a key, as a characteristic does.
    keyed = [
        row._replace(text="!Sample_characteristics_ch1\t" + row.text.partition("\t")[2])
        for row in filter(_is_description, fields)
    ]
    for key, cells in _annotations(file.name, keyed, samples).items():
        if key != "characteristics" and len(set(cells)) > len(cells) / 2:
            columns[free_key(key, columns)] = cells
    records = zip(*columns.values(), strict=True)
    rows = [Row(number, joined(cells)) for number, cells in enumerate(records, 2)]
    return Table(f"{file.name} (as a table of samples)", 1, list(columns), rows, iter(()))


def _is_description(row: Row) -> bool:
    return cells_of(row)[0].lower() == "!sample_description"


def _sample_fields(name: str, lines: Iterator[Line]) -> list[Row]:
    """The wanted lines of metadata, read up to the table."""
    found: list[tuple[int, str, list[str]]] = []
    is_wanted = False
    for line in lines:
        if soft.marker_of(line) == "series_matrix_table_begin":
            return [Row(number, unquoted(" ".join(parts), mark)) for number, mark, parts in found]
        if line.text.lstrip(" ").startswith(("!", '"!')):
            match = _FIELD.match(line.text)
            is_wanted = match is not None
            if match:
                found.append((line.number, match[2], [line.text]))
        elif is_wanted:  # A line break inside a cell.
            found[-1][2].append(line.text)
    raise soft.truncated(name, "series_matrix_table_begin")


def _annotations(name: str, fields: Sequence[Row], samples: Iterable[str]) -> dict[str, list[str]]:
    """Each cell is read by its own key, as a sample that lacks one shifts its later ones up."""
    order = _described_samples(fields) or list(samples)
    entries: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for row in fields:
        label, *cells = cells_of(row)
        field = label.lower().removeprefix("!sample_")
        if len(cells) > len(order) or row.text.count("\t") < len(order):
            raise InputError(
                f"{name}, line {row.number} does not have one cell for each of the "
                f"{counted(len(order), 'sample')}. Download the file again, or remove that line."
            )
        for sample, cell in zip(order, cells, strict=False):
            if cell and field != "geo_accession":
                key, value = soft.keyed(field, cell)
                entries[key][sample].append(value)
    return {key: ["; ".join(cells[sample]) for sample in samples] for key, cells in entries.items()}


def _described_samples(fields: Sequence[Row]) -> list[str]:
    """The samples in the order of the metadata, which stays when the table is edited."""
    for label, *cells in map(cells_of, fields):
        if label.lower() == "!sample_geo_accession":
            return cells
    return []
