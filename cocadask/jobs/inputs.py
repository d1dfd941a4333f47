"""Open any INPUT: a store in place, files through `ingest`, or a Python object."""

import logging
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from cocadask.data import Data
from cocadask.errors import InputError, counted
from cocadask.jobs.request import are_files, is_location, path_names
from cocadask.jobs.runner import Source, admit_labels
from cocadask.options.declare import InMemory, named
from cocadask.options.reading import Reading
from cocadask.planning.costs import Cost, StageCost
from cocadask.prepare.counts.droplets import without_shallow
from cocadask.readers.arrays import frames, objects, zarr_store
from cocadask.readers.formats.anndata_matrix import Stream
from cocadask.readers.listing import input_files
from cocadask.readers.outline import Outline
from cocadask.runtime.job import Job, Record, digest
from cocadask.stages.ingest import BLOCKS_IN_MEMORY, block_bytes, write_data
from cocadask.store import folders
from cocadask.store.location import shown
from cocadask.store.reader import read_store
from cocadask.store.sparse import SparseChunks, SparseWriter
from cocadask.store.writer import StoreWriter

log = logging.getLogger("cocadask")


def open_input(job: Job, sources: Sequence[Source], reading: Reading) -> tuple[Data, str]:
    """The data in one source or in several files, and a key to its values."""
    inputs = [source.value for source in sources]
    key = digest(
        [source.key for source in sources],
        path_names(inputs),
        replace(reading, min_counts=None).identity(),
    )
    if are_files(inputs):
        size = block_bytes(job)
        with job.stage("ingest", key) as stage:
            assert stage.folder is not None
            store, sparse = stage.folder / "data.zarr", stage.folder / "sparse"

            def ingest() -> Record:
                folders.remove(store)
                folders.remove(sparse)
                writer = StoreWriter(store, "data")
                options = replace(reading, sample_table=None)
                write_data(
                    inputs, writer, store.parent, options, size, sparse, job.executor.budget.slots
                )
                writer.finish({})
                return {}

            stage.once(ingest)
        data = _open_sparse(store, sparse) if sparse.exists() else zarr_store.read(str(store))
    else:
        data = open_in_place(inputs[0], reading, partial(admit_labels, job))
    if isinstance(data.values, Stream):
        data = replace(data, values=_spooled(job, data.values, key))
    data = annotated(data, reading)
    return (
        without_shallow(job, data, key, reading.min_counts) if reading.min_counts else (data, key)
    )


def outline_input(job: Job, inputs: Sequence[str], reading: Reading) -> tuple[Data, Cost]:
    """The labels and the shape of an input, whose values are not stored, and the cost of that."""
    if reading.min_counts:
        log.info("The plan is for all samples. With %s, fewer need less", named("min_counts"))
    if not are_files(inputs):
        data = open_in_place(inputs[0], reading, partial(admit_labels, job))
        return annotated(data, reading), Cost()
    from cocadask.readers.files import read_files

    outline = Outline(block_bytes(job), needs_sample_names=reading.sample_table is not None)
    with tempfile.TemporaryDirectory() as scratch:
        contents = read_files(input_files(inputs, Path(scratch)), reading, outline)
    values = outline.matrix(len(contents.samples), len(contents.features))
    stage = StageCost("ingest", 1, BLOCKS_IN_MEMORY * outline.block_bytes, values.disk_bytes)
    data = Data(values, contents.samples, contents.features)
    return annotated(data, reading), Cost(lambda _: [stage])


def annotated(data: Data, reading: Reading) -> Data:
    if isinstance(reading.sample_table, InMemory):
        return replace(data, samples=frames.annotate(data.samples, reading.sample_table.value))
    if reading.sample_table:
        from cocadask.readers.side_tables.sample_table import annotate

        return replace(data, samples=annotate(data.samples, reading.sample_table))
    return data


def open_in_place(source: object, reading: Reading, admit: zarr_store.Admit | None = None) -> Data:
    """A Zarr store or a Python object, of which only the labels are read."""
    of_tables = "annotation_columns", "value_columns", "name_column", "annotation_rows"
    for name in ("layer", "feature_type", *of_tables):
        if getattr(reading, name) is not None and not objects.takes(source, name):
            instead = (
                ", or give it to 'cocadask ingest' with the file" if is_location(source) else ""
            )
            raise InputError(
                f"{reading.named(name)} does not apply to this input. Leave it out{instead}."
            )
    if not is_location(source):
        return objects.read(source, reading)
    data = zarr_store.read(source, reading.samples_in, admit)
    sizes = counted(len(data.samples), "sample"), counted(len(data.features), "feature")
    log.info("Opened %s: %s x %s", shown(source), *sizes)
    return data


def _open_sparse(labels: Path, values: Path) -> Data:
    store = read_store(str(labels))
    return Data(SparseChunks.open(values), store.read_axis("sample"), store.read_axis("feature"))


def _spooled(job: Job, stream: Stream, key: str) -> SparseChunks:
    """A matrix that can only be read in order, written where tasks can read any part of it."""
    size = block_bytes(job)
    with job.stage("ingest", key) as stage:
        assert stage.folder is not None
        folder = stage.folder / "sparse"

        def spool() -> Record:
            writer = SparseWriter(folder, job.executor.budget.slots)
            for span in stream.spans(size):
                writer.append(
                    objects.as_csr(stream.block(span)), "feature" if stream.axis else "sample"
                )
            writer.close()
            return {}

        stage.once(spool)
    return SparseChunks.open(folder)
