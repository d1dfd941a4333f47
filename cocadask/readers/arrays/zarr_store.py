"""A Zarr store as input: one of ours, a bare array, or a group that xarray wrote.

Nothing is loaded but the labels.
"""

import warnings
from collections.abc import Callable

import numpy as np
import zarr

from cocadask.data import Axis, Data, Matrix, as_text, require_matrix
from cocadask.errors import InputError, listing, warn
from cocadask.readers.arrays.in_memory import as_dask, has_samples_in_columns
from cocadask.readers.arrays.zarr_encoding import decoded_labels, decoded_matrix
from cocadask.store.absent import guarded
from cocadask.store.arrays import ZarrArray
from cocadask.store.location import Location, below, can_list, local_path, parent_of, shown
from cocadask.store.reader import dims_of, is_ours, open_node, read_store, unreadable

# Told the matrix before its labels are built, which for a tall one take much memory.
Admit = Callable[[Matrix], None]

_DENIED = range(400, 408)  # Statuses of HTTP.


def read(location: Location, samples_in: str | None = None, admit: Admit | None = None) -> Data:
    name, node = shown(location), open_node(location)
    group: zarr.Group | None
    if isinstance(node, zarr.Group):
        if is_ours(node):
            return _read_ours(location, samples_in, admit)
        group, array = node, _only_matrix(node, name)
    else:
        group, array = _parent(location), node
        if group is not None and is_ours(group) and dims_of(node) == ("sample", "feature"):
            return _read_ours(str(parent_of(location)), samples_in, admit)
    require_matrix(array, name)
    values, dims = decoded_matrix(guarded(array, name)), dims_of(array) or ("", "")
    is_turned = samples_in == "columns" or (samples_in is None and has_samples_in_columns(dims))
    values = as_dask(values).T if is_turned else values
    if admit is not None:
        admit(values)

    _warn_of_anndata(location, group)
    rows, columns = (_axis(group, *side, name) for side in zip(dims, array.shape, strict=True))
    axes = (columns, rows) if is_turned else (rows, columns)
    return Data(values, *axes, simulated=node.attrs.get("simulated") is True)


def label_locations(location: Location) -> list[str]:
    """The arrays outside a location from which `read` takes its labels."""
    if (group := _parent(location)) is None or isinstance(node := open_node(location), zarr.Group):
        return []
    names = sorted(key for dim in set(dims_of(node)) for key in _along(group, dim, shown(location)))
    return [below(str(parent_of(location)), key) for key in names]


def _read_ours(location: Location, samples_in: str | None, admit: Admit | None) -> Data:
    store = read_store(location, "data")
    if samples_in == "columns":
        raise InputError(
            f"{shown(location)} is a cocadask store, which has its samples in rows. "
            "Leave out --samples-in, or give it when the file is ingested."
        )
    if admit is not None:
        admit(store.matrix("expression"))
    axes = store.read_axis("sample"), store.read_axis("feature")
    return Data(store.matrix("expression"), *axes, simulated="simulated" in store.provenance)


def _parent(location: Location) -> zarr.Group | None:
    """The group around an array, which may hold its labels."""
    if (folder := parent_of(location)) is None:
        return None
    if (path := local_path(folder)) is not None:
        is_group = any((path / name).is_file() for name in ("zarr.json", ".zgroup"))
        parent = open_node(path) if is_group else None
    else:
        try:
            parent = open_node(folder)
        except Exception as error:
            # Access may be granted to the array alone. Any other failure could hide labels.
            is_denied = isinstance(error, PermissionError) or getattr(error, "status", 0) in _DENIED
            is_absent = isinstance(error, InputError) and error.__cause__ is None
            if not (is_denied or is_absent):
                raise
            return None
    return parent if isinstance(parent, zarr.Group) else None


def _arrays(group: zarr.Group, name: str) -> dict[str, ZarrArray]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at .* is not recognized")  # Such as a README.
        try:
            return dict(sorted(group.arrays()))
        except (ValueError, KeyError, TypeError) as error:
            raise unreadable(name, error) from error


def _only_matrix(group: zarr.Group, name: str) -> ZarrArray:
    matrices = {
        key: array
        for key, array in _arrays(group, name).items()
        if array.ndim == 2 and array.dtype.kind in "biuf"
    }
    if "expression" in matrices or len(matrices) == 1:
        return matrices["expression" if "expression" in matrices else next(iter(matrices))]
    if _is_anndata(group):
        raise InputError(f"{name} is AnnData at a URL. Download it, and give its path.")
    found = f"several matrices: {listing(matrices)}" if matrices else "no matrix of numbers"
    raise InputError(
        f"{name} holds {found}. Give the path of one samples x features array, "
        f"such as {name.rstrip('/')}/{next(iter(matrices), 'NAME')}."
    )


def _along(group: zarr.Group | None, dim: str, name: str) -> dict[str, ZarrArray]:
    if group is None or not dim:
        return {}
    arrays = _arrays(group, name)
    if dim not in arrays and not can_list(group.store):  # The names can still be asked for.
        arrays |= {dim: names} if isinstance(names := group.get(dim), zarr.Array) else {}
    return {key: array for key, array in arrays.items() if dims_of(array) == (dim,)}


def _axis(group: zarr.Group | None, dim: str, length: int, name: str) -> Axis:
    along = {}
    for key, array in _along(group, dim, name).items():
        if array.shape != (length,):
            warn(
                f"{name} has {length:,} entries along {dim!r}, and its labels {key!r} have "
                f"{array.shape[0]:,}, so they were left out. Write the store again."
            )
            continue
        # An annotation that is wholly missing is not stored, and is read as what it is.
        fill = array.fill_value
        is_gap = fill in ("", b"") or (isinstance(fill, float | np.floating) and np.isnan(fill))
        # Nor is one that is all 0 or all false, as a batch or a treatment often is.
        is_constant = array.dtype.kind in "biu" and array.nchunks == 1
        along[key] = decoded_labels(guarded(array, quiet=(is_gap or is_constant) and key != dim))
    return Axis(as_text(along.pop(dim, range(length))), along)


def _warn_of_anndata(location: Location, group: zarr.Group | None) -> None:
    """Its names are in tables, which only the reader of AnnData files knows."""
    folder = parent_of(location)
    if group is not None and folder is not None and folder.endswith(("layers", "raw")):
        group = _parent(folder)
    if group is not None and _is_anndata(group):
        warn(
            f"{shown(location)} is read as a bare array, so its samples and features are numbered. "
            "For their names, give the path of the whole AnnData folder on this machine, with "
            "--layer if need be."
        )


def _is_anndata(group: zarr.Group) -> bool:
    return all(isinstance(group.get(name), zarr.Group) for name in ("obs", "var"))
