"""Part a module that is really two, whose factors correlate.

Two such modules have more merit together than either has alone. But their features lie in two
directions of the plane of the first two principal components, which one factor would not give.
"""

import numpy as np

from cocadask.data import Floats, Indices
from cocadask.solvers.programs.sizes import Module, settled
from cocadask.solvers.vectors import unit

# Factors that correlate more than this count as one.
_SAME_FACTOR = 0.75
# The second eigenvalue must pass the largest that sampling gives by this factor.
_ABOVE_NOISE = 1.3
_LEAST_SHARE = 0.1  # Of the features, in the smaller part.


def purest(matrix: Floats, module: Module, least: int, n_samples: int) -> Module:
    """The module, or its part of most merit, split again for as long as that is called for."""
    while parts := _parts(matrix[np.ix_(module.members, module.members)], least, n_samples):
        halves = [Module(module.members[p], unit(module.weights[p]), module.history) for p in parts]
        found = [settled(matrix, half) for half in halves]
        if any(new is half for new, half in zip(found, halves, strict=True)):
            break
        module = max(found, key=lambda half: half.merit)
    return module


def _parts(within: Floats, least: int, n_samples: int) -> list[Indices]:
    size = len(within)
    if size < max(2 * least, 8):
        return []
    scale = np.sqrt(within.diagonal())
    correlation = within / np.outer(scale, scale)
    values, vectors = np.linalg.eigh(correlation)
    noise = (size - values[-1]) / (size - 1) * (1 + np.sqrt(size / n_samples)) ** 2
    if values[-2] <= max(_ABOVE_NOISE * noise, 0):
        return []

    first, second = (vectors[:, i] * np.sqrt(values[i]) for i in (-1, -2))
    angles = np.arctan2(second, np.abs(first))
    order, counts = np.argsort(angles, kind="stable"), np.arange(1, size)
    # The cut that leaves the least variance of the angles within the parts.
    between = np.cumsum(angles[order] - angles.mean())[:-1] ** 2 / (counts * (size - counts))
    parts = [np.sort(part) for part in np.split(order, [between.argmax() + 1])]
    if min(map(len, parts)) < max(least, _LEAST_SHARE * size):
        return []

    a, b = ((correlation[np.ix_(p, p)].sum() / len(p) - 1) / (len(p) - 1) for p in parts)
    across = correlation[np.ix_(*parts)].mean()
    return parts if min(a, b) > 0 and across < _SAME_FACTOR * np.sqrt(a * b) else []
