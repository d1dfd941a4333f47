"""Size factors of sequencing counts, and the trend of their deviation with their mean."""

import numpy as np

from cocadask.data import Array, Floats

TOTAL = 10_000  # What the rule "total" scales each sample to.
_BINS = 20


def size_factors(counts: Array, reference: Floats, rule: str) -> Floats:
    """The factor of each row of samples x features counts, which depends on no other row.

    By "ratios" it is the median of the ratios to the `reference`, where that is not 0 (Anders and
    Huber 2010). Missing values are left out, and a sample that has nothing else gets 0.

    >>> size_factors(np.array([[2, 20, 7], [4, 40, 0]]), np.array([2.0, 20.0, 0.0]), "ratios")
    array([1., 2.])
    """
    if rule == "total":
        return np.asarray(np.nansum(np.ascontiguousarray(counts, np.float64), axis=1) / TOTAL)
    ratios = counts[:, reference > 0] / reference[reference > 0]
    ratios[np.isnan(ratios).all(axis=1)] = 0
    return np.asarray(np.nanmedian(ratios, axis=1))


def normalised(counts: Array, factors: Floats) -> Floats:
    """log2(1 + count / size factor), of samples x features counts."""
    values = np.divide(counts, factors[:, None], dtype=np.float64, order="C")
    values += 1
    return np.asarray(np.log2(values, out=values))


def trend(mean: Floats, deviation: Floats) -> Floats:
    """The deviation that is usual at each feature's mean: a line through the medians of bins."""
    bins = np.array_split(np.argsort(mean, kind="stable"), np.clip(len(mean) // 10, 1, _BINS))
    centres, levels = ([np.median(values[rows]) for rows in bins] for values in (mean, deviation))
    return np.asarray(np.interp(mean, centres, levels))
