"""Cut work into blocks, and read scattered features from NumPy and Zarr arrays alike."""

import gzip
import zlib

import numpy as np
import zarr

from cocadask.data import Array, Indices, Matrix
from cocadask.errors import DamagedStoreError, InputError, JobError
from cocadask.store.location import name_of

ALL = slice(None)


def split(indices: Indices, width: int) -> list[Indices]:
    return [indices[start : start + width] for start in range(0, len(indices), width)]


def read(array: Matrix, rows: Indices | slice, columns: Indices | slice = ALL) -> Array:
    """array[rows, columns], where at most one of the two is an array of rising positions."""
    selection = _as_slice(rows), _as_slice(columns)
    if not isinstance(array, zarr.Array):
        return np.asarray(array[selection])
    try:
        return np.asarray(array.oindex[selection])
    except (InputError, JobError):
        raise
    except (RuntimeError, ValueError, EOFError, gzip.BadGzipFile, zlib.error) as error:
        fault = f"a chunk of {array.name} cannot be decoded ({error})"
        raise DamagedStoreError(name_of(array.store), fault) from error


def transpose_into(out: Array, block: Array) -> None:
    """out[...] = block.T, in bands that stay in cache."""
    step = len(block) if block.flags.f_contiguous else 256
    for start in range(0, len(block), step):
        out[:, start : start + step] = block[start : start + step].T


def _as_slice(positions: Indices | slice) -> Indices | slice:
    if isinstance(positions, slice) or positions[-1] - positions[0] + 1 != len(positions):
        return positions
    return slice(int(positions[0]), int(positions[-1]) + 1)
