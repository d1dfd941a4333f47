"""Fill a store with declared variables and annotations, and mark it complete last."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from numpy.typing import ArrayLike, DTypeLike

from cocadask.data import Array, Axis, Matrix
from cocadask.store import durable, folders
from cocadask.store.chunks import ChunkedArray, write_whole
from cocadask.store.metadata import is_text, write_metadata
from cocadask.store.schema import FORMAT_VERSION, KINDS, LATER, MARK, Variable, stored_name

if TYPE_CHECKING:
    import xarray as xr

# Elements in a chunk of a variable that is written in one piece.
_CHUNK_ELEMENTS = 2**20


class Writer(ABC):
    """A result of one kind, under construction."""

    def __init__(self, kind: str) -> None:
        self._kind = kind
        self._variables: dict[str, Variable] = {}

    def write(self, name: str, values: ArrayLike) -> None:
        """Write a declared variable in one piece. An extra first dimension is that of groups."""
        variable = KINDS[self._kind][name]
        if np.ndim(values) > len(variable.dims):
            variable = variable._replace(dims=("group", *variable.dims))
        self._write(name, variable, values)

    def write_axis(self, dim: str, axis: Axis) -> None:
        """Write the names along a dimension, and each annotation as a further coordinate."""
        self.write(dim, axis.names)
        for key, values in axis.annotations.items():
            self._write(self._free_name(key, dim), Variable((dim,), key, True), values)

    def adopt(self, name: str, array: Matrix) -> None:
        """Make the array that a stage wrote a declared variable."""
        self.write(name, array[:])

    @abstractmethod
    def _write(self, name: str, variable: Variable, values: ArrayLike) -> None: ...

    def _mark(self, *, complete: bool) -> dict[str, Any]:
        mark = {"format_version": FORMAT_VERSION, "kind": self._kind, "complete": complete}
        return {MARK: {**mark, "variables": list(self._variables)}}

    def _free_name(self, key: str, dim: str) -> str:
        """An annotation's key, distinct from every other name."""
        name = stored_name(key)
        declared = {key: v for key, v in KINDS[self._kind].items() if key not in LATER}
        dims = (dim for variable in (declared | self._variables).values() for dim in variable.dims)
        # Some file systems ignore case.
        taken = {used.casefold() for used in (*declared, *dims, *self._variables, "zarr.json")}
        while name.casefold() in taken:
            name = f"{dim}_{name}"
        return name


class DatasetWriter(Writer):
    """A result that stays in memory, as the Dataset that its store would load as."""

    def __init__(self, kind: str) -> None:
        super().__init__(kind)
        self._arrays: dict[str, Array] = {}

    def finish(self, provenance: Mapping[str, Any]) -> "xr.Dataset":
        import xarray as xr

        parts: tuple[dict[str, Any], dict[str, Any]] = {}, {}
        for name, (dims, description, is_coordinate) in self._variables.items():
            parts[is_coordinate][name] = dims, self._arrays[name], {"long_name": description}
        attributes = {**self._mark(complete=True), "provenance": provenance}
        return xr.Dataset(*parts, json.loads(json.dumps(attributes)))

    def _write(self, name: str, variable: Variable, values: ArrayLike) -> None:
        values = np.asarray(values)
        dtype = "T" if is_text(values.dtype) else values.dtype.newbyteorder("=")
        # An annotation may be the user's own array, and the loadings of many groups are large.
        self._arrays[name] = values.astype(dtype, order="C", copy=values.ndim < 3)
        self._variables[name] = variable


class StoreWriter(Writer):
    """A result in a Zarr store."""

    def __init__(self, path: Path, kind: str) -> None:
        super().__init__(kind)
        self.path = path
        self._group = zarr.create_group(
            folders.zarr_path(path), zarr_format=3, attributes=self._mark(complete=False)
        )

    def declare(self, name: str, array: ChunkedArray) -> None:
        """Make the chunks in the folder of this name a declared variable."""
        variable = KINDS[self._kind][name]
        self._declare(name, variable, array.shape, array.dtype, array.chunks, array.compressed)

    def adopt(self, name: str, array: ChunkedArray) -> None:
        """Take over the chunks, without reading them."""
        folders.copy(array.folder / "c", self.path / name / "c")
        self.declare(name, array)

    def finish(self, provenance: Mapping[str, Any], *, sync: bool = False) -> None:
        """Mark the store complete. Readers refuse it until then.

        With `sync`, the data reach the disk before the mark does, and the mark before this returns.
        """
        sync = sync and not folders.is_remote(self.path)
        if sync:
            durable.sync_tree(self.path)
        coordinates = " ".join(name for name, v in self._variables.items() if v.is_coordinate)
        about = {"coordinates": coordinates, "provenance": dict(provenance)}
        self._group.update_attributes(self._mark(complete=True) | about)
        if sync:
            durable.sync(self.path / "zarr.json")
            durable.sync(self.path)

    def _declare(
        self,
        name: str,
        variable: Variable,
        shape: Sequence[int],
        dtype: DTypeLike,
        chunks: Sequence[int],
        compress: bool = True,
    ) -> None:
        self._variables[name], about = variable, {"long_name": variable.description}
        write_metadata(
            self.path / name,
            shape,
            dtype,
            chunks,
            compress=compress,
            dims=variable.dims,
            attributes=about,
        )

    def _write(self, name: str, variable: Variable, values: ArrayLike) -> None:
        values = np.asarray(values)
        if values.dtype.kind == "f" and values.itemsize > 8:  # Zarr has no wider floats.
            values = values.astype(np.float64)
        rows = max(1, min(_CHUNK_ELEMENTS // max(1, values[:1].size), len(values)))
        self._declare(name, variable, values.shape, values.dtype, (rows, *values.shape[1:]))
        write_whole(self.path / name, values, rows)
