"""The job that reads users' files into a data store."""

from collections.abc import Sequence
from dataclasses import asdict

from cocadask.jobs.request import Request, Target
from cocadask.jobs.runner import Source, write_store
from cocadask.options.reading import Reading
from cocadask.options.resources import MIB
from cocadask.readers.listing import expanded, input_files
from cocadask.runtime.job import Job
from cocadask.stages.ingest import BLOCKS_IN_MEMORY, block_bytes, write_data
from cocadask.store.location import Location
from cocadask.store.output import Output
from cocadask.store.writer import StoreWriter


def ingest(files: Sequence[Location], target: Target, reading: Reading) -> None:
    """Write one file, or several joined by feature name, as a data store."""
    files = expanded(files)
    input_files(files, None)  # Refuse what is not a file before hashing it.

    def build(job: Job, output: Output, sources: Sequence[Source]) -> None:
        assert isinstance(output.store, StoreWriter)
        size = block_bytes(job)
        job.executor.budget.fitted(0, client=BLOCKS_IN_MEMORY * MIB)
        with job.stage("ingest"):
            ingested = write_data(files, output.store, output.scratch, reading, size)
        output.provenance.update(asdict(ingested))

    write_store(Request("data", files, [reading]), target, build)
