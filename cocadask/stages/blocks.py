"""Cut work into blocks, and read scattered features from NumPy and Zarr arrays alike."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import zarr

from cocadask.data import Array, Indices, Matrix
from cocadask.errors import DamagedStoreError, InputError, JobError
from cocadask.kernels.layout import copy_into
from cocadask.store.foreign import direct
from cocadask.store.grid import Grid, Part, as_slice
from cocadask.store.location import name_of

ALL = slice(None)


def split(indices: Indices, width: int) -> list[Indices]:
    return [indices[start : start + width] for start in range(0, len(indices), width)]


def read(array: Matrix, rows: Part, columns: Part = ALL) -> Array:
    """array[rows, columns], where at most one of the two is an array of rising positions."""
    selection = as_slice(rows), as_slice(columns)
    if not isinstance(array, zarr.Array):
        return np.asarray(array[selection])
    with _decoding(array):
        return np.asarray((direct(array) or array.oindex)[selection])


def read_into(out: Array, array: Matrix, rows: Part, columns: Part) -> None:
    """The same, into an array or its transposed view."""
    if isinstance(array, Grid):
        array.read_into(out, (rows, columns))
    elif isinstance(array, zarr.Array) and (grid := direct(array)):
        with _decoding(array):
            grid.read_into(out, (rows, columns))
    else:
        copy_into(out, read(array, rows, columns))


@contextmanager
def _decoding(array: Matrix) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not _is_of_a_codec(error):
            raise
        fault = f"a chunk of {array.path or 'the array'} cannot be decoded ({error})"
        raise DamagedStoreError(name_of(array.store), fault) from error


def _is_of_a_codec(error: Exception) -> bool:
    """As opposed to one of ours, or one of the storage, which is worth a retry."""
    if isinstance(error, OSError):
        return isinstance(error, gzip.BadGzipFile) or str(error) == "Invalid data stream"  # BZ2's.
    is_decoding = isinstance(error, RuntimeError | ValueError | EOFError | zlib.error)
    # Some builds of Python have no lzma to import.
    is_decoding |= type(error).__name__ == "LZMAError"
    return is_decoding and not isinstance(error, InputError | JobError)
