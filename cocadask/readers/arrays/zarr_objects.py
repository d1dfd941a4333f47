"""The Zarr arrays behind a Python object: itself, or those that a Dask or xarray object reads."""

from collections.abc import Iterator
from copy import copy
from typing import Any

import zarr

from cocadask.data import Matrix
from cocadask.store.absent import guarded
from cocadask.store.arrays import ZarrArray
from cocadask.store.location import name_of


def checked(values: Matrix) -> Matrix:
    """A Zarr or Dask array whose absent chunks are treated like those of a store given by path."""
    if isinstance(values, zarr.Array):
        return guarded(values)
    sources = dict(_sources(values))
    if not sources:
        return values
    from dask.highlevelgraph import HighLevelGraph

    layers = {**values.dask.layers, **{key: {key: _guarded(s)} for key, s in sources.items()}}
    graph = HighLevelGraph(layers, values.dask.dependencies)
    return type(values)(graph, values.name, values.chunks, meta=values._meta)


def locations(source: Any) -> list[str]:
    """Where an object reads its values from, as far as it shows that."""
    arrays = [_array_in(source), *(_array_in(held) for _, held in _sources(source))]
    found = [name_of(array.store) for array in arrays if array is not None]
    origin = getattr(source, "encoding", {}).get("source") if hasattr(source, "coords") else None
    return [*found, origin] if isinstance(origin, str) and origin else found


def _sources(values: Any) -> Iterator[tuple[str, Any]]:
    """Dask keeps each array that it reads from in a layer of its own, under the layer's name."""
    graph = values.__dask_graph__() if hasattr(values, "__dask_graph__") else None
    for key, layer in getattr(graph, "layers", {}).items():
        if str(key).startswith("original-") and _array_in(layer.get(key)) is not None:
            yield key, layer[key]


def _link(holder: Any) -> str | None:
    """xarray wraps a Zarr array in several adapters, each of which holds the next."""
    is_adapter = type(holder).__module__.startswith(("xarray.core.indexing", "xarray.cod"))
    if is_adapter or type(holder).__name__ == "ZarrArrayWrapper":
        return next((name for name in ("array", "_array") if hasattr(holder, name)), None)
    return None


def _array_in(holder: Any) -> ZarrArray | None:
    while link := _link(holder):
        holder = getattr(holder, link)
    return holder if isinstance(holder, zarr.Array) else None


def _guarded(holder: Any) -> Any:
    if (link := _link(holder)) is None:
        return guarded(holder)
    holder = copy(holder)  # The caller's object stays as it is.
    setattr(holder, link, _guarded(getattr(holder, link)))
    return holder
