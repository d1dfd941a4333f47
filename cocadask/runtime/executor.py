"""Run many small functions: on threads, or one after another inside a task."""

import logging
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from contextvars import copy_context
from pathlib import Path
from typing import Any, TypeVar

from cocadask.errors import Stopped, is_disk_full, is_storage_error, without_secrets
from cocadask.planning.budget import Budget
from cocadask.solvers.blas import one_blas_thread

T = TypeVar("T")

log = logging.getLogger("cocadask")

# Tasks are idempotent, so one that met a passing storage error is simply run again.
RETRIES = 2

# Told the number and the result of each task as it ends, one task at a time.
OnResult = Callable[[int, Any], None]


class Executor(ABC):
    budget: Budget

    @property
    def is_cluster(self) -> bool:
        return self.budget.processes > 0

    @abstractmethod
    def map(
        self, function: Callable[[Any], T], items: Sequence[Any], on_result: OnResult | None = None
    ) -> list[T]:
        """function(item) for each item, in order. Earlier items start first."""

    def hold(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Like `map`, but the results stay where they were made. Use them as items of a `map`."""
        return self.map(function, items)

    def compute(self, collection: Any) -> Any:
        """Compute a Dask collection."""
        return collection.compute(scheduler="threads", num_workers=self.budget.slots)

    def describe_workers(self) -> list[dict[str, Any]]:
        """What the workers have computed with, for the run record."""
        return []

    def check_visible(self, *paths: Path) -> None:  # noqa: B027
        """Refuse paths that tasks would not see. Threads see whatever the client does."""

    @contextmanager
    def sharing(self, folder: Path) -> Iterator[Path]:
        """A folder of the client's, as a path under which tasks can reach work files."""
        yield folder


class Threads(Executor):
    """A pool of threads. Dask's scheduler drives it if Dask is in use, for its progress bars."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget

    def map(
        self, function: Callable[[Any], T], items: Sequence[Any], on_result: OnResult | None = None
    ) -> list[T]:
        results: list[Any] = [None] * len(items)
        waiting, lock = iter(enumerate(items)), threading.Lock()

        # Dask orders independent tasks as it likes, so each takes whichever item is next.
        def run_next() -> None:
            with lock:
                number, item = next(waiting)
            results[number] = _with_retries(function, item)
            if on_result is not None:
                with lock:
                    on_result(number, results[number])

        # Threads do not inherit the caller's context, which holds its filters for warnings.
        graph: dict[Any, Any] = {
            (task_name(function), i): (copy_context().run, run_next) for i in range(len(items))
        }
        threads, wait = ThreadPoolExecutor(self.budget.slots), True
        try:
            with one_blas_thread():
                _run_graph(graph, threads)
        except Stopped:
            wait = False
            raise
        finally:
            # After an error, no task may outlive the job's clean-up.
            threads.shutdown(wait, cancel_futures=True)
        return results


def _run_graph(graph: dict[Any, Any], threads: ThreadPoolExecutor) -> None:
    if "dask" in sys.modules:
        import dask.threaded

        dask.threaded.get(graph, list(graph), pool=threads)
        return
    for future in as_completed([threads.submit(*task) for task in graph.values()]):
        future.result()


def task_name(function: Callable[[Any], Any]) -> str:
    """What Dask's diagnostics call the tasks of a function."""
    return str(getattr(function, "func", function).__name__.strip("_"))


def _with_retries(function: Callable[[Any], T], item: Any) -> T:
    for attempt in range(RETRIES):
        try:
            return function(item)
        except Exception as error:
            if not is_storage_error(error) or is_disk_full(error):
                raise
            log.info("A storage error (%s); trying again", without_secrets(str(error)))
            time.sleep(0.2 * 5**attempt)
    return function(item)


class Serial(Executor):
    """For a small job that is itself one task of a larger job."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget

    def map(
        self, function: Callable[[Any], T], items: Sequence[Any], on_result: OnResult | None = None
    ) -> list[T]:
        results = []
        for number, item in enumerate(items):
            results.append(function(item))
            if on_result is not None:
                on_result(number, results[-1])
        return results
