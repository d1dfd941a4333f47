"""Copy between rows and columns without leaving the cache."""

from cocadask.data import Array

_BAND = 256


def copy_into(out: Array, values: Array) -> None:
    """out[...] = values, where either may be a transposed view."""
    if out.strides[1] != out.itemsize:
        out, values = out.T, values.T
    is_turned = values.strides[1] != values.itemsize
    step = _BAND if is_turned else max(1, out.shape[1])
    for start in range(0, out.shape[1], step):
        out[:, start : start + step] = values[:, start : start + step]
