"""Codes: features in the form in which an estimator multiplies them, such as centred ranks."""

from typing import Any

import numpy as np

from cocadask.data import Array, Indices, Mask

# A feature with a larger share of missing values is unusable.
MAX_MISSING_SHARE = 0.5
MIN_SAMPLES = 3

FAULTS = ("", "constant", "mostly missing", "duplicate")


def missing_code(dtype: np.dtype[Any]) -> float:
    return np.iinfo(dtype).min if dtype.kind == "i" else np.nan


def missing_mask(codes: Array) -> Mask | None:
    """Where values are missing, or None if none is."""
    least = codes.min()
    if codes.dtype.kind == "i":
        return codes == least if least == missing_code(codes.dtype) else None
    return np.isnan(codes) if np.isnan(least) else None


def without_gaps(codes: Array, room: Array) -> tuple[Array, Mask | None]:
    """The codes with 0 for missing values, copied to `room` if need be; and where those are."""
    missing = missing_mask(codes)
    if missing is None and codes.dtype == room.dtype == np.int16:
        return codes, None
    values = room[:, : codes.shape[1]]
    values[...] = codes
    if missing is not None:
        values[missing] = 0
    return values, missing


def census(
    block: Array, takes_infinities: bool, most_missing: float = MAX_MISSING_SHARE, n_zeros: int = 0
) -> tuple[Indices, Indices]:
    """For each feature of a block of values, how many are missing, and its index in FAULTS.

    The block may be `Squeezed`, and lack so many zeros.
    """
    low, high = block.min(axis=1), block.max(axis=1)
    n_missing = np.zeros(len(block), np.intp)
    if (rows := np.flatnonzero(~np.isfinite(low) | ~np.isfinite(high))).size:
        values = block[rows]
        seen = ~np.isnan(values) if takes_infinities else np.isfinite(values)
        n_missing[rows] = block.shape[1] - seen.sum(axis=1)
        low[rows] = values.min(axis=1, where=seen, initial=np.inf)
        high[rows] = values.max(axis=1, where=seen, initial=-np.inf)
    n_samples = block.shape[1] + n_zeros
    sparse = (n_missing > most_missing * n_samples) | (n_samples - n_missing < MIN_SAMPLES)
    return n_missing, np.where(sparse, 2, low >= high)


def n_tied(block: Array, few: Array | None = None, n_zeros: int = 0) -> Indices:
    """How often each feature has its most common value, provided that most of its values do.

    Such a value is also the median of a few of them, which spares a sort. A `Squeezed` block comes
    with those, which are its values at `few_of` the samples.
    """
    few = np.sort(block[:, few_of(block.shape[1])] if few is None else few)
    middle = (np.count_nonzero(few == few, axis=1) - 1) // 2  # Missing values sort last.
    usual = few[np.arange(len(few)), middle]
    return np.asarray(np.count_nonzero(block == usual[:, None], axis=1) + n_zeros * (usual == 0))


def few_of(n_samples: int) -> slice:
    return slice(None, None, max(1, n_samples // 63))
