"""Give a result the type and the labels of the input that it came from."""

from collections.abc import Hashable
from typing import Any

from cocadask.data import Matrix
from cocadask.readers.arrays.in_memory import is_a


def like(source: Any, values: Matrix, name: Hashable) -> Any:
    """Values of the source's own shape."""
    if is_a(source, "xarray", "DataArray"):
        return type(source)(values, coords=source.coords, dims=source.dims, name=name)
    if is_a(source, "pandas", "DataFrame"):
        return type(source)(values, index=source.index, columns=source.columns, copy=False)
    if is_a(source, "pandas", "Series"):
        return type(source)(values, index=source.index, name=source.name)
    return values


def square(source: Any, values: Matrix, name: str) -> Any:
    """A features x features matrix. In xarray, the second dimension's name ends in `_2`."""
    if is_a(source, "xarray", "DataArray"):
        dim = source.dims[1]
        twin = f"{dim}_2"
        coords = {key: c.variable for key, c in source.coords.items() if c.dims == (dim,)}
        if dim in coords:
            coords[twin] = (twin, source[dim].to_numpy())
        return type(source)(values, coords=coords, dims=(dim, twin), name=name)
    if is_a(source, "pandas", "DataFrame"):
        return type(source)(values, index=source.columns, columns=source.columns, copy=False)
    return values
