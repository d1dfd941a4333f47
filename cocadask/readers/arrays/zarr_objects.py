"""The Zarr arrays behind a Python object: itself, or those that a Dask or xarray object reads."""

import os
import pickle
import re
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from typing import Any, BinaryIO

import cloudpickle
import numpy as np
import zarr

from cocadask.data import Matrix
from cocadask.readers.formats.anndata_chunks import check_matrix_chunks, check_table_chunks
from cocadask.store.absent import guarded
from cocadask.store.arrays import ZarrArray
from cocadask.store.location import name_of

_PART = re.compile(r"((?:.*?/)??)(?:raw/)?(?:obs|var|X|layers)(?:/|$)")


def checked(values: Matrix) -> Matrix:
    """A Zarr or Dask array whose absent chunks are treated like those of a store given by path."""
    if isinstance(values, zarr.Array):
        return guarded(values)
    sources = dict(_sources(values))
    known = {id(_array_in(source)) for source in sources.values()}
    for node in _nodes(values):
        if isinstance(node, zarr.Array) and id(node) not in known:
            guarded(node)  # It is built into the tasks, so only the client can look.
        _check_if_sparse(node)
    if not sources:
        return values
    from dask.highlevelgraph import HighLevelGraph

    layers = {**values.dask.layers, **{key: {key: _guarded(s)} for key, s in sources.items()}}
    graph = HighLevelGraph(layers, values.dask.dependencies)
    return type(values)(graph, values.name, values.chunks, meta=values._meta)


def check_sparse(values: Any) -> None:
    """Look for absent chunks behind a lazy sparse matrix of AnnData."""
    for node in _nodes(values):
        _check_if_sparse(node)


def _check_if_sparse(node: ZarrArray | zarr.Group) -> None:
    if isinstance(node, zarr.Group) and "indptr" in node:
        check_matrix_chunks(name_of(node.store), node)


def check_tables(values: Any, obs: Any, var: Any, is_raw: bool) -> None:
    """The same behind its lazy tables. One without a column is found beside the other parts."""
    tables = {"obs": obs, "var": var}
    nodes = {key: _nodes(table.ds) for key, table in tables.items() if hasattr(table, "ds")}
    if not nodes:
        return
    beside = nodes.get("obs") or nodes.get("var") or _nodes(values)
    for key, own in nodes.items():
        node = next(iter(own or beside), None)
        if node is not None and (found := _PART.match(node.path)):
            path = found[1] + ("raw/var" if is_raw and key == "var" else key)
            with suppress(FileNotFoundError):  # The object was put together from several stores.
                group = zarr.open_group(node.store, mode="r", path=path, use_consolidated=False)
                check_table_chunks(name_of(node.store), group)


def locations(source: Any) -> list[str]:
    """Where an object reads its values from, as far as it shows that."""
    found = list(dict.fromkeys(name_of(node.store) for node in _nodes(source)))
    origin = getattr(source, "encoding", {}).get("source") if hasattr(source, "coords") else None
    return [*found, origin] if isinstance(origin, str) and origin else found


class _Finder(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickling visits all that a graph holds, in whatever form Dask keeps its tasks."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        self.nodes: dict[int, ZarrArray | zarr.Group] = {}

    def persistent_id(self, part: Any) -> str | None:
        if isinstance(part, zarr.Array | zarr.Group):
            self.nodes[id(part)] = part
            return "node"
        library = type(part).__module__.partition(".")[0]
        is_dead_end = isinstance(part, np.ndarray) or library in ("_thread", "h5py", "pandas")
        return "passed over" if is_dead_end else None


def _nodes(source: Any) -> list[ZarrArray | zarr.Group]:
    if source is None or isinstance(source, np.ndarray | list | tuple):
        return []
    if hasattr(source, "obs_names"):
        raw = [] if source.raw is None else [source.raw.X]
        return [node for part in (source.X, *source.layers.values(), *raw) for node in _nodes(part)]
    libraries = "dask", "xarray", "zarr", "anndata"
    if type(source).__module__.partition(".")[0] not in libraries:
        return []
    with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        finder = _Finder(nowhere)
        with suppress(pickle.PicklingError, TypeError):  # What was found until then still counts.
            finder.dump(source)
    return list(finder.nodes.values())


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
