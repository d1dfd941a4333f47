"""A result that is held as a Dataset, read as its store would be."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cocadask.data import Array, Axis, as_text
from cocadask.errors import InputError
from cocadask.store.reader import StoreReader
from cocadask.store.schema import KINDS, MARK

if TYPE_CHECKING:
    import xarray as xr

_REMEDY = "Give the whole Dataset that cocadask returned, or the path of its store."
_ALONG = {("sample",), ("feature",)}  # What annotations lie along.


class DatasetReader:
    """A user may have added annotations as coordinates, and sorted the samples or features."""

    def __init__(self, dataset: "xr.Dataset") -> None:
        mark = getattr(dataset, "attrs", {}).get(MARK)
        if not isinstance(mark, dict) or not hasattr(dataset, "data_vars"):
            raise InputError(f"This {type(dataset).__name__} is no result of cocadask. {_REMEDY}")
        self.kind: str = mark["kind"]
        self.provenance: dict[str, Any] = dataset.attrs["provenance"]
        self.arrays: dict[Any, Any] = dict(dataset.variables)
        # xarray lists a store's coordinates as the file system does, which may be in any order.
        names = dict.fromkeys([*mark["variables"], *dataset.coords])
        self._coordinates = [name for name in names if name in dataset.coords]
        if not self._is_whole(mark["variables"]):
            raise InputError(f"This Dataset is only a part of a result, or is reshaped. {_REMEDY}")

    def has(self, name: str) -> bool:
        """Whether it holds a declared variable, as opposed to an annotation of that name."""
        if (variable := KINDS[self.kind].get(name)) is None or name not in self.arrays:
            return False
        return self.arrays[name].dims[-len(variable.dims) :] == variable.dims and (
            variable.is_coordinate or name not in self._coordinates
        )

    def read(self, name: str) -> Array:
        values = np.asarray(self.arrays[name])
        if values.dtype.kind in "biuf":
            return values
        return as_text(np.where(self.arrays[name].isnull(), "", as_text(values)))

    def matrix(self, name: str) -> Array:
        return self.read(name)

    def read_axis(self, dim: str) -> Axis:
        along = [n for n in self._coordinates if n != dim and self.arrays[n].dims == (dim,)]
        return Axis(as_text(self.read(dim)), {name: self.read(name) for name in along})

    def _is_whole(self, stored: list[str]) -> bool:
        declared = KINDS[self.kind]
        for name in (name for name in stored if name in declared):
            is_annotation = name in self._coordinates and (
                not declared[name].is_coordinate or self.arrays[name].dims in _ALONG - {(name,)}
            )
            if not is_annotation and not self.has(name):
                return False
        if self.has("component") and any(
            number != place for place, number in enumerate(self.read("component"), 1)
        ):
            return False
        if self.kind != "fit":
            return True
        lengths = np.square(self.read("loadings")).sum(axis=-1)  # 1, or 0 where a group has fewer.
        has_samples = len(self.arrays["sample"]) == self.provenance["shape"][0]
        return bool(has_samples and np.allclose(lengths, lengths > 0))


# A result, wherever it is held.
Reader = StoreReader | DatasetReader
