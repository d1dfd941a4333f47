"""Which of the programs that were found are kept, and in which order.

The search takes the strongest set next. A few near-identical genes can be stronger than a large
program that explains far more of the data, and should not take its place.
"""

import numpy as np

from cocadask.data import Floats, Indices

TINY, _LARGE = 5, 15  # Features.
_FAR_MORE = 1.75  # Times the variance.


def explained(images: Floats, covariance: Floats) -> Floats:
    """The variance of all features that each score adds to the earlier ones, from Rv and V'RV."""
    images, covariance, added = images.copy(), covariance.copy(), np.zeros(len(images))
    for i, image in enumerate(images):
        if covariance[i, i] > 0:
            added[i] = image @ image / covariance[i, i]
            slopes = covariance[i + 1 :, i] / covariance[i, i]
            images[i + 1 :] -= np.outer(slopes, image)
            covariance[i + 1 :] -= np.outer(slopes, covariance[i])
    return added


def choose(sizes: Indices, variances: Floats, tiers: Indices, count: int) -> list[int]:
    """The places of `count` programs: by tier, and then as found, but large ones before tiny ones.

    >>> choose(np.array([40, 3, 8, 70]), np.array([30, 2, 5, 6.0]), np.zeros(4, int), 3)
    [0, 2, 3]
    """

    def outweighs(large: int, tiny: int) -> bool:
        are_such = sizes[large] >= _LARGE and sizes[tiny] <= TINY and tiers[large] <= tiers[tiny]
        return bool(are_such and variances[large] >= _FAR_MORE * variances[tiny])

    order = np.argsort(tiers, kind="stable").tolist()
    kept = set(order[:count])
    for later in sorted(order[count:], key=lambda i: -variances[i]):
        if lighter := [i for i in order if i in kept and outweighs(later, i)]:
            kept ^= {later, min(lighter, key=variances.__getitem__)}
    waiting, placed = [i for i in order if i in kept], []
    while waiting:
        placed.append(next((i for i in waiting if outweighs(i, waiting[0])), waiting[0]))
        waiting.remove(placed[-1])
    return placed
