"""GEO's family SOFT files, in which each sample has a record and a table of its own."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from cocadask.data import Axis, as_text
from cocadask.errors import InputError, listing, warn
from cocadask.options.reading import Reading
from cocadask.readers.annotations import typed_columns
from cocadask.readers.formats import soft
from cocadask.readers.input_file import InputFile
from cocadask.readers.interface import Contents, Sink
from cocadask.readers.join import Joiner
from cocadask.readers.text.body import read_body
from cocadask.readers.text.header import table_from
from cocadask.readers.text.layout import Layout
from cocadask.readers.text.lines import Line, open_lines
from cocadask.readers.text.rows import Row, unquoted

_FIELDS = ("title", "source_name_ch", "characteristics_ch")


@dataclass
class _Sample:
    name: str
    platform: str = ""
    has_values: bool = False
    entries: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))


def read(file: InputFile, reading: Reading, sink: Sink) -> Contents:
    soft.require_samples_in_columns(file.name, reading)
    samples: list[_Sample] = []
    listed = []
    with open_lines(file) as lines, tempfile.TemporaryDirectory(dir=file.scratch) as folder:
        joiner = Joiner(Path(folder), sink.block_bytes)
        for line in lines:
            key, value = soft.entry_of(line)
            if key == "^sample":
                samples.append(_Sample(value))
            elif key == "!series_sample_id":
                listed.append(value)
            elif not samples:
                continue
            elif key == "!sample_platform_id":
                samples[-1].platform = value
            elif key.removeprefix("!sample_").startswith(_FIELDS) and value:
                label, text = soft.keyed(key.removeprefix("!sample_"), value)
                samples[-1].entries[label].append(text)
            elif soft.marker_of(line) == "sample_table_begin":
                _require_one_platform(file.name, samples)
                _read_table(file.name, _table_rows(file.name, lines), samples[-1], reading, joiner)
        _report_absent(file.name, samples, listed)
        names, features = joiner.finish(sink, batches=None)
    read = [sample for sample in samples if sample.has_values]
    keys = dict.fromkeys(key for sample in read for key in sample.entries)
    annotations = typed_columns((key, ["; ".join(s.entries[key]) for s in read]) for key in keys)
    return Contents("GEO family", "columns", Axis(names.names, annotations), features)


def _table_rows(name: str, lines: Iterator[Line]) -> Iterator[Row]:
    for line in lines:
        if line.text.startswith(("!", '"!', "^")):
            if soft.marker_of(line) == "sample_table_end":
                return
            raise InputError(
                f"{name}, line {line.number} stands inside a sample's table, which lacks the line "
                "!sample_table_end. Download the file again."
            )
        yield Row(line.number, unquoted(line.text))
    raise soft.truncated(name, "sample_table_end")


def _read_table(
    name: str, rows: Iterator[Row], sample: _Sample, reading: Reading, joiner: Joiner
) -> None:
    if (header := next(rows, None)) is None or not (table := table_from(name, header, rows)).head:
        return
    if sample.has_values:
        raise InputError(
            f"{name}, line {header.number} starts a second table of {sample.name}, so the file is "
            "damaged. Download it again."
        )
    wanted = reading.value_columns or "VALUE"
    found = [
        i for i, heading in enumerate(table.headings) if i and heading.lower() == wanted.lower()
    ]
    if not found:
        raise InputError(
            f"{name}, line {header.number}: the table of {sample.name} has no column {wanted!r}. "
            f"Give {Reading.named('value_columns')} one of {listing(table.headings[1:])}."
        )
    layout = Layout(0, found[:1], skipped=set(range(1, len(table.headings))) - {found[0]})
    spool = joiner.next_spool()
    features, _ = read_body(table, layout, "columns", spool)
    contents = Contents("GEO family", "columns", Axis(as_text([sample.name])), features)
    joiner.add(f"{sample.name} in {name}", contents, spool)
    sample.has_values = True


def _require_one_platform(name: str, samples: list[_Sample]) -> None:
    """Platforms often number their probes from 1, so that names would match by accident."""
    first = next((sample for sample in samples if sample.has_values), samples[-1])
    if first.platform != samples[-1].platform:
        raise InputError(
            f"{name} has samples on the platforms {first.platform} and {samples[-1].platform}, "
            "whose probes cannot be matched. Give the series matrix file of one platform."
        )


def _report_absent(name: str, samples: list[_Sample], listed: list[str]) -> None:
    read = {sample.name for sample in samples if sample.has_values}
    if not read:
        raise InputError(
            f"{name} has no values: no sample in it has a table, as is usual for sequencing "
            "series. Give the counts from the series' supplementary files."
        )
    # A last record that stops before its platform was cut.
    described = {sample.name for sample in samples if sample.platform or sample.has_values}
    if lost := [sample for sample in listed if sample not in described]:
        raise InputError(
            f"{name} is truncated: its series lists {listing(lost, 3)}, which it does not hold. "
            "Download it again."
        )
    if empty := [sample.name for sample in samples if not sample.has_values]:
        warn(f"{name} has no values for the samples {listing(empty)}, which were left out.")
