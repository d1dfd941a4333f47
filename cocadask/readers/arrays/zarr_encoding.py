"""Undo what xarray does to a variable that it stores: marks for missing values, packing, dates.

xarray decodes them, and is imported only for an array that needs it.
"""

import warnings
from base64 import b64decode
from typing import Any

import numpy as np

from cocadask.data import Array, Matrix, as_text
from cocadask.readers.arrays.in_memory import as_dask
from cocadask.store.arrays import ZarrArray
from cocadask.store.reader import dims_of


def decoded_matrix(array: ZarrArray) -> Matrix:
    """The array itself, or a lazy array of its decoded values."""
    encoding = _number_encoding(array)
    if not encoding:
        return array
    # In the stored precision, unpacking could make ties.
    values = as_dask(array).astype(_meant_type(array)).astype(np.float64)
    if "missing_value" in encoding:
        encoding["missing_value"] = encoding["missing_value"].astype(np.float64)
    return _decode(values, encoding)


def decoded_labels(array: ZarrArray) -> Array:
    """Numbers with NaN for missing, or text with "". Dates and durations become text."""
    values = np.asarray(array[...])
    if values.dtype.kind in "iuf":
        encoding, attributes = _number_encoding(array), dict(array.attrs)
        original_type = str(attributes.get("dtype", ""))
        if " since " in str(attributes.get("units")) or original_type.startswith(("bool", "time")):
            encoding |= {
                k: attributes[k] for k in ("units", "calendar", "dtype") if k in attributes
            }
        if encoding:
            values = _decode_labels(values.astype(_meant_type(array)), encoding)
    if values.dtype.kind in "mM":
        import pandas as pd

        return as_text(np.where(np.isnat(values), "", pd.Index(values).astype(str)))
    return values if values.dtype.kind in "biuf" else as_text(values)


def _decode_labels(values: Array, encoding: dict[str, Any]) -> Array:
    try:
        return np.asarray(_decode(values, encoding))
    except (ValueError, OverflowError, ImportError):  # Units such as "days since diagnosis".
        return np.asarray(_decode(values, {k: v for k, v in encoding.items() if k != "units"}))


def _meant_type(array: ZarrArray) -> np.dtype[Any]:
    is_unsigned = array.dtype.kind == "i" and str(array.attrs.get("_Unsigned")).lower() == "true"
    return np.dtype(f"u{array.dtype.itemsize}") if is_unsigned else array.dtype


def _number_encoding(array: ZarrArray) -> dict[str, Any]:
    """The attributes for `decode_cf`; none if the stored numbers are the values."""
    attributes: dict[str, Any] = dict(array.attrs)
    marks = [*np.ravel(attributes.get("missing_value", []))]
    if array.metadata.zarr_format == 2:
        # xarray takes the fill value for the mark. A fill of 0 is Zarr's default, and a value.
        marks += [array.fill_value] if dims_of(array) and array.fill_value else []
    elif (fill := attributes.get("_FillValue")) is not None:  # A float's is in base 64.
        marks += [*np.frombuffer(b64decode(fill), "<f8")] if isinstance(fill, str) else [fill]
    encoding: dict[str, Any] = {}
    if marks := [mark for mark in marks if _can_occur(mark, array)]:
        encoding["missing_value"] = np.array(marks).astype(array.dtype).astype(_meant_type(array))
    scale, offset = float(attributes.get("scale_factor", 1)), float(attributes.get("add_offset", 0))
    if (scale, offset) != (1, 0) or _meant_type(array) != array.dtype:
        encoding |= {"scale_factor": scale, "add_offset": offset}
    return encoding


def _can_occur(mark: Any, array: ZarrArray) -> bool:
    """A mark such as -9999 among bytes matches nothing, and must not wrap around."""
    if isinstance(mark, str) or np.isnan(mark):
        return False
    if array.dtype.kind not in "iu":
        return True
    least, most = np.iinfo(array.dtype).min, np.iinfo(_meant_type(array)).max
    return bool(least <= mark <= most)


def _decode(values: Matrix, encoding: dict[str, Any]) -> Matrix:
    import xarray as xr

    encoded = xr.Dataset({"x": (("row", "column")[: values.ndim], values, encoding)})
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):  # Two marks.
        return xr.decode_cf(encoded)["x"].data
