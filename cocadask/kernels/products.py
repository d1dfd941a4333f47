"""Products of blocks of codes: by BLAS for floats, and for 16-bit integers in C, which is faster.

Both are exact on integers, so they give the same bits.
"""

from typing import Any

import numpy as np

from cocadask.data import Array, Floats
from cocadask.kernels import paths


def factor_dtype(codes: np.dtype[Any]) -> np.dtype[Any]:
    """The type in which codes are best multiplied."""
    suits_c = codes == np.int16 and paths.kernel_path() not in ("c", "numpy")
    return np.dtype(np.int16 if suits_c else np.float64)


def add_product(a: Array, b: Array, out: Array) -> Floats:
    """out += a b', for int16. Passing one array twice computes one triangle of a symmetric out."""
    left = paths.as_rows(a, np.int16)
    right = left if b is a else paths.as_rows(b, np.int16)
    paths.compiled.add_product(paths.kernel_path(), left, right, out)
    return out


def product(a: Array, b: Array) -> Floats:
    """a b'."""
    if a.dtype.kind == "f":
        return np.asarray(a @ b.T)
    return add_product(a, b, np.zeros((len(a), len(b))))


def product_of_squares(a: Array, b: Array) -> Floats:
    """The same, with each entry of a squared."""
    if a.dtype.kind == "f":
        return product(np.square(a), b)
    squares = np.square(a, dtype=np.int32)  # Of 30 bits, and so in two halves of 15.
    return 2**15 * product(squares >> 15, b) + product(squares & (2**15 - 1), b)


def sums_of_squares(a: Array) -> Floats:
    if a.dtype.kind == "f":
        return np.asarray(np.vecdot(a, a))
    sums = np.empty((len(a), 1))
    paths.compiled.sum_squares(paths.as_rows(a, np.int16), sums)
    return sums[:, 0]
