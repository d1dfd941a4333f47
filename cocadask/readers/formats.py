"""Recognise a file's format by its content."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cocadask.options.reading import Reading
from cocadask.readers import delimited
from cocadask.readers.input_file import InputFile
from cocadask.readers.interface import Contents, Sink
from cocadask.readers.lines import open_lines
from cocadask.readers.names import check_names
from cocadask.readers.rows import Row, split_rows
from cocadask.store.location import Location, local_path


def needs_ingest(location: Location) -> bool:
    """Whether a location is a file or an AnnData folder, as opposed to a store to use in place."""
    path = local_path(location)
    return path is not None and (path.is_file() or _is_anndata_folder(path))


def read_file(file: InputFile, reading: Reading, sink: Sink) -> Contents:
    """Send the matrix in a file of any known format to `sink`, and return its labels."""
    contents = delimited.read(file, reading, sink)
    check_names(file.name, contents)
    return contents


def _is_anndata_folder(path: Path) -> bool:
    """Whether obs and var are tables here. In an xarray store they would be plain arrays."""
    return all(_is_zarr_table(path / name) for name in ("obs", "var"))


def _is_zarr_table(path: Path) -> bool:
    try:
        if (path / "zarr.json").exists():
            return bool(json.loads((path / "zarr.json").read_bytes())["node_type"] == "group")
        if (path / ".zarray").exists():  # Before anndata 0.7, a table was an array of records.
            return isinstance(json.loads((path / ".zarray").read_bytes())["dtype"], list)
        return (path / ".zgroup").exists()
    except (OSError, ValueError, KeyError, TypeError):
        return False


@contextmanager
def open_rows(file: InputFile) -> Iterator[tuple[str, Iterator[Row]]]:
    with open_lines(file) as lines:
        yield file.name, split_rows(lines)
