"""Open one of our stores, after checking that it is whole."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.storage import LocalStore, StorePath

from cocadask.data import Array, Axis, Matrix, as_text
from cocadask.errors import DamagedStoreError, InputError
from cocadask.store.arrays import PinnedStore, VerifiedStore, ZarrArray
from cocadask.store.chunks import ChunkedArray
from cocadask.store.location import (
    Location,
    can_list,
    local_path,
    name_of,
    open_store,
    shown,
    unwrapped,
)
from cocadask.store.schema import FORMAT_VERSION, KINDS, MARK, bears_mark

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class StoreReader:
    """A complete store. Reading a lost or damaged chunk raises an error that names it."""

    kind: str
    format_version: int
    provenance: dict[str, Any]
    arrays: dict[str, ZarrArray]
    group: zarr.Group
    folder: Path | None  # None for a URL.

    def has(self, name: str) -> bool:
        """Whether it holds a declared variable, as opposed to an annotation of that name."""
        if (variable := KINDS.get(self.kind, {}).get(name)) is None or name not in self.arrays:
            return False
        return dims_of(self.arrays[name])[-len(variable.dims) :] == variable.dims and (
            variable.is_coordinate or name not in self._coordinates
        )

    @property
    def sizes(self) -> dict[str, int]:
        return {
            dim: length
            for array in self.arrays.values()
            for dim, length in zip(dims_of(array), array.shape, strict=True)
        }

    @property
    def _coordinates(self) -> list[str]:
        return str(self.group.attrs.get("coordinates", "")).split()

    def read(self, name: str) -> Array:
        values = np.asarray(self.arrays[name][...])
        return as_text(values) if values.dtype.kind in "OT" else values

    def matrix(self, name: str) -> Matrix:
        """A large variable, for tasks to read in blocks."""
        array = self.arrays[name]
        return array if self.folder is None else ChunkedArray.of(array, self.folder / name)

    def read_axis(self, dim: str) -> Axis:
        along = [n for n in self._coordinates if n != dim and dims_of(self.arrays[n]) == (dim,)]
        return Axis(self.read(dim), {name: self.read(name) for name in along})

    def verify(self) -> int:
        """Read every chunk, and return how many there are."""
        count = 0
        for array in self.arrays.values():
            for chunk in np.ndindex(array.cdata_shape if array.size else (0,)):
                array.blocks[chunk]
                count += 1
        return count

    def to_xarray(self, *, load_summary: bool = False) -> xr.Dataset:
        """Lazily, except that `load_summary` reads what has one number for each component."""
        import xarray as xr

        store = PinnedStore(unwrapped(self.group.store), self.provenance)
        # Dask would send the reading to workers that cannot see the store.
        chunks: Any = {"chunks": None} if self.provenance.get("hidden_from_workers") else {}
        dataset: xr.Dataset = xr.open_zarr(store, consolidated=False, zarr_format=3, **chunks)
        for variable in dataset.data_vars.variables.values():
            if load_summary and set(variable.dims) <= {"group", "component"}:
                variable.load(scheduler="synchronous")
        parts: list[Any] = [dataset, *dataset.variables.values()]
        for part in parts:  # A job that is given one of these must not replace its store.
            part.encoding["source"] = str(self.folder or name_of(store))
        return dataset


def dims_of(array: ZarrArray) -> tuple[str, ...]:
    """An array's dimension names in either Zarr format, or () if it has none."""
    names: Any = getattr(array.metadata, "dimension_names", None)
    names = names or array.attrs.get("_ARRAY_DIMENSIONS")
    return tuple(names or ())


def open_node(location: Location) -> ZarrArray | zarr.Group:
    """The Zarr array or group at a location, ours or not."""
    store = open_store(location)
    try:
        node = zarr.open(store, mode="r")
        if isinstance(node, zarr.Group) and can_list(store):
            # Consolidated metadata goes stale, and a folder can be listed without it.
            return zarr.open_group(store, mode="r", use_consolidated=False)
        return node
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{shown(location)} is not a Zarr store. "
            "Give the folder that holds zarr.json, .zgroup or .zarray."
        ) from None
    except (ValueError, KeyError, TypeError) as error:
        raise unreadable(shown(location), error) from error


def unreadable(name: str, error: Exception) -> InputError:
    """For an error from Zarr about a store's metadata."""
    if "rectilinear" in str(error).lower():
        return InputError(
            f"{name} has rectilinear chunks, of several sizes, which cocadask does not read. "
            "Write it again with chunks of one size."
        )
    return DamagedStoreError(name, f"its Zarr metadata is unreadable or unsupported ({error})")


def is_ours(node: ZarrArray | zarr.Group) -> bool:
    return isinstance(node, zarr.Group) and bears_mark(node.attrs)


def read_store(location: Location, kind: str | None = None) -> StoreReader:
    """Open a complete store of ours, which must be of `kind` if that is given."""
    name = shown(location)
    node = open_node(location)
    if not is_ours(node):
        raise InputError(
            f"{name} is a Zarr store, but cocadask did not write it. "
            "Give the output of a cocadask command."
        )
    attributes: dict[str, Any] = dict(node.attrs)
    mark = attributes[MARK]
    if mark.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {mark.get('format_version')}, and this cocadask reads "
            f"version {FORMAT_VERSION}. Upgrade cocadask."
        )
    if mark.get("complete") is not True:
        raise InputError(
            f"{name} is incomplete: the job that wrote it did not finish. "
            "Run the command that made it again."
        )
    if kind is not None and mark["kind"] != kind:
        maker = "ingest" if kind == "data" else kind
        raise InputError(
            f"{name} is a {mark['kind']} store, and a {kind} store is needed here. "
            f"Give the output of 'cocadask {maker}'."
        )

    group = zarr.open_group(VerifiedStore(node.store), mode="r", zarr_format=3)
    arrays = {variable: _open_variable(node.store, variable) for variable in mark["variables"]}
    return StoreReader(
        mark["kind"], FORMAT_VERSION, attributes["provenance"], arrays, group, local_path(location)
    )


def _open_variable(store: Store, variable: str) -> ZarrArray:
    try:
        if isinstance(store, LocalStore):  # Without a trip through Zarr's event loop.
            metadata = json.loads((store.root / variable / "zarr.json").read_bytes())
            return zarr.Array.from_dict(StorePath(VerifiedStore(store), variable), dict(metadata))
        return zarr.open_array(VerifiedStore(store), path=variable, mode="r", zarr_format=3)
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        fault = f"{variable}/zarr.json is missing or unreadable"
        raise DamagedStoreError(name_of(store), fault) from None
