"""Read users' files into a data store."""

import logging
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cocadask.errors import InputError, counted, listing
from cocadask.options.reading import Reading
from cocadask.readers.formats import read_file
from cocadask.readers.input_file import InputFile
from cocadask.readers.interface import Contents, Sink
from cocadask.readers.sample_table import annotate
from cocadask.store.append import Appender
from cocadask.store.location import Location, shown
from cocadask.store.output import new_output
from cocadask.store.writer import StoreWriter
from cocadask.workflow.ingest_join import Part, Spool, join

BLOCK_BYTES = 32 * 2**20

logger = logging.getLogger("cocadask")


@dataclass(frozen=True)
class Ingested:
    """What was stored. Where files differ, `format` and `samples_in` list each kind once."""

    n_samples: int
    n_features: int
    n_missing: int
    format: str
    samples_in: str


def ingest(
    files: Sequence[Location],
    output: Location,
    reading: Reading,
    *,
    force: bool = False,
    block_bytes: int = BLOCK_BYTES,
) -> Ingested:
    """Write one file, or several joined by feature name, as a data store at `output`."""
    tables = [reading.sample_table] if reading.sample_table else []
    with new_output(output, "data", force=force, inputs=[*files, *tables]) as result:
        ingested = write_data(files, result.store, result.scratch, reading, block_bytes)
        result.provenance.update(
            inputs=[shown(file) for file in files],
            format=ingested.format,
            samples_in=ingested.samples_in,
            options=reading.record(),
        )
    return ingested


def write_data(
    files: Sequence[Location], store: StoreWriter, scratch: Path, reading: Reading, block_bytes: int
) -> Ingested:
    """Fill a data store, but do not finish it. Working memory is a few times `block_bytes`."""
    inputs = _inputs(files, scratch)
    if reading.sample_table:
        InputFile.at(reading.sample_table)  # A mistyped path should not wait for a long read.
    appender = Appender(store, block_bytes)
    if len(inputs) == 1:
        contents = _read(inputs[0], reading, appender)
    else:
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            parts = []
            for number, file in enumerate(inputs):
                spool = Spool(Path(folder) / str(number), block_bytes)
                parts.append(Part(file.name, _read(file, reading, spool), spool))
            contents = join(parts, appender)
    appender.close()

    samples, features = contents.samples, contents.features
    if reading.sample_table:
        samples = annotate(samples, reading.sample_table)
    store.write_axis("sample", samples)
    store.write_axis("feature", features)
    return Ingested(
        len(samples), len(features), appender.n_missing, contents.format, contents.samples_in
    )


def _inputs(files: Sequence[Location], scratch: Path) -> list[InputFile]:
    inputs: dict[Path, InputFile] = {}
    for location in files:
        file = InputFile.at(location, scratch)
        if inputs.setdefault(file.path, file) is not file:
            raise InputError(f"{file.name} is given twice. Give each file once.")
    if not inputs:
        raise InputError("There is no file to read. Give at least one.")
    return list(inputs.values())


def _read(file: InputFile, reading: Reading, sink: Sink) -> Contents:
    contents = read_file(file, reading, sink)
    keys = [*contents.features.annotations, *contents.samples.annotations]
    logger.info(
        "Read %s: %s, samples in %s, %s x %s%s",
        file.name,
        contents.format,
        contents.samples_in,
        counted(len(contents.samples), "sample"),
        counted(len(contents.features), "feature"),
        f"; annotations {listing(keys)}" if keys else "",
    )
    return contents
