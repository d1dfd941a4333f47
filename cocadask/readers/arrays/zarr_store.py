"""A Zarr store as input: one of ours, a bare array, or a group that xarray wrote.

Nothing is loaded but the labels.
"""

import warnings
from base64 import b64decode
from typing import Any

import numpy as np
import zarr

from cocadask.data import Array, Axis, Data, Matrix, as_text, require_matrix
from cocadask.errors import InputError, listing, warn
from cocadask.readers.arrays.in_memory import as_dask
from cocadask.readers.arrays.orientation import has_samples_in_columns
from cocadask.store.arrays import ZarrArray
from cocadask.store.location import Location, local_path, name_of, shown
from cocadask.store.reader import dims_of, is_ours, open_node, read_store


def read(location: Location, samples_in: str | None = None) -> Data:
    name = shown(location)
    node = open_node(location)
    if is_ours(node):
        return _read_ours(location, samples_in)
    group: zarr.Group | None
    if isinstance(node, zarr.Group):
        group, array = node, _only_matrix(node, name)
    else:
        parent = _parent(location)
        if parent is not None and is_ours(parent) and dims_of(node) == ("sample", "feature"):
            return _read_ours(name_of(parent.store), samples_in)
        group, array = parent, node
    require_matrix(array, name)
    _warn_of_absent_chunks(array, name)

    dims = dims_of(array) or ("", "")
    values = _decoded(array)
    rows, columns = (_axis(group, *side) for side in zip(dims, array.shape, strict=True))
    if samples_in == "columns" or (samples_in is None and has_samples_in_columns(dims)):
        values, rows, columns = as_dask(values).T, columns, rows
    return Data(values, rows, columns, simulated=node.attrs.get("simulated") is True)


def _read_ours(location: Location, samples_in: str | None) -> Data:
    store = read_store(location, "data")
    if samples_in == "columns":
        raise InputError(
            f"{shown(location)} is a cocadask store, which has its samples in rows. "
            "Leave out --samples-in, or give it when the file is ingested."
        )
    axes = store.read_axis("sample"), store.read_axis("feature")
    return Data(store.matrix("expression"), *axes, simulated="simulated" in store.provenance)


def _parent(location: Location) -> zarr.Group | None:
    """The group around an array, which may hold its labels."""
    path = local_path(location)
    if path is None or not any((path.parent / name).is_file() for name in ("zarr.json", ".zgroup")):
        return None
    parent = open_node(path.parent)
    return parent if isinstance(parent, zarr.Group) else None


def _arrays(group: zarr.Group) -> dict[str, ZarrArray]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at .* is not recognized")  # Such as a README.
        return dict(sorted(group.arrays()))


def _only_matrix(group: zarr.Group, name: str) -> ZarrArray:
    matrices = {
        key: array
        for key, array in _arrays(group).items()
        if array.ndim == 2 and array.dtype.kind in "biuf"
    }
    if "expression" in matrices or len(matrices) == 1:
        return matrices["expression" if "expression" in matrices else next(iter(matrices))]
    found = f"several matrices: {listing(matrices)}" if matrices else "no matrix of numbers"
    raise InputError(
        f"{name} holds {found}. Give the path of one samples x features array, "
        f"such as {name.rstrip('/')}/{next(iter(matrices), 'NAME')}."
    )


def _axis(group: zarr.Group | None, dim: str, length: int) -> Axis:
    along = {
        key: _labels(array)
        for key, array in (_arrays(group) if group is not None and dim else {}).items()
        if dims_of(array) == (dim,) and array.shape == (length,)
    }
    names = along.pop(dim, range(length))
    return Axis(as_text(names), along)


def _labels(array: ZarrArray) -> Array:
    values = np.asarray(array[...])
    return values if values.dtype.kind in "biuf" else as_text(values)


def _warn_of_absent_chunks(array: ZarrArray, name: str) -> None:
    """Zarr leaves out chunks that are all fill, so a lost chunk cannot be told from such a one."""
    if name.startswith(("http://", "https://")):  # A web server need not list its files.
        return
    if (absent := array.nchunks - array.nchunks_initialized) > 0:
        warn(
            f"{absent:,} of the {array.nchunks:,} chunks of {name} are not stored, and read as "
            f"{array.fill_value}. That is normal if they hold nothing else; if not, the store is "
            "incomplete."
        )


def _decoded(array: ZarrArray) -> Matrix:
    """The array itself, or a lazy array with xarray's missing-value marks and packing undone."""
    attributes: dict[str, Any] = dict(array.attrs)
    marks = [*np.ravel(attributes.get("missing_value", []))]
    if array.metadata.zarr_format == 2:
        # xarray takes the fill value for the mark. A fill of 0 is Zarr's default, and a value.
        marks += [array.fill_value] if dims_of(array) and array.fill_value else []
    elif (fill := attributes.get("_FillValue")) is not None:  # A float's is in base 64.
        marks += [*np.frombuffer(b64decode(fill), "<f8")] if isinstance(fill, str) else [fill]
    marks = [mark for mark in marks if not np.isnan(mark)]
    scale, offset = float(attributes.get("scale_factor", 1)), float(attributes.get("add_offset", 0))
    if not marks and (scale, offset) == (1, 0):
        return array
    import xarray as xr

    missing = np.array(marks).astype(array.dtype).astype(np.float64)
    encoding = {"missing_value": missing, "scale_factor": scale, "add_offset": offset}
    encoded = xr.Dataset({"x": (("row", "column"), as_dask(array).astype(np.float64), encoding)})
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):  # Two marks.
        return xr.decode_cf(encoded)["x"].data
