"""What the features' standard deviations can tell of how variable they are."""

import numpy as np

from cocadask.data import Array, Floats
from cocadask.kernels.counts import trend
from cocadask.kernels.ranks import centred_ranks, mid_ranks

# Intensities and counts reach the thousands, and their logarithms stay below this.
LOOKS_LOGGED = 25
SCALES = "", "linear", "standardised"


def above_trend(mean: Array, deviation: Array) -> Floats:
    """The deviation of counts depends on their mean, so it is measured from that trend."""
    mean, deviation = mean.astype(np.float32), deviation.astype(np.float32)
    return np.asarray(deviation - trend(mean, deviation))


def percentiles(values: Array) -> Floats:
    """From 0 to 1, with the middle of their range for ties."""
    return np.asarray((mid_ranks(centred_ranks(values[None]))[0] - 0.5) / len(values))


def scale_of(mean: Array, deviation: Array) -> int:
    """The index in SCALES of what makes the deviations of some varying features meaningless.

    On a linear scale they follow abundance over orders of magnitude. After standardising, they are
    all alike.
    """
    if len(mean) < 20:
        return 0
    low, middle, high = np.quantile(deviation, [0.05, 0.5, 0.95])
    # Clipping, as scanpy does it, lowers some deviations and leaves the rest.
    if high < max(1.02 * low, 1.005 * middle) and np.ptp(mean) < 0.1 * middle:
        return SCALES.index("standardised")
    if mean.max() > LOOKS_LOGGED and mean.min() >= 0 and high > 5 * low:
        a, b = percentiles(mean) - 0.5, percentiles(deviation) - 0.5
        if a @ b > 0.7 * np.sqrt((a @ a) * (b @ b)):
            return SCALES.index("linear")
    return 0
