"""Read one file or several as one labelled matrix."""

import logging
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from cocadask.data import Axis, as_text
from cocadask.errors import InputError, counted, listing
from cocadask.options.reading import Reading
from cocadask.readers.file_names import batch_labels, sample_names
from cocadask.readers.formats.recognise import read_file
from cocadask.readers.input_file import InputFile
from cocadask.readers.interface import Contents, Sink
from cocadask.readers.join import Joiner
from cocadask.readers.names import repeated
from cocadask.readers.outline import Outline

log = logging.getLogger("cocadask")


def read_files(files: Sequence[InputFile], reading: Reading, sink: Sink) -> Contents:
    """Send the matrix to `sink`, and return its labels. Each file of several samples is a batch."""
    if len(files) == 1:
        return _read(files[0], reading, sink)
    names = [file.name for file in files]
    formats, orientations, measures, sizes = {}, {}, {}, set()
    with tempfile.TemporaryDirectory(dir=files[0].scratch) as folder:
        joiner = Joiner(Path(folder), sink.block_bytes)
        for file in files:
            spool = Outline(sink.block_bytes) if isinstance(sink, Outline) else joiner.next_spool()
            contents = _read(file, reading, spool)
            joiner.add(file.name, contents, spool)
            formats[contents.format] = orientations[contents.samples_in] = True
            sizes.add(len(contents.samples))
            if contents.measure is not None:
                measures[contents.measure] = file.name
                _require_one_measure(measures)
        samples, features = joiner.finish(sink, None if sizes == {1} else batch_labels(names))
    if sizes == {1} and repeated(samples.names):
        samples = replace(samples, names=as_text(sample_names(names)))
        log.info("The samples are named by their files: %s", listing(samples.names, 3))
    return Contents(", ".join(formats), ", ".join(orientations), samples, features)


def _require_one_measure(measures: dict[str, str]) -> None:
    if len({measure.lower() for measure in measures}) > 1:
        (one, first), *_, (other, last) = measures.items()
        raise InputError(
            f"{first} has the measure {one!r}, and {last} has {other!r}. Give files from one "
            f"program, or choose a measure that all have with {Reading.named('value_columns')}."
        )


def _read(file: InputFile, reading: Reading, sink: Sink) -> Contents:
    contents = read_file(file, reading, sink)
    if contents.measure is not None:
        samples = Axis(as_text(sample_names([file.name])), contents.samples.annotations)
        contents = replace(contents, samples=samples)
    keys = [*contents.features.annotations, *contents.samples.annotations]
    log.info(
        "Read %s: %s, samples in %s, %s x %s%s%s",
        file.name,
        contents.format,
        contents.samples_in,
        counted(len(contents.samples), "sample"),
        counted(len(contents.features), "feature"),
        f" from the column {contents.measure!r}" if contents.measure else "",
        f"; annotations {listing(keys)}" if keys else "",
    )
    return contents
