"""Know a Python object by its values and labels, so that running a cell again finds its result."""

from dataclasses import replace
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from cocadask.data import is_sparse
from cocadask.readers.arrays.in_memory import is_a
from cocadask.readers.arrays.objects import own_columns
from cocadask.runtime.executor import Executor
from cocadask.runtime.fingerprint import Fingerprint, fingerprint, unique
from cocadask.runtime.job import result_key
from cocadask.store.location import is_in_memory, unwrapped


class _UnknownError(Exception):
    """Knowing this object would mean computing it, or its kind may hold more than is seen here."""


def object_fingerprint(executor: Executor, source: Any) -> Fingerprint:
    if isinstance(source, zarr.Array) and isinstance(store := unwrapped(source.store), LocalStore):
        mark = fingerprint(executor, store.root / source.path)
        # Unlike its path, the object brings no labels and is not decoded.
        digest = result_key("zarr.Array", mark.digest, source.shape)
        return replace(mark, digest=digest, labels=(), digest_with_clutter=None)
    try:
        return Fingerprint(result_key(_content(source)))
    except _UnknownError:
        return unique()


def _content(source: Any) -> Any:
    """All that an object holds, as JSON values and arrays."""
    if is_a(source, "numpy.ma", "MaskedArray"):
        return ["masked", _content(source.data), np.ma.getmaskarray(source)]
    if isinstance(source, np.ndarray):
        return [source.shape, str(source.dtype), np.asarray(source)]
    if isinstance(source, list | tuple):
        return [repr(item) if np.isscalar(item) else _content(item) for item in source]
    if isinstance(source, zarr.Array) and is_in_memory(source):
        blocks = np.ndindex(*-(-np.array(source.shape) // (source.shards or source.chunks)))
        return [source.shape, [result_key(_content(np.asarray(source.blocks[b]))) for b in blocks]]
    if is_a(source, "pandas", "DataFrame"):
        return ["DataFrame", _index(source.index), _index(source.columns), _columns(source)]
    if is_a(source, "xarray", "DataArray"):
        return ["DataArray", _variable(source.variable), _variables(source.coords)]
    if is_a(source, "xarray", "Dataset"):
        return ["Dataset", _variables(source.data_vars), _variables(source.coords)]
    if is_a(source, "polars", "DataFrame") or is_a(source, "pyarrow", "Table"):
        return ["table", _content(source.to_pandas())]
    if is_sparse(source):
        matrix = source if source.format in ("csr", "csc") else source.tocsr()
        return [matrix.format, matrix.shape, _content([matrix.data, matrix.indices, matrix.indptr])]
    if is_a(source, "anndata", "AnnData") and not source.isbacked:
        layers = [[str(name), _content(layer)] for name, layer in source.layers.items()]
        raw = None if source.raw is None else _content([source.raw.X, source.raw.var])
        values = None if source.X is None else _content(source.X)
        return [
            "AnnData",
            values,
            layers,
            raw,
            _content([own_columns(source, source.obs), source.var]),
        ]
    raise _UnknownError


def _index(index: Any) -> Any:
    return [repr(list(index.names)), _content(index.to_numpy())]


def _columns(frame: Any) -> Any:
    types = frame.dtypes.astype(str).to_numpy()
    if len(types) and all(kind.startswith("Sparse") for kind in types):  # Never made dense.
        arrays = (column.array for _, column in frame.items())
        return [types, [_content([a.sp_values, a.sp_index.to_int_index().indices]) for a in arrays]]
    # Columns of several types would become one array of objects.
    kinds = sorted(set(types))
    parts = [frame] if len(kinds) == 1 else (frame.loc[:, types == kind] for kind in kinds)
    return [types, [result_key(_content(part.to_numpy())) for part in parts]]


def _variables(arrays: Any) -> Any:
    return [[str(name), _variable(array.variable)] for name, array in arrays.items()]


def _variable(variable: Any) -> Any:
    if not variable._in_memory:
        raise _UnknownError
    return [list(map(str, variable.dims)), _content(variable.values)]
