"""Python objects as input: NumPy, pandas, Dask, Zarr and xarray. Lazy ones stay lazy.

An object can only be of a library that is already imported.
"""

import re
import sys
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import zarr

from cocadask.data import Array, Axis, Data, Matrix, as_text, is_sparse, require_matrix
from cocadask.errors import InputError, listing
from cocadask.readers.arrays.zarr_objects import checked

_SAMPLE = re.compile(r"(sample|obs|observation|cell|subject|patient)s?(_?(id|name)s?)?", re.I)
_FEATURE = re.compile(r"(feature|var|variable|gene|probe|transcript)s?(_?(id|name)s?)?", re.I)

_WHAT = "The input"


def is_a(value: object, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def is_lazy_or_labelled(source: object) -> bool:
    """Whether a source is of Dask, Zarr or xarray."""
    kinds = [("xarray", "DataArray"), ("xarray", "Dataset"), ("zarr", "Array")]
    kinds += [("dask.array", "Array"), ("dask.dataframe", "DataFrame")]
    return any(is_a(source, *kind) for kind in kinds)


def as_dask(values: Matrix) -> Matrix:
    import dask.array as da

    return da.from_zarr(values) if isinstance(values, zarr.Array) else values


def read(source: Any, samples_in: str | None = None) -> Data:
    if isinstance(source, Data):
        return source
    source = _variable(source)
    if samples_in == "columns" and not has_samples_in_columns(getattr(source, "dims", ())):
        data = read(source)
        values = data.values if isinstance(data.values, np.ndarray) else as_dask(data.values)
        return Data(values.T, data.features, data.samples)
    source = source if samples_in == "rows" else as_array(source)
    values = matrix_of(source)
    if is_a(source, "xarray", "DataArray"):
        samples, features = (_xarray_axis(source, dim) for dim in source.dims)
        return Data(values, samples, features)
    samples, features = (Axis.unnamed(length) for length in values.shape)
    if is_a(source, "pandas", "DataFrame"):
        samples = Axis(as_text(source.index))
    if hasattr(source, "columns"):
        features = Axis(
            as_text(source.column_names if is_a(source, "pyarrow", "Table") else source.columns)
        )
    return Data(values, samples, features)


def as_array(source: Any) -> Any:
    """The source, but for xarray's types a DataArray with its samples first."""
    source = _variable(source)
    is_turned = is_a(source, "xarray", "DataArray") and has_samples_in_columns(source.dims)
    return source.T if is_turned else source


def _variable(source: Any) -> Any:
    if is_a(source, "xarray", "Dataset"):
        names = [name for name, variable in source.data_vars.items() if variable.ndim == 2]
        if "expression" not in names and len(names) != 1:
            found = f"the matrices {listing(names)}" if names else "no matrix"
            raise InputError(f"The Dataset holds {found}. Pass one samples x features variable.")
        notes = [name for name, variable in source.data_vars.items() if variable.ndim == 1]
        source = source.set_coords(notes)["expression" if "expression" in names else names[0]]
    return source


def matrix_of(source: Any) -> Matrix:
    """The unlabelled NumPy, Dask or Zarr array in a source."""
    values = unlabelled(source)
    require_matrix(values, _WHAT)
    return checked(values)


def unlabelled(source: Any) -> Matrix:
    if is_a(source, "xarray", "DataArray"):
        # Asking for `data` would load a variable that is on disk but not in Dask chunks.
        on_disk = source.chunks is None and not source.variable._in_memory
        source = (source.chunk("auto") if on_disk else source).data
    if is_a(source, "dask.dataframe", "DataFrame"):
        _require_numbers(source)
        source = source.astype(np.float64).to_dask_array(lengths=True)
    if is_sparse(source) or is_a(source, "anndata", "AnnData") or has_sparse_chunks(source):
        raise InputError(
            "This function takes a dense array, such as X.toarray() or adata.to_df(). Sparse "
            "matrices and AnnData are for fit, programs, project and the estimators."
        )
    if is_a(source, "dask.array", "Array"):
        if is_a(source._meta, "numpy.ma", "MaskedArray"):
            source = source.map_blocks(_unmasked, meta=_unmasked(source._meta))
        return source.copy().compute_chunk_sizes() if np.isnan(source.size) else source
    if isinstance(source, zarr.Array):
        return source
    if is_a(source, "pandas", "DataFrame"):
        return _frame_values(source)
    if is_a(source, "numpy.ma", "MaskedArray"):
        return _unmasked(source)

    try:
        return np.asarray(source)
    except ValueError as error:
        raise InputError(f"{_WHAT} is not a matrix: its rows differ in length.") from error


def has_sparse_chunks(source: Any) -> bool:
    meta = getattr(source, "_meta", None) if is_a(source, "dask.array", "Array") else None
    return is_sparse(meta) or hasattr(meta, "todense")


def _unmasked(values: Any) -> Array:
    return np.ma.filled(values.astype(np.result_type(values.dtype, np.float32)), np.nan)


def _frame_values(frame: Any) -> Array:
    if (frame.dtypes == np.dtype(object)).any():  # As turning a table leaves its numbers.
        frame = frame.infer_objects().apply(_numbers_if_all_are)
    _require_numbers(frame)
    dtypes = set(frame.dtypes)
    if len(dtypes) == 1 and isinstance(dtypes.pop(), np.dtype):
        return np.asarray(frame)
    return np.asarray(frame.to_numpy(dtype=np.float64, na_value=np.nan))


def _numbers_if_all_are(column: Any) -> Any:
    import pandas as pd

    kinds = "floating", "integer", "mixed-integer-float", "decimal", "empty"
    is_hidden = column.dtype == object and pd.api.types.infer_dtype(column) in kinds
    return pd.to_numeric(column).astype(float) if is_hidden else column


def _require_numbers(frame: Any) -> None:
    if other := [name for name, dtype in frame.dtypes.items() if dtype.kind not in "biuf"]:
        raise InputError(
            f"The columns {listing(other)} are not numeric. Convert numbers that are text with "
            "astype(float). Drop the others, or in a fit name them in annotation_columns."
        )


def _xarray_axis(array: Any, dim: str) -> Axis:
    along = {str(key): c.to_numpy() for key, c in array.coords.items() if c.dims == (dim,)}
    names = along.pop(str(dim), range(array.sizes[dim]))
    notes = {key: v if v.dtype.kind in "biuf" else _with_gaps(v) for key, v in along.items()}
    return Axis(as_text(names), notes)


def _with_gaps(labels: Array) -> Array:
    """As text, which is empty where a label is missing."""
    import pandas as pd

    return as_text(np.where(pd.isna(labels), "", as_text(labels)))


def has_samples_in_columns(dims: Sequence[Hashable]) -> bool:
    """Whether the names of an array's dimensions show that its features are in rows.

    >>> has_samples_in_columns(("gene", "sample_id")), has_samples_in_columns(("x", "y"))
    (True, False)
    """
    if len(dims) != 2 or dims[1] == f"{dims[0]}_2":  # Features along both: a correlation matrix.
        return False
    return bool(_FEATURE.fullmatch(str(dims[0])) or _SAMPLE.fullmatch(str(dims[1])))
