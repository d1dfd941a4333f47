"""Open an HDF5 file, and make sure that its values are there and can be decoded."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec
from math import prod
from typing import Any

from cocadask.errors import InputError
from cocadask.readers.input_file import InputFile, damaged_as_input_error

# By their registered numbers.
_FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32015: "zstd", 32026: "Blosc2"}


@contextmanager
def opened(file: InputFile) -> Iterator[Any]:
    if find_spec("h5py") is None:
        raise InputError(
            f"Reading {file.name} needs the h5py package. "
            "Install it with: pip install 'cocadask[anndata]'"
        )
    import h5py

    with file.decompressed() as path:
        with damaged_as_input_error(file.name, "HDF5"):
            root = h5py.File(path, "r")
        with root:
            yield root


def require_readable(name: str, node: Any) -> None:
    """Check a dataset, or all those in a group. HDF5 reads what was never written as zeros."""
    if hasattr(node, "keys"):
        for member in node.values():
            require_readable(name, member)
        return
    _require_filters(name, node)
    if not node.size or node.is_virtual or node.external:
        return
    if node.chunks is None:
        is_whole = node.id.get_storage_size() > 0
    else:
        grid = (-(-length // chunk) for length, chunk in zip(node.shape, node.chunks, strict=True))
        is_whole = node.id.get_num_chunks() >= prod(grid)
    if not is_whole:
        raise InputError(
            f"{name} is incomplete: part of {node.name.lstrip('/')} was never written, as when "
            "its writer is stopped. Write it again."
        )


def _require_filters(name: str, dataset: Any) -> None:
    from h5py import h5z

    settings = dataset.id.get_create_plist()
    for number, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5z.filter_avail(number):
            with suppress(ImportError):
                import_module("hdf5plugin")  # Which registers its filters.
        if not h5z.filter_avail(number):
            raise InputError(
                f"{name} is compressed with {_FILTERS.get(number, f'the filter {number}')}, which "
                "HDF5 cannot read by itself. Install the filters with 'pip install hdf5plugin', "
                "or save the file with gzip compression."
            )
