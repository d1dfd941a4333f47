"""Work on sparse features with the kernels for dense ones, by leaving most zeros out.

All zeros of a feature tie, so one of them can stand for the rest.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cocadask.data import Array, Indices, Mask
from cocadask.kernels.ranks import CACHED_VALUES


class Squeezed(NamedTuple):
    """A row of `block` has a feature's stored values, and then zeros. It lacks `n_zeros` more.

    Unless it lacks none, it ends with a zero.
    """

    features: Indices
    block: Array
    n_zeros: int
    is_stored: Mask  # The places in the block,
    picks: Indices  # and those among the stored values that they came from.


def squeezed(matrix: Any) -> Iterator[Squeezed]:
    """The columns of a CSC array, in batches of those that have about as many values."""
    n, counts = matrix.shape[0], np.diff(matrix.indptr)
    waiting = np.argsort(-counts, kind="stable")
    while len(waiting):
        width = min(int(counts[waiting[0]]) + 1, n)
        batch = waiting[: max(1, CACHED_VALUES // width)]
        features = batch[2 * counts[batch] + 256 >= width]
        waiting = waiting[len(features) :]
        is_stored = np.arange(width) < counts[features, None]
        picks = runs(matrix.indptr[features], counts[features])
        block = np.zeros(is_stored.shape, matrix.dtype)
        block[is_stored] = matrix.data.take(picks)
        yield Squeezed(features, block, n - width, is_stored, picks)


def runs(starts: Indices, counts: Indices) -> Indices:
    """The positions in runs of these lengths from these starts.

    >>> runs(np.array([5, 9, 0]), np.array([2, 0, 3]))
    array([5, 6, 0, 1, 2])
    """
    positions = np.repeat(starts - counts.cumsum() + counts, counts)
    positions += np.arange(len(positions))
    return positions
