"""The inner loops of the search for components, in C or in NumPy, with the same bits."""

import numpy as np

from cocadask.data import Array, Floats, Indices
from cocadask.kernels import paths


def largest_of_rows(values: Array, count: int) -> Array:
    """The `count` largest in each row of float32 or uint16, in any order, with 0 for negatives."""
    if count >= values.shape[1]:
        return np.asarray(np.maximum(values, 0))
    is_float = values.dtype == np.float32
    if paths.kernel_path() == "numpy":
        # NumPy sorts 16 bits by radix, which is faster than its partition.
        ordered = np.partition(values, -count) if is_float else np.sort(values, kind="stable")
        return np.asarray(np.maximum(ordered[:, -count:], 0))
    # As integers, the bits of positive floats keep their order, and those of the others are below.
    keys = paths.as_rows(values.view(np.int32) if is_float else values, np.int32)
    top = np.empty((len(values), count), np.int32)
    paths.compiled.select_largest(keys, top)
    return top.view(np.float32) if is_float else top.astype(values.dtype)


def sum_of_rows(matrix: Floats, rows: Indices, weights: Floats) -> Floats:
    """weights @ matrix[rows], summed from the first row to the last, without a copy of them."""
    total = np.zeros((1, matrix.shape[1]))
    if paths.kernel_path() == "numpy":
        for row, weight in zip(rows.tolist(), weights.tolist(), strict=True):
            total += weight * matrix[row]
    else:
        numbers, factors = (
            paths.as_rows(rows[None], np.int32),
            paths.as_rows(weights[None], np.float64),
        )
        paths.compiled.add_rows(paths.as_rows(matrix, np.float64), numbers, factors, total)
    return np.asarray(total[0])
