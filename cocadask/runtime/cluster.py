"""Run tasks on the workers of a `distributed` cluster."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, TypeVar
from uuid import uuid4

from distributed import Client, Future, KilledWorker
from distributed.comm.core import CommClosedError

from cocadask._version import __version__
from cocadask.errors import InputError, JobError, listing, warn
from cocadask.planning.budget import Budget
from cocadask.runtime.executor import RETRIES, Executor, OnResult, task_name
from cocadask.runtime.queue_jobs import QueueJobs
from cocadask.runtime.relay import relayed
from cocadask.runtime.task_warnings import Caught, catching, this_process
from cocadask.runtime.waiting import Watch
from cocadask.solvers.blas import one_blas_thread
from cocadask.store.folders import is_remote

T = TypeVar("T")

log = logging.getLogger("cocadask")

# Tasks are submitted in batches of this many, so that no graph is large.
_BATCH = 500


def _lost() -> JobError:
    return JobError(
        "The Dask scheduler was lost. Once it is back, run the command again to continue.",
        reason="scheduler_lost",
    )


class Cluster(Executor):
    def __init__(
        self, client: Client, wait: int, budget: Budget | None = None, jobs: QueueJobs | None = None
    ) -> None:
        """Without a budget, the workers that are there now give it."""
        self._client, self._wait, self._jobs = client, wait, jobs
        self._demand: Future[Any] | None = None
        with self._watch("a worker"):
            workers = self._await_workers()
        self._check_versions()
        threads = max(worker["nthreads"] for worker in workers)
        limits = [worker["memory_limit"] for worker in workers if worker["memory_limit"]]
        memory = min(limits, default=threads * 2**31)
        self.budget = budget or Budget(memory, threads, len(workers), shared=False)

    def map(
        self, function: Callable[[Any], T], items: Sequence[Any], on_result: OnResult | None = None
    ) -> list[T]:
        results: list[Any] = [None] * len(items)
        outcomes = self._as_completed(function, items)
        with self._watch(f"the tasks '{task_name(function)}'") as watch, closing(outcomes):
            for number, outcome in outcomes:
                watch.progressed()
                if self._jobs:
                    self._jobs.progressed()
                for message, category in outcome.warnings:
                    warn(message, category)
                results[number] = outcome.value
                if on_result is not None:
                    on_result(number, outcome.value)
        return results

    def hold(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        # Unlike scattered data, what a task has loaded is loaded again if its worker dies.
        return self._submit(function, items, 0)

    def compute(self, collection: Any) -> Any:
        with self._watch("the Dask input"):
            return self._result(self._client.compute(collection, retries=RETRIES))

    def check_visible(self, *paths: Path) -> None:
        for path in paths:
            if blind := self._blind_to(path):
                raise InputError(
                    f"The workers at {listing(blind)} cannot see {path}. Put the input and the "
                    "output on storage that every worker reaches under the same path."
                )

    @contextmanager
    def sharing(self, folder: Path) -> Iterator[Path]:
        if is_remote(folder):
            self.check_visible(folder)
        if not self._blind_to(folder):
            yield folder
            return
        log.info("The workers cannot see %s, so work files travel through the scheduler", folder)
        with relayed(self._client, folder, self._wait) as path:
            yield path

    def _as_completed(
        self, function: Callable[[Any], Any], items: Sequence[Any]
    ) -> Generator[tuple[int, _Outcome]]:
        ended: SimpleQueue[Future[Any]] = SimpleQueue()
        running: dict[Any, tuple[int, Future[Any]]] = {}
        submitted = 0
        try:
            while running or submitted < len(items):
                if submitted < len(items) and len(running) < max(_BATCH, 2 * self.budget.slots):
                    for future in self._submit(function, items[submitted:][:_BATCH], submitted):
                        running[future.key] = (submitted, future)
                        future.add_done_callback(ended.put)
                        submitted += 1
                    continue
                number, future = running.pop(self._next_ended(ended).key)
                yield number, self._result(future)
        finally:
            if running and self._client.status == "running":
                self._client.cancel([future for _, future in running.values()])

    def _submit(
        self, function: Callable[[Any], Any], items: Sequence[Any], first: int
    ) -> list[Future[Any]]:
        if self._client.status != "running":
            raise _lost()
        name = f"{task_name(function)}-{uuid4().hex}"
        futures: list[Future[Any]] = self._client.map(
            partial(_run_task, __version__, this_process(), function),
            [item if isinstance(item, Future) else _Opaque(item) for item in items],
            key=[(name, first + number) for number in range(len(items))],
            pure=False,
            retries=RETRIES,
            priority=-first,
        )
        return futures

    def _next_ended(self, ended: SimpleQueue[Future[Any]]) -> Future[Any]:
        while True:
            try:
                return ended.get(timeout=1)
            except Empty:
                self._await_workers()

    def _result(self, future: Future[Any]) -> Any:
        while True:
            try:
                return future.result(timeout=1 if not future.done() else 60)
            except KilledWorker as error:
                raise JobError(
                    "A task ended every worker that ran it, most likely for lack of memory. "
                    "Set --memory to what a worker really has, and run the command again.",
                    reason="out_of_memory",
                ) from error
            except (CancelledError, CommClosedError) as error:
                raise _lost() from error
            except TimeoutError:
                if future.status == "error":
                    raise
                self._await_workers()

    def _await_workers(self) -> list[dict[str, Any]]:
        deadline = time.monotonic() + self._wait
        if not self._has_workers():
            log.info("Waiting up to %d s for a worker", self._wait)
            # An adaptive cluster starts workers only for tasks, and keeps one that holds a result.
            self._demand = self._client.submit(int, key=f"demand-{uuid4().hex}")
        while not self._has_workers():
            if time.monotonic() > deadline:
                raise JobError(
                    f"The cluster has had no worker for {self._wait} s. {self._why_no_worker()} "
                    "Start workers or raise --wait, and run the command again: it continues "
                    "where it stopped.",
                    reason="no_workers",
                )
            time.sleep(0.1)
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        return list(workers.values()) or self._await_workers()

    def _why_no_worker(self) -> str:
        if self._jobs:
            return self._jobs.explain()
        return f"None is connected to the scheduler at {self._client.scheduler_info()['address']}."

    def _watch(self, what: str) -> Watch:
        if self._jobs:  # Jobs that ended while the client was busy had nothing to do.
            self._jobs.progressed()
        return Watch(self._client, what, self._why_no_worker)

    def _blind_to(self, path: Path) -> list[str]:
        return [worker for worker, seen in self._on_workers(path.exists).items() if seen is False]

    def _has_workers(self) -> bool:
        try:
            if self._client.status == "running":
                return bool(self._client.nthreads())
        except (OSError, CancelledError) as error:
            raise _lost() from error
        raise _lost()

    def _check_versions(self) -> None:
        # A lambda travels by value, so this runs even where cocadask is not installed.
        versions = self._on_workers(lambda: __import__("cocadask._version")._version.__version__)
        lacking = [worker for worker, version in versions.items() if version != __version__]
        if lacking:
            raise InputError(
                f"The workers at {listing(lacking)} do not have cocadask {__version__}. "
                "Install that version in their environment, and start them again."
            )

    def _on_workers(self, function: Callable[[], Any]) -> dict[str, Any]:
        """Each worker's answer or error. A worker that has just died has no say."""
        with self._watch("an answer from every worker"):
            self._await_workers()
            answers = self._client.run(function, on_error="return")
        return {worker: a for worker, a in answers.items() if not isinstance(a, OSError)}


class _Opaque:
    """Keeps Dask from searching an item for keys and from rebuilding its containers."""

    def __init__(self, value: Any) -> None:
        self.value = value


class _Outcome(NamedTuple):
    value: Any
    warnings: Caught


def _run_task(version: str, client: str, function: Callable[[Any], Any], item: Any) -> _Outcome:
    if version != __version__:  # This worker joined after the others were checked.
        raise JobError(f"A worker has cocadask {__version__}. Install {version} there.")
    with one_blas_thread(), catching(client) as caught:
        return _Outcome(function(item.value), caught)
