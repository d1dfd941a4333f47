"""GEO DataSet (GDS) files in SOFT format, with their subsets as sample annotations."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

from cocadask.data import Array, Axis
from cocadask.errors import InputError, counted
from cocadask.options.reading import Reading
from cocadask.readers.annotations import typed_columns
from cocadask.readers.formats import soft
from cocadask.readers.input_file import InputFile
from cocadask.readers.interface import Contents, Sink
from cocadask.readers.text.body import read_body
from cocadask.readers.text.header import table_from
from cocadask.readers.text.layout import stated_layout
from cocadask.readers.text.lines import Line, open_lines
from cocadask.readers.text.rows import Row, unquoted

_SAMPLE = re.compile(r"GSM\d+")
_TITLE = re.compile(r"Value for GSM\d+: (.*?)(; src:.*)?")
_OTHER_RECORDS = {
    "^platform": "a GEO platform record, which annotates probes",
    "^annotation": "a GEO platform annotation, which annotates probes",
}


@dataclass
class _Metadata:
    subsets: list[dict[str, str]] = field(default_factory=list)
    titles: dict[str, str] = field(default_factory=dict)
    feature_count: str = ""


def read(file: InputFile, reading: Reading, sink: Sink) -> Contents:
    metadata = _Metadata()
    with open_lines(file) as lines:
        body = _find_table(file.name, lines, metadata)
        soft.require_samples_in_columns(file.name, reading)
        rows = (Row(line.number, unquoted(line.text)) for line in body)
        table = table_from(file.name, next(rows, Row(1, "")), rows)
        # A full GDS file has numeric annotations on both sides of the samples.
        values = [i for i, heading in enumerate(table.headings) if i and _SAMPLE.fullmatch(heading)]
        features, samples = read_body(table, stated_layout(table, values, reading), "columns", sink)
    samples = Axis(samples.names, _annotations(metadata, samples.names))
    return Contents("GEO DataSet", "columns", samples, features)


def _find_table(name: str, lines: Iterator[Line], metadata: _Metadata) -> Iterator[Line]:
    """Gather the metadata, and return the lines of the table."""
    for line in lines:
        key, value = soft.entry_of(line)
        if soft.marker_of(line) == "dataset_table_begin":
            return soft.table_lines(name, lines, "dataset")
        if line.text.startswith("ID_REF\t"):
            return _unmarked_table(name, chain([line], lines), metadata.feature_count)
        if key in _OTHER_RECORDS:
            raise InputError(
                f"{name} is {_OTHER_RECORDS[key]}, and holds no expression matrix. "
                "Give a series matrix file (GSE..._series_matrix.txt.gz) or a GDS file."
            )
        if key == "^subset":
            metadata.subsets.append({})
        elif key.startswith("!subset_") and metadata.subsets:
            metadata.subsets[-1][key.removeprefix("!subset_")] = value
        elif key == "!dataset_feature_count":
            metadata.feature_count = value
        elif key.startswith("#") and (title := _TITLE.fullmatch(value)):
            metadata.titles[key[1:].upper()] = title[1]
    raise soft.truncated(name, "dataset_table_begin")


def _unmarked_table(name: str, lines: Iterator[Line], declared: str) -> Iterator[Line]:
    """Early GDS files have no markers, so only a declared count can show that rows are lost."""
    n_rows = -1
    for line in lines:
        n_rows += 1
        yield line
    if declared.isdecimal() and n_rows < float(declared):
        raise InputError(
            f"{name} is truncated: it has {counted(n_rows, 'row')} of the {declared} that it "
            "declares. Download it again."
        )


def _annotations(metadata: _Metadata, samples: Array) -> dict[str, Array]:
    entries: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for sample, title in metadata.titles.items():
        entries["title"][sample].append(title)
    for subset in metadata.subsets:
        for sample in _SAMPLE.findall(subset.get("sample_id", "")):
            entries[subset.get("type", "subset")][sample].append(subset.get("description", ""))
    return typed_columns(
        (key, ["; ".join(values[sample]) for sample in samples]) for key, values in entries.items()
    )
