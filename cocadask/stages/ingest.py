"""Read users' files into a data store."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from cocadask.options.reading import Reading
from cocadask.options.resources import MIB
from cocadask.planning.budget import FORMAT_LIBRARIES
from cocadask.readers.input_file import InputFile
from cocadask.readers.listing import input_files
from cocadask.runtime.job import Job
from cocadask.store import folders
from cocadask.store.append import Appender, SparseAppender
from cocadask.store.location import Location
from cocadask.store.writer import StoreWriter

BLOCK_BYTES = 32 * MIB
BLOCKS_IN_MEMORY = 6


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
    threads: int = 1,
) -> Ingested:
    """Fill a data store, but do not finish it. Working memory is a few times `block_bytes`.

    Given a folder for `sparse` values, it writes those there, and only the labels to the store."""
    # A job on a store does not wait for the readers to load.
    from cocadask.readers.files import read_files
    from cocadask.readers.side_tables.sample_table import annotate

    local_scratch = None if folders.is_remote(scratch) else scratch
    inputs = input_files(files, local_scratch)
    if reading.sample_table:
        InputFile.at(reading.sample_table)  # A mistyped path should not wait for a long read.
    appender = (
        Appender(store, block_bytes)
        if sparse is None
        else SparseAppender(store, block_bytes, sparse, threads)
    )
    contents = read_files(inputs, reading, appender)
    appender.close()

    samples, features = contents.samples, contents.features
    if reading.sample_table:
        samples = annotate(samples, reading.sample_table)
    store.write_axis("sample", samples)
    store.write_axis("feature", features)
    return Ingested(
        len(samples), len(features), appender.n_missing, contents.format, contents.samples_in
    )
