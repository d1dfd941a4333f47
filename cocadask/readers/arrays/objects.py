"""Python objects as the input of a fit: AnnData, sparse matrices, and tables of any library.

Plain arrays are passed on to `in_memory`. A matrix that is sparse, or in an open file, becomes a
`Stream`, which is never made dense whole.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from cocadask.data import Axis, Data, Matrix, as_text, is_sparse, require_matrix
from cocadask.errors import InputError, listing
from cocadask.options.declare import names_in
from cocadask.options.reading import Reading
from cocadask.readers.arrays import in_memory
from cocadask.readers.arrays.frames import axis_of
from cocadask.readers.arrays.in_memory import is_a
from cocadask.readers.arrays.zarr_objects import check_sparse, check_tables
from cocadask.readers.feature_types import of_chosen_type
from cocadask.readers.formats.anndata_matrix import Sparse, Stream, stored_matrix

_FRAMES = [
    *(("pandas", "DataFrame"), ("dask.dataframe", "DataFrame")),
    *(("polars", "DataFrame"), ("polars", "LazyFrame")),
    *(("pyarrow", "Table"), ("pyarrow", "RecordBatch")),
]


def is_anndata(source: object) -> bool:
    return is_a(source, "anndata", "AnnData")


def is_frame(source: object) -> bool:
    return any(is_a(source, *kind) for kind in _FRAMES)


def takes(source: object, option: str) -> bool:
    """Whether an option for files also applies to this object."""
    if option in ("layer", "feature_type"):
        return is_anndata(source)
    return option == "annotation_columns" and is_frame(source)


def read(source: Any, reading: Reading) -> Data:
    if is_anndata(source):
        data = _anndata(source, reading.layer)
        data = of_chosen_type("The AnnData object", data, reading.feature_type)
    elif is_frame(source):
        data = _frame(source, reading)
    elif (stream := _stream(source)) is not None:
        data = Data(stream, Axis.unnamed(stream.shape[0]), Axis.unnamed(stream.shape[1]))
    else:
        return in_memory.read(source, reading.samples_in)
    return _turned(data) if reading.samples_in == "columns" else data


def as_csr(block: Any) -> Any:
    from scipy.sparse import csr_array

    dtype = np.result_type(block.dtype, np.float32) if block.dtype.kind == "f" else block.dtype
    return csr_array(block.astype(dtype.newbyteorder("="), copy=False))


def column_names(frame: Any) -> list[Any]:
    if is_a(frame, "polars", "LazyFrame"):
        return list(frame.collect_schema())
    return list(frame.column_names if hasattr(frame, "column_names") else frame.columns)


def is_our_record(entry: Any) -> bool:
    """Whether `annotate` put this into `uns`."""
    return isinstance(entry, Mapping) and "cocadask" in entry


def added_columns(entry: Any, obs: Any) -> list[str]:
    """The columns that `annotate` added together with an entry of `uns`."""
    return [name for name in entry.get("names", ()) if name in obs] if is_our_record(entry) else []


def own_columns(adata: Any, obs: Any) -> Any:
    """Without the scores that `annotate` added, or programs would be explained by themselves."""
    added = [name for entry in adata.uns.values() for name in added_columns(entry, obs)]
    return obs.drop(columns=added) if added else obs


def _anndata(adata: Any, layer: str | None) -> Data:
    layers = [name for name in adata.layers if name is not None]
    owner = adata.raw if layer == "raw" and layer not in layers else adata
    if layer in layers:
        values = adata.layers[layer]
    else:
        values = owner.X if owner is not None and layer in (None, "X", "raw") else None
    if values is None:
        choices = layers if adata.raw is None else [*layers, "raw"]
        raise InputError(
            f"The AnnData object has no {f'layer {layer!r}' if layer else 'matrix X'}. "
            + (f"Choose one of {listing(choices)} with layer." if choices else "Fill its X.")
        )
    check_tables(values, adata.obs, owner.var, is_raw=owner is not adata)
    # A lazily read object has its tables on disk.
    obs, var = (t.to_memory() if hasattr(t, "to_memory") else t for t in (adata.obs, owner.var))
    obs = own_columns(adata, obs)
    return Data(_stream(values) or in_memory.matrix_of(values), axis_of(obs), axis_of(var))


def _frame(frame: Any, reading: Reading) -> Data:
    import pandas as pd

    if not hasattr(frame, "index"):  # Of polars or Arrow, where a first column of text is one.
        frame = (frame.collect() if is_a(frame, "polars", "LazyFrame") else frame).to_pandas()
        is_text = frame.shape[1] and pd.api.types.is_string_dtype(first := frame.iloc[:, 0])
        if is_text and first.is_unique and isinstance(frame.index, pd.RangeIndex):
            frame = frame.set_index(first.name)
    by_text = {str(name): name for name in frame.columns}
    asked = names_in(reading.annotation_columns, by_text)
    if unknown := [name for name in asked if name not in by_text]:
        raise InputError(f"The frame has no column {listing(unknown)}. Check annotation_columns.")
    labels = [by_text[name] for name in asked]
    notes = frame[labels].compute() if hasattr(frame, "dask") else frame[labels]
    frame = frame.drop(columns=labels) if labels else frame
    is_thin = all(isinstance(t, pd.SparseDtype) and t.fill_value == 0 for t in frame.dtypes)
    values = _stream(frame.sparse.to_coo()) if is_thin and frame.shape[1] else None
    return Data(values or in_memory.matrix_of(frame), axis_of(notes), Axis(as_text(frame.columns)))


def _stream(values: Any) -> Stream | None:
    what = "The input"
    if is_sparse(values):
        require_matrix(values, what)
        values = values if values.format in ("csr", "csc") else values.tocsr()
        parts = values.data, values.indices, values.indptr.astype(np.int64)
        return Sparse(values.shape, values.dtype, int(values.format == "csc"), 1, *parts)
    if in_memory.has_sparse_chunks(values):
        check_sparse(values)
        values = values.copy().compute_chunk_sizes() if np.isnan(values.size) else values
        require_matrix(values, what)
        axis = int(values.numblocks[1] > values.numblocks[0])
        return _SparseChunks(values.shape, values.dtype, axis, 1, values)
    if is_a(values, "h5py", "Dataset"):
        return stored_matrix(values, what)
    if type(values).__module__.startswith("anndata") and hasattr(values, "group"):  # Backed.
        check_sparse(values)
        return stored_matrix(values.group, what)
    return None


@dataclass(frozen=True)
class _SparseChunks(Stream):
    """A Dask array of sparse chunks, computed one row or column of chunks at a time."""

    values: Matrix

    def spans(self, block_bytes: int) -> Iterator[slice]:
        edges = np.cumsum([0, *self.values.chunks[self.axis]]).tolist()
        return (slice(start, stop) for start, stop in pairwise(edges) if stop > start)

    def block(self, span: slice) -> Any:
        from dask.base import compute
        from scipy.sparse import csr_array, hstack

        part = self.values[:, span] if self.axis else self.values[span]
        chunks = [
            c.tocsr() if hasattr(c, "tocsr") else c for c in compute(*part.to_delayed().ravel())
        ]
        return hstack([csr_array(c.T if self.axis else c) for c in chunks], "csr")


@dataclass(frozen=True)
class _Turned(Stream):
    inner: Stream

    def spans(self, block_bytes: int) -> Iterator[slice]:
        return self.inner.spans(block_bytes)

    def block(self, span: slice) -> Any:
        return self.inner.block(span)


def _turned(data: Data) -> Data:
    values = data.values
    if isinstance(values, Stream):
        values = _Turned(values.shape[::-1], values.dtype, 1 - values.axis, 1, values)
    else:
        values = (values if isinstance(values, np.ndarray) else in_memory.as_dask(values)).T
    return replace(data, values=values, samples=data.features, features=data.samples)
