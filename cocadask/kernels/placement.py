"""Where new values lie among the training values, which shows whether they have the same scale."""

import numpy as np

from cocadask.data import Array
from cocadask.kernels.ranks import count_outside, ranks_against

_MOST_SAMPLES = 2000
_FIELDS = "n_new", "n_trained", "shift", "spread", "n_compared", "n_outside", "expected_outside"
PLACEMENT = np.dtype([(name, np.float64) for name in _FIELDS])


def placement(block: Array, distribution: Array) -> Array:
    """For each feature, from some of the samples and its sorted training values.

    `shift` is the mean of the new values' ranks, and `spread` their variance, in the units of the
    training ranks. Zeros are zeros on most scales, so they do not count as within the range.
    """
    found = np.zeros(len(block), PLACEMENT)
    block = block[:, :: -(-block.shape[1] // _MOST_SAMPLES)]
    for row, (values, known) in enumerate(zip(block, distribution, strict=True)):
        values, known = values[None, ~np.isnan(values)], known[None, ~np.isnan(known)]
        if not values.size or not known.size or known[0, 0] == known[0, -1]:
            continue
        some = known[:, :: -(-known.size // _MOST_SAMPLES)]
        ranks = ranks_against(values, known) / ranks_against(some, known).std().clip(1)
        of_ranks = values.size, known.size, ranks.mean(), ranks.var()
        if known[0, 0] == 0:
            values, known = values[values != 0][None], known[known != 0][None]
        expected = 2 * values.size / (known.size + 1)
        found[row] = *of_ranks, values.size, count_outside(values, known)[0], expected
    return found
