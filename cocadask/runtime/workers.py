"""What a job learns of its workers: which ones fail, and what they compute with."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any
from urllib.parse import urlsplit

from cocadask.errors import InputError, without_secrets
from cocadask.store.provenance import Arithmetic, arithmetic

log = logging.getLogger("cocadask")

# A worker is set aside after this many failures in a row, for this long, since its fault may pass.
_FAILURES, ASIDE_MINUTES = 3, 10

# The addresses that a task may run at. None leaves the choice to Dask.
Allowed = frozenset[str] | None


class Workers:
    def __init__(self, present: Callable[[], dict[str, Any]]) -> None:
        """`present` waits for a worker, and gives what the scheduler knows of each address."""
        self.present = present
        self._failures: Counter[str] = Counter()
        self._aside_until: dict[str, float] = {}
        self._arithmetic: dict[str, Arithmetic] = {}

    def allowed(self, avoided: Collection[str] = ()) -> Allowed:
        """The best workers for a task. If all are set aside or avoided, those have to do."""
        if not avoided and not any(map(self._is_aside, self._aside_until)):
            return None
        hosts = {urlsplit(worker).hostname for worker in avoided}

        def drawbacks(worker: str) -> tuple[bool, ...]:
            is_failing = bool(avoided and self._failures[worker])
            shares_host = urlsplit(worker).hostname in hosts  # And so, most likely, the fault.
            return self._is_aside(worker), worker in avoided, is_failing, shares_host

        ranks = {worker: drawbacks(worker) for worker in self.present()}
        best = min(ranks.values())
        chosen = frozenset(worker for worker, rank in ranks.items() if rank == best)
        return chosen if len(chosen) < len(ranks) else None

    def succeeded(self, worker: str, used: Arithmetic) -> None:
        self._failures[worker] = 0
        if worker not in self._arithmetic and used not in self._arithmetic.values():
            _compare_with_client(worker, used)
        self._arithmetic[worker] = used

    def failed(self, worker: str, error: Exception) -> None:
        self._failures[worker] += 1
        if self._failures[worker] == 1 and not isinstance(error, InputError):
            log.info("A task failed on the worker %s (%s)", worker, described(error))

    def keeps_failing(self, worker: str) -> bool:
        return self._failures[worker] >= _FAILURES

    def set_aside(self, worker: str, fault: str) -> bool:
        """Give a worker no tasks for a while. Returns whether that is new."""
        if self._is_aside(worker):
            return False
        self._aside_until[worker] = time.monotonic() + 60 * ASIDE_MINUTES
        log.warning(
            "The worker %s %s. The others take its tasks for the next %d minutes. "
            "Check its host, and its way to the storage.",
            *(worker, fault, ASIDE_MINUTES),
            extra={"record": {"worker": worker}},
        )
        return True

    def record(self) -> list[dict[str, Any]]:
        """Each kind of worker that has finished a task, for the run record."""
        kinds = Counter(self._arithmetic.values())
        return [{**kind._asdict(), "count": count} for kind, count in sorted(kinds.items())]

    def _is_aside(self, worker: str) -> bool:
        return worker in self._aside_until and time.monotonic() < self._aside_until[worker]


def described(error: BaseException) -> str:
    return without_secrets(f"{type(error).__name__}: {error}".rstrip(": ."))


def _compare_with_client(worker: str, theirs: Arithmetic) -> None:
    ours = arithmetic()
    if theirs.blas != ours.blas:
        log.warning(
            "The worker %s computes with %s, and the client with %s, so the last digits of the "
            "result can differ from run to run. For the same bits, use one kind of processor and "
            "one build of NumPy.",
            *(worker, theirs.blas, ours.blas),
        )
    elif theirs.kernels != ours.kernels:
        log.warning(
            "The worker %s has the kernels '%s', and the client '%s'. That changes the speed, "
            "but no result.",
            *(worker, theirs.kernels, ours.kernels),
        )
