"""Delimited text, as R, pandas, Excel, portals, vendors and counting programs write it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

from cocadask.data import Axis
from cocadask.errors import InputError, listing
from cocadask.options.reading import Reading
from cocadask.readers.input_file import InputFile
from cocadask.readers.interface import Contents, Sink
from cocadask.readers.orientation import check_orientation
from cocadask.readers.text import long_tables
from cocadask.readers.text.body import read_body
from cocadask.readers.text.column_names import heads_names
from cocadask.readers.text.declared import declared_layout
from cocadask.readers.text.header import Table, find_table
from cocadask.readers.text.label_rows import LabelRows
from cocadask.readers.text.layout import infer_layout
from cocadask.readers.text.lines import codec_of, open_lines
from cocadask.readers.text.numbers import is_numeral
from cocadask.readers.text.one_sample import headless_table, without_tallies
from cocadask.readers.text.rows import Row, cells_of, split_rows, take_head

# The first lines of instruments' files, with what they are and what reads them.
_RAW = {
    r"FEPARAMS\t|TYPE\t(text|integer|float)\t(text|integer|float)\t": (
        "an Agilent Feature Extraction file",
        "limma's read.maimages",
    ),
    r"ATF\t1\b": ("a GenePix results file", "limma's read.maimages"),
    r"Begin Header$": ("an ImaGene file", "limma's read.maimages"),
    r"<Header>$": ("a NanoString RCC or DCC file", "nSolver or NanoStringNCTools"),
    r"\[CEL\]$": ("an Affymetrix CEL file", "the rma of affy or oligo"),
}
_LIMIT = re.compile(
    r" *((plate|max|assay)[ _.]?)?([LU]?LO[DQ]|(lower |upper )?limit of (detection|quanti[a-z]+)|"
    r"missing ?(data )?freq(\.|uency)?)([ _.]NPX| ?[(\[][^\t]*)? *\t",
    re.I,
)
_ALSO_GENE = re.compile(r" *LO[DQ] *\t", re.I)
_OVER_OLINK = re.compile(r"sample ?id|assay|panel|olink ?id", re.I)
_MOST_LAST_ROWS = 30


def read(file: InputFile, reading: Reading, sink: Sink) -> Contents:
    with open_lines(file) as lines:
        rows, encoding = split_rows(lines), codec_of(file.start())
        return read_rows(file.name, "delimited", rows, reading, sink, encoding)


def read_rows(
    name: str,
    format: str,
    rows: Iterator[Row],
    reading: Reading,
    sink: Sink,
    encoding: str = "utf-8",
) -> Contents:
    """Read a table whose header has to be found."""
    head = take_head(rows)
    _refuse_raw(name, head, reading)
    table = None if reading.samples_in == "rows" else headless_table(name, head, rows)
    table = table or find_table(name, chain(head, rows), _is_data)
    return read_table(replace(table, encoding=encoding), format, reading, sink)


def read_table(table: Table, format: str, reading: Reading, sink: Sink) -> Contents:
    """Read a table whose layout has to be inferred, unless its header declares it."""
    samples_in, labels = reading.samples_in or "columns", LabelRows(reading)
    layout = None
    if declared := declared_layout(table, reading):
        format, table, layout = declared.format or format, declared.table, declared.layout
        labels.found += [(cells[0], cells) for cells in declared.labels]
    table = labels.take_chosen(table, declared.label_keys if declared else ())
    may_be_long = False
    if layout is None:
        table = _without_limits(labels.take_levels(table), reading)
        may_be_long = not long_tables.check_head(table, format, reading)
        layout = infer_layout(table, reading)
        table = labels.take_words(table, layout)
    is_one_sample = samples_in == "columns" and len(layout.values) == 1
    if is_one_sample:
        table = without_tallies(table)
    recorder = long_tables.Recorder(sink)
    row_axis, columns = read_body(table, layout, samples_in, recorder)
    if may_be_long:
        long_tables.check_whole(table, layout, row_axis, recorder.blocks, format, reading)
    columns = Axis(columns.names, labels.annotations(table, layout))
    contents = Contents.oriented(format, samples_in, row_axis, columns)
    if is_one_sample and not columns.names[0]:
        return replace(contents, measure=table.headings[layout.values[0]])
    check_orientation(table.name, table.headings[layout.names or 0], contents, reading)
    return contents


def _is_data(cells: Sequence[str]) -> bool:
    return not heads_names(cells[0]) and any(is_numeral(c) or c == "NA" for c in cells[1:])


def _refuse_raw(name: str, head: Sequence[Row], reading: Reading) -> None:
    for row in head[:3]:
        for pattern, (kind, tool) in _RAW.items():
            # Only GenePix has a single table, from which a column can be asked for.
            is_chosen = "GenePix" in kind and reading.value_columns is not None
            if re.match(pattern, row.text.strip()) and not is_chosen:
                raise InputError(
                    f"{name} is {kind}, with the raw readings of one sample and its controls. "
                    f"Normalise such files with {tool}, and give the table of all samples."
                )


def _without_limits(table: Table, reading: Reading) -> Table:
    """A table that is refused as soon as such a row is read, unless its rows are features."""
    if reading.samples_in == "columns":
        return table
    may_be_genes = not (reading.samples_in or _OVER_OLINK.fullmatch(table.headings[0]))
    passed: list[Row] = []

    def checked(rows: Iterator[Row], later: Iterable[Row] = ()) -> Iterator[Row]:
        for row in rows:
            if not _LIMIT.match(row.text):
                yield row
                continue
            if may_be_genes and _ALSO_GENE.match(row.text):
                passed[:] = [row]
                yield row
                continue
            last = [row, *islice(chain(rows, later), _MOST_LAST_ROWS)]
            if len(last) > _MOST_LAST_ROWS or row is table.head[0]:  # Samples follow.
                last = [row for row in last if _LIMIT.match(row.text)]
            names = list(dict.fromkeys(cells_of(row)[0] for row in (*passed, *last)))
            raise InputError(
                f"{table.name} has the rows {listing(names)}, which hold limits and no samples, as "
                f"in Olink's wide tables. Delete them, or give {Reading.named('annotation_rows')} "
                f"{','.join(names)!r}. If the other rows are samples, also give "
                f"{Reading.named('samples_in')} 'rows'. If all rows are features, give that option "
                "'columns' instead."
            )

    return replace(
        table, head=list(checked(iter(table.head), table.rest)), rest=checked(table.rest)
    )
