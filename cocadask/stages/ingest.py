"""Read users' files into a data store."""

import logging
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from cocadask.errors import InputError, counted, listing
from cocadask.options.reading import Reading
from cocadask.options.resources import MIB
from cocadask.planning.budget import FORMAT_LIBRARIES
from cocadask.readers.formats.recognise import read_file
from cocadask.readers.input_file import InputFile
from cocadask.readers.interface import Contents, Sink
from cocadask.readers.join import Part, Spool, join
from cocadask.readers.side_tables.sample_table import annotate
from cocadask.runtime.job import Job
from cocadask.store import folders
from cocadask.store.append import Appender, SparseAppender
from cocadask.store.location import Location
from cocadask.store.writer import StoreWriter

BLOCK_BYTES = 32 * MIB
BLOCKS_IN_MEMORY = 6

log = logging.getLogger("cocadask")


@dataclass(frozen=True)
class Ingested:
    """What was stored. Where files differ, `format` and `samples_in` list each kind once."""

    n_samples: int
    n_features: int
    n_missing: int
    format: str
    samples_in: str


def block_bytes(job: Job) -> int:
    """The block size for reading files, which the client does alone, with libraries that stay."""
    budget = job.executor.budget = replace(job.executor.budget, libraries=FORMAT_LIBRARIES)
    return min(max(MIB, budget.task * budget.slots // BLOCKS_IN_MEMORY), BLOCK_BYTES)


def write_data(
    files: Sequence[Location],
    store: StoreWriter,
    scratch: Path,
    reading: Reading,
    block_bytes: int,
    sparse: Path | None = None,
) -> Ingested:
    """Fill a data store, but do not finish it. Working memory is a few times `block_bytes`.

    Given a folder for `sparse` values, it writes those there, and only the labels to the store."""
    local_scratch = None if folders.is_remote(scratch) else scratch
    inputs = input_files(files, local_scratch)
    if reading.sample_table:
        InputFile.at(reading.sample_table)  # A mistyped path should not wait for a long read.
    appender = (
        Appender(store, block_bytes)
        if sparse is None
        else SparseAppender(store, block_bytes, sparse)
    )
    if len(inputs) == 1:
        contents = _read(inputs[0], reading, appender)
    else:
        with tempfile.TemporaryDirectory(dir=local_scratch) as folder:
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


def input_files(files: Sequence[Location], scratch: Path | None) -> list[InputFile]:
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
    log.info(
        "Read %s: %s, samples in %s, %s x %s%s",
        file.name,
        contents.format,
        contents.samples_in,
        counted(len(contents.samples), "sample"),
        counted(len(contents.features), "feature"),
        f"; annotations {listing(keys)}" if keys else "",
    )
    return contents
