"""Mid-ranks as exact small integers.

A *centred rank* is 2 r - (m + 1), where r is the mid-rank among a feature's m observed values. It
is an integer, and a feature's centred ranks sum to zero. A missing value has the least number of
the integer type.
"""

from typing import Any

import numpy as np

from cocadask.data import Array, Floats, Indices

# Values ranked at a time, so that their keys and positions stay in the processor's cache.
BATCH = 2**17

# Below this many samples a comparison sort beats the radix sort's fixed cost for each row.
_RADIX_FROM = 256


def rank_dtype(n_samples: int) -> np.dtype[Any]:
    """The smallest type that holds every centred rank, and one more value for missing ones."""
    return np.dtype(np.int16 if n_samples <= np.iinfo(np.int16).max else np.int32)


def centred_ranks(block: Array) -> Array:
    """Rank each row of a features x samples block.

    NaN is missing, infinities are extremes, and -0.0 ties with 0.0. Values are never narrowed.

    >>> centred_ranks(np.array([[0, 2, 3, 2, np.nan]]))
    array([[    -3,      0,      3,      0, -32768]], dtype=int16)
    """
    n_features, n_samples = block.shape
    ranks = np.empty(block.shape, rank_dtype(n_samples))
    step = max(1, BATCH // n_samples)
    for start in range(0, n_features, step):
        _rank_batch(block[start : start + step], ranks[start : start + step])
    return ranks


def ranks_against(block: Array, distribution: Array) -> Array:
    """The centred ranks that new values take in each feature's sorted training values.

    A value seen in training gets the rank that it had there. Any other lies half a rank from its
    neighbours. `distribution` has the missing training values last, as NaN.
    """
    if block.dtype.kind == distribution.dtype.kind == "f":
        # 0.1 is the same measurement in either width, and must not fall beside its own ties.
        coarser = min(block.dtype, distribution.dtype, key=lambda dtype: dtype.itemsize)
        with np.errstate(over="ignore"):
            block, distribution = block.astype(coarser), distribution.astype(coarser)
    ranks = np.empty(block.shape, rank_dtype(distribution.shape[1]))
    for row, (values, known) in enumerate(zip(block, distribution, strict=True)):
        known = known[~np.isnan(known)]
        below = np.searchsorted(known, values, "left")
        up_to = np.searchsorted(known, values, "right")
        ranks[row] = below + up_to - len(known)
    ranks[np.isnan(block)] = np.iinfo(ranks.dtype).min
    return ranks


def mid_ranks(ranks: Array) -> Floats:
    """Turn centred ranks back into mid-ranks from 1, with NaN where values are missing."""
    missing = ranks == np.iinfo(ranks.dtype).min
    n_observed = ranks.shape[1] - missing.sum(axis=1, keepdims=True)
    return np.where(missing, np.nan, (ranks + n_observed + 1) / 2)


def _rank_batch(values: Array, out: Array) -> None:
    n_rows, n = values.shape
    missing = np.isnan(values) if values.dtype.kind == "f" else None
    if missing is not None and not missing.any():
        missing = None

    keys = _sort_keys(values)
    if missing is not None:
        keys[missing] = np.iinfo(keys.dtype).max  # They sort last, and so disturb no rank.
    order = _argsort(keys)
    order += np.arange(0, n_rows * n, n)[:, None]
    order = order.ravel()
    out.reshape(-1)[order] = _sorted_ranks(keys.take(order), n, out.dtype)

    if missing is not None:
        out += missing.sum(axis=1, keepdims=True, dtype=out.dtype)
        out[missing] = np.iinfo(out.dtype).min


def _sort_keys(values: Array) -> Array:
    """Little-endian unsigned integers with exactly the order and the ties of the values."""
    size = max(2, values.dtype.itemsize)
    if values.dtype.kind in "bu":
        return values.astype(f"<u{size}", order="C")
    sign_bit = np.iinfo(f"i{size}").min
    if values.dtype.kind == "i":
        bits = values.astype(f"<i{size}", order="C")
    else:
        # Floats hold a sign and a magnitude. Negating the magnitude also merges the two zeros.
        bits = values.astype(f"<f{size}", order="C").view(f"<i{size}")
        negative = bits >> (8 * size - 1)
        bits &= ~sign_bit
        bits ^= negative
        bits -= negative
    bits ^= sign_bit
    return bits.view(f"<u{size}")


def _argsort(keys: Array) -> Indices:
    if keys.shape[1] < _RADIX_FROM:
        return keys.argsort()
    # NumPy sorts 16-bit keys by radix, so this takes linear time. Unlike its vectorised
    # quicksort, it is also fast on processors whose AVX-512 compress instruction is slow.
    digits = np.moveaxis(keys.view("<u2").reshape(*keys.shape, -1), -1, 0)
    return np.lexsort(np.ascontiguousarray(digits))


def _sorted_ranks(keys: Array, n: int, dtype: np.dtype[Any]) -> Array:
    """Centred ranks of sorted rows of length n, which lie end to end."""
    repeats = np.empty(len(keys), bool)
    np.equal(keys[1:], keys[:-1], out=repeats[1:])
    repeats[::n] = False

    if np.count_nonzero(repeats) > len(keys) // 4:
        first = np.flatnonzero(~repeats)
        length = np.diff(first, append=len(keys))
        return np.repeat((2 * (first % n) + length - n).astype(dtype), length)

    # With few ties it is quicker to start from none, and mend each run of equal keys.
    ranks = np.tile(np.arange(1 - n, n, 2, dtype=dtype), len(keys) // n)
    tied = np.flatnonzero(repeats)
    run_starts = np.flatnonzero(np.diff(tied, prepend=-1) > 1)
    n_repeats = np.diff(run_starts, append=len(tied))
    first = tied[run_starts] - 1
    ranks[first] += n_repeats.astype(dtype)
    ranks[tied] = np.repeat(ranks[first], n_repeats)
    return ranks
