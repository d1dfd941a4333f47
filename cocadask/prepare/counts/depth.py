"""Notice raw counts of unequal depth, which would decide the components.

Ranks cannot undo a factor that belongs to the sample: in a deeper one, every gene ranks higher.
"""

from functools import partial

import numpy as np

from cocadask.data import Array, Floats, Indices
from cocadask.runtime.executor import Executor
from cocadask.stages.blocks import split
from cocadask.stages.columns import Columns

# The standard deviation of log depth from which it matters. A twofold range gives about 0.2.
_UNEQUAL = 0.15
_LEAST_FEATURES = 40
_LEAST_COUNT = 10  # Genotypes and scores stay below this.
# A larger input is judged by some of its samples, and by stretches of its features.
_MOST_SAMPLES, _MOST_VALUES, _STRETCH = 2048, 2**26, 64
_CORNER, _LEAST_VALUES = 256, 1000  # Samples, and values in them that are not zero.


def depth_range(executor: Executor, columns: Columns) -> float | None:
    """How many times deeper the deepest sample is than the shallowest, if these are such counts."""
    n, d = columns.n_samples, columns.n_features
    if d < _LEAST_FEATURES:
        return None
    if n > _MOST_SAMPLES:
        # Most data are not counts, and two opposite corners show that.
        samples, features = np.arange(_CORNER), np.arange(min(d, columns.width, _STRETCH))
        far = columns.among(samples + n - _CORNER), features + d - len(features)
        if all(executor.map(_are_no_counts, [(columns.among(samples), features), far])):
            return None
        columns = columns.among(np.arange(_MOST_SAMPLES) * n // _MOST_SAMPLES)
    step = min(-(-n * d // _MOST_VALUES), max(1, d // (8 * _STRETCH)))
    positions = np.flatnonzero(np.arange(d) // _STRETCH % step == 0)
    first, *others = split(positions, min(columns.width, max(_STRETCH, 2**19 // columns.n_samples)))
    parts = executor.map(partial(_look_at, columns), [first])
    if parts[0] is None:
        return None
    parts += executor.map(partial(_look_at, columns), others)
    if any(part is None for part in parts):
        return None
    odd, even, logs, n_logs, large = np.sum(parts, axis=0)  # type: ignore[arg-type]
    used = (odd > 0) & (even > 0)
    if not large.any() or used.sum() < 3:
        return None
    # Chance makes totals differ too, but not alike in two halves of the features.
    halves = np.cov(np.log(odd[used]), np.log(even[used]))
    if halves[0, 1] < max(_UNEQUAL**2, 0.25 * halves.trace()):
        return None
    # Normalised counts that were rounded may have unequal totals, but their typical gene agrees.
    if n_logs[0] >= _LEAST_FEATURES and np.std(logs / n_logs) < _UNEQUAL:
        return None
    totals = (odd + even)[used]
    return round(float(totals.max() / totals.min()), 1)


def _are_no_counts(corner: tuple[Columns, Indices]) -> bool:
    columns, features = corner
    values = _finite(columns.read(features))
    return bool(np.count_nonzero(values) >= _LEAST_VALUES) and not _may_be_counts(values)


def _finite(values: Array) -> Array:
    values[~np.isfinite(values)] = 0
    return values


def _may_be_counts(values: Array) -> bool:
    """Whether none is negative, and a good share of them are whole."""
    n_fractions = np.count_nonzero(values != np.rint(values)) if values.dtype.kind == "f" else 0
    is_in_range = values.min() >= 0 and float(values.max()) <= 2**53
    return bool(is_in_range and n_fractions <= 0.75 * np.count_nonzero(values))


def _look_at(columns: Columns, features: Indices) -> Floats | None:
    """Sums for each sample, or None if the values are no counts."""
    if not _may_be_counts(values := _finite(columns.read(features))):
        return None
    sums = np.zeros((5, values.shape[1]))
    sums[:2] = [values[features % 2 == half].sum(axis=0, dtype=np.float64) for half in (1, 0)]
    if len(logs := np.log(values[values.min(axis=1) > 0], dtype=np.float32)):
        sums[2] = len(logs) * np.median(logs - logs.mean(axis=1, keepdims=True), axis=0)
    sums[3], sums[4] = len(logs), values.max(axis=0) >= _LEAST_COUNT
    return sums
