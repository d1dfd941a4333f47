"""Mid-ranks as exact small integers.

A *centred rank* is 2 r - (m + 1), where r is the mid-rank among a feature's m observed values. It
is an integer, and a feature's centred ranks sum to zero. A missing value has the least number of
the integer type.
"""

from typing import Any

import numpy as np

from cocadask.data import Array, Floats, Indices, Mask
from cocadask.kernels import paths

# Values ranked at a time, so that their keys and positions stay in the processor's cache.
CACHED_VALUES = 2**17

# Below this many samples a comparison sort beats the radix sort's fixed cost for each row.
_RADIX_FROM = 256

# Values that are looked at to guess whether a batch has few levels.
_GLANCE = 256


def rank_dtype(n_samples: int) -> np.dtype[Any]:
    """The smallest type that holds every centred rank, and one more value for missing ones."""
    return np.dtype(np.int16 if n_samples <= np.iinfo(np.int16).max else np.int32)


def centred_ranks(block: Array, n_zeros: int = 0) -> Array:
    """Rank each row of a features x samples block, as if it had `n_zeros` further zeros.

    NaN is missing, infinities are extremes, and -0.0 ties with 0.0. Values are never narrowed.

    >>> centred_ranks(np.array([[0, 2, 3, 2, np.nan]]))
    array([[    -3,      0,      3,      0, -32768]], dtype=int16)
    """
    n_features, n_samples = block.shape
    ranks = np.empty(block.shape, rank_dtype(n_samples + n_zeros))
    step = max(1, CACHED_VALUES // n_samples)
    for start in range(0, n_features, step):
        values, out = block[start : start + step], ranks[start : start + step]
        if (floats := _for_c(values)) is not None:
            paths.compiled.rank_rows(floats, out)
        elif not _rank_by_counting(values, out):
            _rank_by_sorting(values, out)
        if n_zeros:
            out += n_zeros * np.subtract(values > 0, values < 0, dtype=out.dtype)
    return ranks


def sort_rows(block: Array) -> Array:
    """Each row in rising order, with missing values last."""
    ordered = np.empty_like(block, order="C")
    step = max(1, CACHED_VALUES // block.shape[1])
    for start in range(0, len(block), step):
        values = block[start : start + step]
        if (floats := _for_c(values)) is not None:
            paths.compiled.sort_rows(floats, values := np.empty_like(floats, order="C"))
        else:
            values = values.take(_order(values, is_stable=True)[0])  # As C orders 0.0 and -0.0.
        ordered[start : start + step] = values
    return ordered


def ranks_against(block: Array, distribution: Array) -> Array:
    """The centred ranks that new values take in each feature's sorted training values.

    A value seen in training gets the rank that it had there. Any other lies half a rank from its
    neighbours. `distribution` has the missing training values last, as NaN.
    """
    block, distribution = _in_one_width(block, distribution)
    ranks = np.empty(block.shape, rank_dtype(distribution.shape[1]))
    for row, (values, known) in enumerate(zip(block, distribution, strict=True)):
        known = known[~np.isnan(known)]
        below = np.searchsorted(known, values, "left")
        up_to = np.searchsorted(known, values, "right")
        ranks[row] = below + up_to - len(known)
    ranks[np.isnan(block)] = np.iinfo(ranks.dtype).min
    return ranks


def count_outside(block: Array, distribution: Array, axis: int = 1) -> Indices:
    """How many new values lie outside the range of their feature's sorted training values."""
    block, known = _in_one_width(block, distribution)
    low, high = known[:, :1], np.fmax.reduce(known, axis=1, keepdims=True)
    return np.asarray(np.count_nonzero((block < low) | (block > high), axis=axis))


def _in_one_width(a: Array, b: Array) -> tuple[Array, Array]:
    """0.1 is the same measurement in either width, and must not fall beside its own ties."""
    if not a.dtype.kind == b.dtype.kind == "f":
        return a, b
    coarser = min(a.dtype, b.dtype, key=lambda dtype: dtype.itemsize)
    with np.errstate(over="ignore"):
        return a.astype(coarser, copy=False), b.astype(coarser, copy=False)


def mid_ranks(ranks: Array) -> Floats:
    """Turn centred ranks back into mid-ranks from 1, with NaN where values are missing."""
    missing = ranks == np.iinfo(ranks.dtype).min
    n_observed = ranks.shape[1] - missing.sum(axis=1, keepdims=True)
    return np.where(missing, np.nan, (ranks + n_observed + 1) / 2)


def _for_c(values: Array) -> Array | None:
    """The values as floats that hold them exactly, if C is to sort them."""
    if paths.kernel_path() == "numpy":
        return None
    if np.can_cast(values.dtype, np.float32):
        return paths.as_rows(values, np.float32)
    is_large = values.dtype.kind != "f" and max(int(values.max()), -int(values.min())) > 2**53
    return None if is_large else paths.as_rows(values, np.float64)


def _rank_by_counting(values: Array, out: Array) -> bool:
    """Rank values of few levels, such as genotypes or low counts. Says whether they were such."""
    n_rows, n = values.shape
    if n < _GLANCE or len(set(values[0, :_GLANCE].tolist())) > _GLANCE // 3:
        return False
    # The leading 16 bits of a float32 are a level's slot in a table, unless two levels share them.
    with np.errstate(over="ignore"):
        slots = np.right_shift(values.astype(np.float32, copy=False).view("u4"), 16, dtype=np.intp)
    table = np.full(2**16, values[0, 0])
    table[slots] = values
    if not np.array_equal(table.take(slots), values):  # A missing value fails this too.
        return False

    # The slots that changed, the first value's own, and its mirror: -0.0 is 0.0 in another slot.
    used = np.append(np.flatnonzero(table != values[0, 0]), [slots[0, 0], slots[0, 0] ^ 2**15])
    level_of = np.empty(2**16, np.intp)
    levels, level_of[used] = np.unique(table[used], return_inverse=True)
    cells = level_of.take(slots)
    cells += np.arange(0, n_rows * len(levels), len(levels))[:, None]
    counts = np.bincount(cells.ravel(), minlength=n_rows * len(levels)).reshape(n_rows, -1)
    (2 * counts.cumsum(axis=1) - counts - n).astype(out.dtype).take(cells, out=out, mode="clip")
    return True


def _rank_by_sorting(values: Array, out: Array) -> None:
    order, keys, missing = _order(values)
    order = order.ravel()
    out.reshape(-1)[order] = _sorted_ranks(keys.take(order), values.shape[1], out.dtype)
    if missing is not None:
        out += missing.sum(axis=1, keepdims=True, dtype=out.dtype)
        out[missing] = np.iinfo(out.dtype).min


def _order(values: Array, is_stable: bool = False) -> tuple[Indices, Array, Mask | None]:
    """The flat positions that sort each row, the keys that were sorted, and any missing values."""
    n_rows, n = values.shape
    keys = _sort_keys(values)
    missing = np.isnan(values) if np.isnan(values.min()) else None
    if missing is not None:
        keys[missing] = np.iinfo(keys.dtype).max  # They sort last, and so disturb no rank.
    order = _argsort(keys, is_stable)
    order += np.arange(0, n_rows * n, n)[:, None]
    return order, keys, missing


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


def _argsort(keys: Array, is_stable: bool) -> Indices:
    if keys.shape[1] < _RADIX_FROM:
        return keys.argsort(kind="stable" if is_stable else None)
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
