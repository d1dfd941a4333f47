"""Size factors of sequencing counts, and the trend of their deviation with their mean."""

from typing import Any

import numpy as np

from cocadask.data import Array, Floats, dense

TOTAL = 10_000  # What the rule "total" scales each sample to.
LEAST_KNOWN = 0.5  # The share of a size factor that must not be missing.
_BINS = 20


def size_factors(counts: Any, reference: Floats, rule: str, absent: float = 0.0) -> Floats:
    """The factor of each row of samples x features counts, which depends on no other row.

    By "ratios" it is the median of the ratios to the `reference`, where that is not 0 (Anders and
    Huber 2010). By "total" the reference is each feature's mean, and `absent` that of features
    which are not here. It tells what share of a total is missing, so that the rest is scaled up.

    The counts may be a SciPy array. A sample of which too little is known gets 0.

    >>> size_factors(np.array([[2, 20, 7], [4, 40, 0]]), np.array([2.0, 20.0, 0.0]), "ratios")
    array([1., 2.])
    """
    if rule == "ratios":
        used = np.flatnonzero(reference)
        ratios = dense(counts[:, used]) / reference[used]
        ratios[np.isnan(ratios).mean(axis=1) > 1 - LEAST_KNOWN] = 0
        return np.asarray(np.nanmedian(ratios, axis=1))
    totals, known = (
        row_sums(counts),
        np.full(counts.shape[0], 1 - absent / (absent + reference.sum())),
    )
    for row in np.flatnonzero(np.isnan(totals)):
        values = dense(counts[[row]])
        totals[row] = row_sums(np.nan_to_num(values))[0]
        known[row] -= reference[np.isnan(values[0])].sum() / (absent + reference.sum())
    return np.where(known >= LEAST_KNOWN, totals / np.maximum(known, LEAST_KNOWN) / TOTAL, 0)


def row_sums(values: Any) -> Floats:
    """Summed from left to right, so that leaving out zeros changes no bit."""
    if isinstance(values, np.ndarray):
        return np.array(np.cumsum(values, axis=1, dtype=np.float64)[:, -1])
    ordered = values if values.format == "csc" else values.sorted_indices()
    return np.asarray(ordered @ np.ones(values.shape[1]))


def normalised(counts: Array, factors: Floats) -> Floats:
    """log2(1 + count / size factor)."""
    values = np.divide(counts, factors, dtype=np.float64, order="C")
    values += 1
    return np.asarray(np.log2(values, out=values))


def trend(mean: Array, deviation: Array) -> Floats:
    """The deviation that is usual at each feature's mean: a line through the medians of bins."""
    bins = np.array_split(np.argsort(mean, kind="stable"), np.clip(len(mean) // 10, 1, _BINS))
    centres, levels = ([np.median(values[rows]) for rows in bins] for values in (mean, deviation))
    return np.asarray(np.interp(mean, centres, levels))
