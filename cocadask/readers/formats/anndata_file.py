"""AnnData as h5ad, or as Zarr in a folder or a zip archive."""

import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore, ZipStore

from cocadask.data import Array, Axis, Data, as_text
from cocadask.errors import InputError, listing
from cocadask.options.reading import Reading
from cocadask.readers import limits
from cocadask.readers.arrays.frames import axis_of, plain
from cocadask.readers.feature_types import of_chosen_type
from cocadask.readers.formats import hdf5
from cocadask.readers.formats.anndata_chunks import check_matrix_chunks, check_table_chunks
from cocadask.readers.formats.anndata_matrix import stored_matrix
from cocadask.readers.input_file import InputFile, damaged_as_input_error
from cocadask.readers.interface import Contents, Dimension, Sink
from cocadask.readers.outline import Outline

# An h5py or a Zarr group. They index alike, but share no base class.
Group = Any

ZARR_GROUP_FILES = (".zgroup", "zarr.json")


def read(file: InputFile, reading: Reading, sink: Sink) -> Contents:
    if find_spec("anndata") is None:
        raise InputError(
            f"Reading {file.name} needs the anndata package. "
            "Install it with: pip install 'cocadask[anndata]'"
        )
    samples_in = reading.samples_in or "rows"
    dims: tuple[Dimension, Dimension] = ("sample", "feature")
    with _open_root(file) as root:
        with _reading(file.name):
            key, var_key = _keys(file.name, root, reading.layer)
            _check_parts(file.name, root[key], [root["obs"], root[var_key]])
            matrix = stored_matrix(root[key], f"{key} of {file.name}")
            limits.check_columns(file.name, matrix.shape[1 - matrix.axis])
            is_named = samples_in != "rows" or not _can_skip_names(root["obs"], sink)
            obs = _axis(root, "obs") if is_named else _unnamed(root["obs"], matrix.shape[0])
            var = _axis(root, var_key)
        if matrix.shape != (len(obs), len(var)):
            raise InputError(
                f"{file.name} is damaged: {key} has shape {matrix.shape}, and obs and var have "
                f"{len(obs):,} and {len(var):,} rows. Write it again."
            )
        data = of_chosen_type(file.name, Data(matrix, obs, var), reading.feature_type)
        matrix, var = data.values, data.features
        along = dims[matrix.axis if samples_in == "rows" else 1 - matrix.axis]
        for span in matrix.spans_for(sink, along):
            with _reading(file.name):
                block = matrix.block(span)
            sink.append(block, along)
    return replace(Contents.oriented("AnnData", samples_in, obs, var), has_sample_names=is_named)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    with damaged_as_input_error(name, "AnnData"), warnings.catch_warnings():
        # anndata warns of its older layouts, which are no fault of the data.
        warnings.filterwarnings("ignore", module=r"(?!cocadask\..*\.(anndata_chunks|absent)$)")
        yield


@contextmanager
def _open_root(file: InputFile) -> Iterator[Group]:
    """The root of a Zarr folder, a zip archive or an HDF5 file.

    Consolidated metadata are not used: they may be stale, and one type that Zarr does not know,
    anywhere in the store, makes them unreadable.
    """
    if file.path.is_dir():
        with _reading(file.name):
            store = LocalStore(file.path, read_only=True)
            root = zarr.open_group(store, mode="r", use_consolidated=False)
        yield root
    elif file.start().startswith(b"PK"):
        with file.decompressed() as path, ExitStack() as stack:
            with _reading(file.name):
                with zipfile.ZipFile(path) as archive:
                    members = set(archive.namelist())
                zipped = stack.enter_context(ZipStore(path, mode="r"))
                top = _outermost_group(members)
                root = zarr.open_group(zipped, path=top, mode="r", use_consolidated=False)
            yield root
    else:
        with hdf5.opened(file) as root:
            yield root


def _outermost_group(members: Iterable[str]) -> str:
    """It is one folder down if the folder itself was zipped."""
    paths = map(PurePosixPath, members)
    outermost = min((p.parts[:-1] for p in paths if p.name in ZARR_GROUP_FILES), key=len)
    return "/".join(outermost)


def _check_parts(name: str, matrix: Group, tables: list[Group]) -> None:
    if isinstance(matrix, zarr.Group | zarr.Array):
        check_matrix_chunks(name, matrix)
        for table in tables:
            check_table_chunks(name, table)
    else:
        for node in (matrix, *tables):
            hdf5.require_readable(name, node)


def _keys(name: str, root: Group, layer: str | None) -> tuple[str, str]:
    """Where the wanted matrix is, and the table of its columns."""
    if "obs" not in root or "var" not in root:
        raise InputError(
            f"{name} is HDF5 or Zarr, but not AnnData: it has no obs and var. Nor is it laid out "
            "as 10x, ARCHS4, GCTX or loom. Convert it to h5ad or, if it is a zipped Zarr store, "
            "unpack it."
        )
    choices: dict[str | None, tuple[str, str]] = {}
    for key, var_key in (("raw.X", "raw.var"), ("raw/X", "raw/var")):
        if key in root:
            choices["raw"] = (key, var_key)
    if "layers" in root:
        choices |= {key: (f"layers/{key}", "var") for key in sorted(root["layers"].keys())}
    layers = list(choices)
    if "X" in root and root["X"].attrs.get("encoding-type") != "null":
        choices = {None: ("X", "var"), "X": ("X", "var"), **choices}
    if layer not in choices:
        lacks = "no matrix X" if layer is None else f"no layer {layer!r}"
        remedy = f"Choose one of {listing(layers)} with {Reading.named('layer')}."
        raise InputError(
            f"{name} has {lacks}. "
            + (remedy if layers else "It has no layers. Give a file with values in X.")
        )
    return choices[layer]


def _axis(root: Group, key: str) -> Axis:
    if hasattr(root[key], "dtype"):
        return _axis_from_records(root, root[key][...])
    from anndata.io import read_elem

    return axis_of(read_elem(root[key]))


def _can_skip_names(table: Any, sink: Sink) -> bool:
    """The names of millions of cells take most of a dry run. Older tables are only read whole."""
    is_wanted = not isinstance(sink, Outline) or sink.needs_sample_names
    return not is_wanted and table.attrs.get("encoding-version") == "0.2.0"


def _unnamed(table: Group, length: int) -> Axis:
    import pandas as pd
    from anndata.io import read_elem

    columns = {key: pd.Series(read_elem(table[key])) for key in table.attrs["column-order"]}
    return Axis.blank(length, {key: plain(column) for key, column in columns.items()})


def _axis_from_records(root: Group, records: Array) -> Axis:
    """A table from before anndata 0.7: records that start with the name, and categories in uns."""
    index, *keys = records.dtype.names or ()
    annotations = {}
    for key in (key for key in keys if records[key].ndim == 1):
        values = records[key]
        if (categories := f"uns/{key}_categories") in root and values.dtype.kind == "i":
            # The code of a missing value is -1.
            values = as_text([*np.atleast_1d(root[categories][...]), ""])[values]
        annotations[key] = values if values.dtype.kind in "iuf" else as_text(values)
    return Axis(as_text(records[index]), annotations)
