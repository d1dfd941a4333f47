"""Projection onto an l1 ball, which is a soft threshold at the right level."""

import numpy as np

from cocadask.data import Array


def l1_threshold(values: Array, radius: float, weights: Array | None = None) -> float:
    """The least t >= 0 at which the sum of weights * max(|values| - t, 0) is at most `radius`.

    Without weights, `values - clip(values, -t, t)` is the nearest point of the ball. The method is
    Newton's on a convex, piecewise linear function: it rises to the root, and needs no sort.

    >>> l1_threshold(np.array([3.0, -2.0, 0.5]), 3.0)
    1.0
    """
    above, level = np.abs(values).ravel(), 0.0
    weights = None if weights is None else weights.ravel()
    while above.size:
        total = above.sum() if weights is None else (above * weights).sum()
        slope = above.size if weights is None else weights.sum()
        level = max(level, (float(total) - radius) / float(slope))
        kept = above > level
        if kept.all():
            break
        above = above.compress(kept)
        weights = None if weights is None else weights.compress(kept)
    return level
