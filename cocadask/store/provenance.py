"""The record of how and when a store was made."""

import platform
import sys
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any, NamedTuple

from cocadask._version import __version__
from cocadask.kernels.paths import kernel_path
from cocadask.solvers.blas import blas_name

_LIBRARIES = ("numpy", "scipy", "zarr", "dask", "distributed", "xarray", "pyarrow")


class Arithmetic(NamedTuple):
    """What a process computes with. Another BLAS may round otherwise; other kernels never do."""

    blas: str
    kernels: str


def arithmetic() -> Arithmetic:
    return Arithmetic(blas_name(), kernel_path())


def describe_run() -> dict[str, Any]:
    """The time, and the versions of cocadask and of the libraries that this process has loaded."""
    loaded = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    if "dask" not in loaded:  # Every release records it.
        loaded["dask"] = version("dask")
    return {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        **arithmetic()._asdict(),
        "versions": {"cocadask": __version__, "python": platform.python_version(), **loaded},
    }
