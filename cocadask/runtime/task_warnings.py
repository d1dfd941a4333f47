"""Bring the warnings of tasks to the client, where the caller's filters apply to them."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar
from uuid import uuid4

T = TypeVar("T")

Caught = list[tuple[str, type[Warning]]]

_INTERPRETER = uuid4().hex
_caught: ContextVar[Caught | None] = ContextVar("caught", default=None)


def this_process() -> str:
    return f"{_INTERPRETER}-{os.getpid()}"  # A fork inherits the first part.


class _Diversion:
    """Diverts each task's warnings to its own list, for as long as any task runs.

    `warnings.catch_warnings` changes the whole process, so a worker's threads have to share one.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._restore = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._restore.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", append=True)  # A worker outlives its jobs.
                warnings.showwarning = partial(_show, warnings.showwarning)
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._restore.close()


_diversion = _Diversion()


def _show(
    usual: Callable[..., None], message: Warning | str, category: type[Warning], *where: Any
) -> None:
    if (caught := _caught.get()) is None:
        usual(message, category, *where)
    elif (str(message), category) not in caught:
        caught.append((str(message), category))


@contextmanager
def catching(client_process: str) -> Iterator[Caught]:
    """The warnings of a task. In the client's own process they arrive by themselves."""
    caught: Caught = []
    if client_process == this_process():
        yield caught
        return
    token = _caught.set(caught)
    try:
        with _diversion:
            yield caught
    finally:
        _caught.reset(token)


def forwarding(client_process: str, function: Callable[..., T], *arguments: Any) -> T:
    """function(*arguments) in a graph that the caller computes. Dask carries its warnings."""
    with catching(client_process) as caught:
        result = function(*arguments)
    for message, category in caught:
        import distributed

        distributed.warn(message, category)
    return result
