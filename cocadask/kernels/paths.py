"""Which code ranks and multiplies: the optional C extension, or NumPy. All give the same bits."""

import os

import numpy as np

from cocadask.data import Array
from cocadask.errors import InputError

try:
    from cocadask.kernels import _compiled as compiled
except ImportError:  # It was installed without a compiler.
    AVAILABLE = ["numpy"]
else:
    # The path "c" ranks in C, and leaves products to NumPy.
    AVAILABLE = [*compiled.instruction_sets(), "c", "numpy"]

__all__ = ["AVAILABLE", "as_rows", "compiled", "kernel_path"]


def kernel_path() -> str:
    """The fastest path of this machine, unless COCADASK_KERNELS names another."""
    path = os.environ.get("COCADASK_KERNELS") or AVAILABLE[0]
    if path not in AVAILABLE:
        raise InputError(
            f"COCADASK_KERNELS is {path!r}, and this installation has {', '.join(AVAILABLE)}. "
            "Name one of those, or unset it."
        )
    return path


def as_rows(array: Array, dtype: type[np.generic]) -> Array:
    """The array as C takes it: in the machine's own type, with each row in one piece."""
    if array.dtype.isnative and array.flags.aligned and array.strides[1] == array.itemsize:
        # Stores say "little-endian" outright, which a buffer would pass on as another format.
        return array.view(dtype) if array.dtype == dtype else array.astype(dtype, order="C")
    return np.array(array, dtype, order="C")
