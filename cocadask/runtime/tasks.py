"""See tasks through on a cluster, some of whose workers may fail or stall.

Dask's own retries go to any worker, and most often to the one that is free because it fails. So the
client tries again itself, elsewhere. A worker is blamed only once another has done the same task.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple
from uuid import uuid4

from distributed import Client, Future, KilledWorker, get_worker
from distributed.comm.core import CommClosedError

from cocadask._version import __version__
from cocadask.errors import JobError
from cocadask.runtime.executor import RETRIES, task_name
from cocadask.runtime.task_warnings import Caught, catching, this_process
from cocadask.runtime.workers import Allowed, Workers, described
from cocadask.solvers.blas import one_blas_thread
from cocadask.store.provenance import Arithmetic, arithmetic

# Tasks are submitted in batches of this many, so that no graph is large.
_BATCH = 500

# A worker stalls if it has tasks, and for so long has used less than this percentage of a core.
STALL_SECONDS, _IDLE_PERCENT = 15, 15

_NOTE = "This happened on the worker "


class Outcome(NamedTuple):
    value: Any
    warnings: Caught
    worker: str
    arithmetic: Arithmetic


@dataclass
class Held:
    """function(item), kept by a worker. It is loaded anew for a task that has to move."""

    function: Callable[[Any], Any]
    item: Any
    future: Future[Any]
    allowed: Allowed

    def is_within(self, allowed: Allowed) -> bool:
        return allowed is None or (self.allowed is not None and self.allowed <= allowed)


@dataclass(eq=False)
class _Task:
    number: int
    item: Any
    attempts: list[Future[Any]] = field(default_factory=list)  # Several, if one has stalled.
    allowed: Allowed = None  # Of the latest.
    has_started: bool = False
    errors: list[Exception] = field(default_factory=list)
    stalled_on: set[str] = field(default_factory=set)


class Tasks:
    """The tasks function(item) of one `map`."""

    def __init__(
        self, client: Client, workers: Workers, function: Callable[[Any], Any], items: Sequence[Any]
    ) -> None:
        self._client, self._workers, self._function = client, workers, function
        self._waiting = deque(_Task(number, item) for number, item in enumerate(items))
        self._running: dict[Any, _Task] = {}  # By the key of each attempt.
        self._ended: SimpleQueue[Future[Any]] = SimpleQueue()
        # Each worker's last heartbeat, and its load in each second since a task began or ended.
        self._heartbeats: dict[str, float] = {}
        self._loads: dict[str, deque[float]] = defaultdict(partial(deque, maxlen=STALL_SECONDS))

    def outcomes(self, slots: int) -> Generator[tuple[int, Outcome]]:
        """The number and the outcome of each task, as it ends."""
        try:
            while self._running or self._waiting:
                if self._waiting and len(self._running) < max(_BATCH, 2 * slots):
                    count = min(_BATCH, len(self._waiting))
                    batch = [self._waiting.popleft() for _ in range(count)]
                    self._start(batch, self._workers.allowed())
                    continue
                try:
                    future = self._ended.get(timeout=1)
                except Empty:
                    self._look_for_delays()
                    continue
                if (task := self._running.pop(future.key, None)) is None:  # It was cancelled.
                    continue
                self._loads.clear()
                task.attempts.remove(future)
                if outcome := self._outcome(task, future):
                    self._finish(task, outcome)
                    yield task.number, outcome
        finally:
            self._cancel(list(self._running.values()))

    def _start(self, tasks: list[_Task], allowed: Allowed) -> None:
        self._loads.clear()
        for task in tasks:
            task.allowed = allowed
            if isinstance(held := task.item, Held):
                if task.has_started or not held.is_within(allowed):
                    (held.future,) = submit(self._client, held.function, [held.item], allowed)
                    held.allowed = allowed
                task.allowed = held.allowed
            task.has_started = True
        items = [task.item for task in tasks]
        futures = submit(self._client, self._function, items, allowed, -tasks[0].number)
        for task, future in zip(tasks, futures, strict=True):
            task.attempts.append(future)
            self._running[future.key] = task
            future.add_done_callback(self._ended.put)

    def _outcome(self, task: _Task, future: Future[Any]) -> Outcome | None:
        """That of an attempt which has ended. Without one, the task is under way again."""
        with explaining_dask():
            try:
                outcome: Outcome = future.result(timeout=60)
                return outcome
            except Exception as error:
                if future.status == "error" and not isinstance(error, KilledWorker):
                    self._failed(task, error)
                elif not isinstance(error, TimeoutError):  # Its worker was lost with the result.
                    raise
        if not task.attempts:
            self._start([task], self._workers.allowed(_failures(task)))
        return None

    def _failed(self, task: _Task, error: Exception) -> None:
        task.errors.append(error)
        if worker := _worker_of(error):
            self._workers.failed(worker, error)
        if len(task.errors) > RETRIES:
            self._cancel([task])
            raise error

    def _finish(self, task: _Task, outcome: Outcome) -> None:
        faults = {
            worker: f"keeps failing ({described(error)})"
            for worker, error in _failures(task).items()
            if self._workers.keeps_failing(worker)
        }
        for worker in task.stalled_on:
            faults[worker] = f"stalled for {STALL_SECONDS} s on a task that another did"
        faults.pop(outcome.worker, None)
        self._workers.succeeded(outcome.worker, outcome.arithmetic)
        self._cancel([task])
        for worker, fault in faults.items():
            if self._workers.set_aside(worker, fault):
                self._take_back_from(worker)

    def _take_back_from(self, worker: str) -> None:
        """Submit again whatever the worker has, or may yet get."""
        safe = {task for at, tasks in self._assigned().items() if at != worker for task in tasks}
        self._take_back(set(self._running.values()) - safe)

    def _take_back(self, tasks: set[_Task]) -> None:
        undone = [task for task in tasks if not any(future.done() for future in task.attempts)]
        self._cancel(undone)
        self._waiting.extendleft(sorted(undone, key=lambda task: -task.number))

    def _look_for_delays(self) -> None:
        """Called for each second in which no task ends."""
        present = self._workers.present()
        tasks = self._running.values()
        self._take_back({t for t in tasks if t.allowed and t.allowed.isdisjoint(present)})
        if not (idle := self._idle(present)):
            return
        stalled = {at: tasks for at, tasks in self._assigned().items() if at in idle and tasks}
        others = self._workers.allowed(stalled)
        if others is None or not others.isdisjoint(stalled):  # Then the storage is slow for all.
            return
        for worker, held_up in stalled.items():
            for task in held_up:
                if worker not in task.stalled_on:
                    task.stalled_on.add(worker)
                    self._start([task], others)  # The first attempt may still win.

    def _idle(self, present: dict[str, Any]) -> set[str]:
        idle = set()
        for worker, info in present.items():
            is_silent = self._heartbeats.get(worker) == info["last_seen"]
            self._heartbeats[worker] = info["last_seen"]
            loads = self._loads[worker]
            loads.append(0 if is_silent else info["metrics"]["cpu"])
            if len(loads) == STALL_SECONDS and sum(loads) < _IDLE_PERCENT * STALL_SECONDS:
                idle.add(worker)
        return idle

    def _assigned(self) -> dict[str, list[_Task]]:
        """The tasks that each worker has been given, or is loading an item for."""
        loading = {t.item.future.key: t for t in self._running.values() if isinstance(t.item, Held)}
        tasks = self._running | loading
        try:
            keys_at = self._client.processing()
        except (OSError, CancelledError) as error:
            raise scheduler_lost() from error
        return {at: [tasks[key] for key in keys if key in tasks] for at, keys in keys_at.items()}

    def _cancel(self, tasks: list[_Task]) -> None:
        futures = []
        for task in tasks:
            futures += task.attempts
            task.attempts = []
        for future in futures:
            del self._running[future.key]
        if futures and self._client.status == "running":
            self._client.cancel(futures)


def _worker_of(error: Exception) -> str | None:
    notes = getattr(error, "__notes__", ())
    return next((note.removeprefix(_NOTE) for note in notes if note.startswith(_NOTE)), None)


def _failures(task: _Task) -> dict[str, Exception]:
    """The last error of a task on each worker where it has failed."""
    return {worker: error for error in task.errors if (worker := _worker_of(error))}


def submit(
    client: Client,
    function: Callable[[Any], Any],
    items: Sequence[Any],
    allowed: Allowed,
    priority: int = 0,
) -> list[Future[Any]]:
    if client.status != "running":
        raise scheduler_lost()
    name = f"{task_name(function)}-{uuid4().hex}"
    futures: list[Future[Any]] = client.map(
        partial(_run_task, __version__, this_process(), function),
        [item.future if isinstance(item, Held) else _Opaque(item) for item in items],
        key=[(name, number) for number in range(len(items))],
        pure=False,
        retries=0,
        priority=priority,
        workers=allowed and sorted(allowed),
    )
    return futures


def scheduler_lost() -> JobError:
    return JobError(
        "The Dask scheduler was lost. Once it is back, run the command again to continue.",
        reason="scheduler_lost",
    )


@contextmanager
def explaining_dask() -> Iterator[None]:
    try:
        yield
    except KilledWorker as error:
        raise JobError(
            "A task ended every worker that ran it, most likely for lack of memory. "
            "Set --memory to what a worker really has, and run the command again.",
            reason="out_of_memory",
        ) from error
    except (CancelledError, CommClosedError) as error:
        raise scheduler_lost() from error


class _Opaque:
    """Keeps Dask from searching an item for keys and from rebuilding its containers."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _run_task(version: str, client: str, function: Callable[[Any], Any], item: Any) -> Outcome:
    worker = get_worker().address
    try:
        if version != __version__:  # This worker joined after the others were checked.
            raise JobError(f"A worker has cocadask {__version__}. Install {version} there.")
        with one_blas_thread(), catching(client) as caught:
            return Outcome(function(item.value), caught, worker, arithmetic())
    except Exception as error:
        error.add_note(_NOTE + worker)
        raise
