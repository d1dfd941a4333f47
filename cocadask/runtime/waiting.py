"""Say what a job is waiting for, once it has been silent for a while."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from distributed import Client

from cocadask.errors import counted, listing

log = logging.getLogger("cocadask")

# The silence before the first line. It doubles for each further one, up to the longest.
FIRST_SECONDS, _LONGEST_SECONDS = 30.0, 600.0


class Watch:
    """Watches from a thread of its own, since a frozen worker can block any call of the client."""

    def __init__(self, client: Client, what: str, why_no_worker: Callable[[], str]) -> None:
        self._client, self._what, self._why_no_worker = client, what, why_no_worker
        self._since, self._done = time.monotonic(), threading.Event()

    def __enter__(self) -> "Watch":
        threading.Thread(target=self._watch, daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()

    def progressed(self) -> None:
        self._since = time.monotonic()

    def _watch(self) -> None:
        silence = FIRST_SECONDS
        with suppress(Exception):  # The job itself reports a lost scheduler.
            while not self._done.wait(silence / 2):
                since, before = self._since, self._heartbeats()
                if self._done.wait(silence / 2) or since != self._since:
                    silence = FIRST_SECONDS
                    continue
                seconds, why = time.monotonic() - since, self._why(before)
                record = {"record": {"waiting_for": self._what}}
                log.info("Waited %d s for %s. %s", seconds, self._what, why, extra=record)
                silence = min(2 * silence, _LONGEST_SECONDS)

    def _heartbeats(self) -> dict[str, float]:
        """By the scheduler's clock, so they are only compared with each other."""
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        return {address: worker["last_seen"] for address, worker in workers.items()}

    def _why(self, before: dict[str, float]) -> str:
        if not (now := self._heartbeats()):
            return f"There is no worker. {self._why_no_worker()}".strip()
        busy = {worker: tasks for worker, tasks in self._client.processing().items() if tasks}
        n_tasks = counted(sum(map(len, busy.values())), "task")
        said = f"The cluster is running {n_tasks}{f' on {listing(busy)}' if busy else ''}."
        if silent := [worker for worker, time in now.items() if before.get(worker) == time]:
            said += f" No heartbeat comes from {listing(silent)}, which may be frozen or cut off."
        return said
