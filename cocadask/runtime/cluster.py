"""Run tasks on the workers of a `distributed` cluster."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, TypeVar
from uuid import uuid4

from distributed import Client, Future

from cocadask._version import __version__
from cocadask.errors import InputError, JobError, listing, warn
from cocadask.planning.budget import Budget
from cocadask.runtime.executor import RETRIES, Executor, OnResult, task_name
from cocadask.runtime.queue_jobs import QueueJobs
from cocadask.runtime.relay import relayed
from cocadask.runtime.tasks import (
    STALL_SECONDS,
    Held,
    Tasks,
    explaining_dask,
    scheduler_lost,
    submit,
)
from cocadask.runtime.waiting import Watch
from cocadask.runtime.workers import Workers, described
from cocadask.store.folders import is_remote

T = TypeVar("T")

log = logging.getLogger("cocadask")


class Cluster(Executor):
    def __init__(
        self, client: Client, wait: int, budget: Budget | None = None, jobs: QueueJobs | None = None
    ) -> None:
        """Without a budget, the workers that are there now give it."""
        self._client, self._wait, self._jobs = client, wait, jobs
        self._demand: Future[Any] | None = None
        self._workers = Workers(self._await_workers)
        with self._watch("a worker"):
            workers = self._await_workers().values()
        self._check_versions()
        threads = max(worker["nthreads"] for worker in workers)
        limits = [worker["memory_limit"] for worker in workers if worker["memory_limit"]]
        memory = min(limits, default=threads * 2**31)
        self.budget = budget or Budget(memory, threads, len(workers), shared=False)

    def map(
        self, function: Callable[[Any], T], items: Sequence[Any], on_result: OnResult | None = None
    ) -> list[T]:
        results: list[Any] = [None] * len(items)
        outcomes = Tasks(self._client, self._workers, function, items).outcomes(self.budget.slots)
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
        allowed = self._workers.allowed()
        futures = submit(self._client, function, items, allowed)
        return [Held(function, *pair, allowed) for pair in zip(items, futures, strict=True)]

    def compute(self, collection: Any) -> Any:
        allowed = sorted(self._workers.allowed() or ())
        where = {"workers": allowed, "allow_other_workers": True} if allowed else {}
        with self._watch("the Dask input"), explaining_dask():
            future = self._client.compute(collection, retries=RETRIES, **where)
            while True:
                try:
                    return future.result(timeout=1 if not future.done() else 60)
                except TimeoutError:
                    if future.status == "error":
                        raise
                    self._await_workers()

    def describe_workers(self) -> list[dict[str, Any]]:
        return self._workers.record()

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

    def _await_workers(self) -> dict[str, Any]:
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
        workers: dict[str, Any] = self._client.scheduler_info(n_workers=-1)["workers"]
        return workers or self._await_workers()

    def _why_no_worker(self) -> str:
        if self._jobs:
            return self._jobs.explain()
        return f"None is connected to the scheduler at {self._client.scheduler_info()['address']}."

    def _watch(self, what: str) -> Watch:
        if self._jobs:  # Jobs that ended while the client was busy had nothing to do.
            self._jobs.progressed()
        return Watch(self._client, what, self._why_no_worker)

    def _blind_to(self, path: Path) -> list[str]:
        answers = self._on_workers(_exists, path, STALL_SECONDS)
        errors = {worker: a for worker, a in answers.items() if isinstance(a, Exception)}
        if len(errors) < len(answers):
            for worker, error in errors.items():
                self._workers.set_aside(worker, f"cannot reach {path} ({described(error)})")
        return [worker for worker, seen in answers.items() if seen is False]

    def _has_workers(self) -> bool:
        try:
            if self._client.status == "running":
                return bool(self._client.nthreads())
        except (OSError, CancelledError) as error:
            raise scheduler_lost() from error
        raise scheduler_lost()

    def _check_versions(self) -> None:
        # A lambda travels by value, so this runs even where cocadask is not installed.
        versions = self._on_workers(lambda: __import__("cocadask._version")._version.__version__)
        lacking = [
            worker
            for worker, version in versions.items()
            if version != __version__ and not isinstance(version, OSError)  # It has just died.
        ]
        if lacking:
            raise InputError(
                f"The workers at {listing(lacking)} do not have cocadask {__version__}. "
                "Install that version in their environment, and start them again."
            )

    def _on_workers(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """The answer or the error of each worker that is not set aside."""
        with self._watch("an answer from every worker"):
            self._await_workers()
            asked = sorted(self._workers.allowed() or ()) or None
            answers: dict[str, Any] = self._client.run(
                function, *arguments, workers=asked, on_error="return"
            )
        return answers


async def _exists(path: Path, seconds: float) -> bool:
    """On a thread, so that storage which does not answer does not freeze the worker."""
    try:
        return await asyncio.wait_for(asyncio.to_thread(path.exists), seconds)
    except TimeoutError:
        raise TimeoutError(f"no answer in {seconds} s") from None
