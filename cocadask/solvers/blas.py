"""One BLAS thread, since the bits of a BLAS result can depend on its thread count."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _BlasLimit:
    """One BLAS thread for as long as any thread of this process asks for it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limits = ExitStack()
        self._limited: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            libraries = _libraries("scipy.linalg" in sys.modules)
            if libraries is not self._limited:
                self._limits.enter_context(libraries.limit(limits=1))
                self._limited = libraries
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._limits.close()
                    self._limited = None


@cache
def _libraries(has_scipy: bool) -> Any:
    """Finding them is slow. SciPy brings a BLAS of its own, and may be imported at any time."""
    return ThreadpoolController().select(user_api="blas")


@cache
def blas_name() -> str:
    """NumPy's BLAS, with the kind of processor that it has chosen its routines for."""
    found = _libraries("scipy.linalg" in sys.modules).info()
    library: dict[str, Any] = min(found, key=lambda one: "numpy" not in one["filepath"], default={})
    words = (library.get(key) for key in ("internal_api", "version", "architecture"))
    return " ".join(filter(None, words)) or "an unknown BLAS"


one_blas_thread = _BlasLimit()
