"""Means and standard deviations over each feature's finite values."""

import numpy as np

from cocadask.data import Array, Floats, Indices
from cocadask.kernels.ranks import CACHED_VALUES


def moments(block: Array) -> tuple[Floats, Floats]:
    """Each row's mean and standard deviation, with divisor n (the paper's section 2.3).

    Missing and infinite values are left out. A constant row has a deviation of exactly 0.

    >>> moments(np.array([[1.0, 3.0, -np.inf, np.nan]]))
    (array([2.]), array([1.]))
    """
    mean, deviation = np.empty((2, len(block)))
    step = max(1, CACHED_VALUES // block.shape[1])
    for start in range(0, len(block), step):
        rows = slice(start, start + step)
        mean[rows], deviation[rows] = _few_moments(block[rows].astype(np.float64, order="C"))
    return mean, deviation


def reduce_runs(ufunc: np.ufunc, values: Array, counts: Indices, empty: float) -> Array:
    """Reduce each run of `counts` values. A run of none gives `empty`."""
    result = np.full(len(counts), empty)
    starts = (np.cumsum(counts) - counts)[counts > 0]
    result[counts > 0] = ufunc.reduceat(values, starts, dtype=result.dtype)
    return result


def standardised(block: Array, mean: Floats, deviation: Floats) -> Floats:
    """(x - mean) / deviation for each row; NaN where x is not finite, and 0 in a constant row."""
    values = block - mean[:, None]
    values /= np.where(deviation > 0, deviation, 1.0)[:, None]
    values[~np.isfinite(block)] = np.nan
    return np.asarray(values)


def _few_moments(values: Floats) -> tuple[Floats, Floats]:
    left_out = ~np.isfinite(values)
    count = np.maximum(values.shape[1] - left_out.sum(axis=1), 1)
    values[left_out] = 0
    # Scaling by a power of two is exact, and keeps squares from overflowing or vanishing.
    _, exponent = np.frexp(np.maximum(values.max(axis=1), -values.min(axis=1)))
    scale = np.ldexp(1.0, exponent.clip(-1000, 1000))
    values /= scale[:, None]

    # The second pass removes the rounding error of the first, which matters when means are large.
    mean = np.zeros(len(values))
    for _ in range(2):
        correction = values.sum(axis=1) / count
        mean += correction
        values -= correction[:, None]
        values[left_out] = 0
    np.square(values, out=values)
    return mean * scale, np.sqrt(values.sum(axis=1) / count) * scale
