"""A run's jobs in a batch system: submitted, replaced when they end, and cancelled with the run."""

import logging
import re
import shlex
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from distributed import Client

from cocadask.errors import JobError, listing
from cocadask.options.queue import Queue
from cocadask.runtime.job_scripts import job_class

log = logging.getLogger("cocadask")

# A job has ended once its workers have been gone for this long. A nanny restarts one sooner.
GONE_SECONDS = 20.0

# Generations of jobs that may end without a finished task, before no more are submitted.
_FRUITLESS = 3

# How to ask each system about a job, and the lines of its answer that say why it waits.
_STATUS = {
    "slurm": ("squeue --noheader --states=all --format=%T,%r --jobs", ""),
    "pbs": ("qstat -f", "job_state|comment"),
    "sge": ("qstat -j", "scheduling info|error reason|cannot run"),
    "lsf": ("bjobs -p", "^(?!JOBID)"),
}


@dataclass
class _Submitted:
    job: Any
    last_seen: float | None = None  # When it last had a worker, if it ever had one.


class QueueJobs:
    def __init__(
        self, client: Client, queue: Queue, new_job: Callable[[str], Any], logs: str | None
    ) -> None:
        self._client, self._queue, self._new_job, self._logs = client, queue, new_job, logs
        self._submitted: list[_Submitted] = []
        self._numbers, self._n_fruitless, self._trouble = count(), 0, ""
        self._done = threading.Event()
        self._keeper = threading.Thread(target=self._keep, daemon=True)
        self._reaper: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        if self._queue.system != "local":  # Whose workers never wait, and end with the scheduler.
            script = Path(__file__).with_name("reaper.py")
            self._reaper = subprocess.Popen(
                [sys.executable, "-I", script, *shlex.split(job_class(self._queue).cancel_command)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                start_new_session=True,  # Out of reach of the signals that end the client.
            )
        for _ in range(self._queue.jobs):
            self._submit()
        log.info("Submitted to %s: %s", self._queue.system, listing(self._ids()))
        self._keeper.start()

    def close(self) -> None:
        self._done.set()
        if self._keeper.is_alive():
            self._keeper.join()
        try:
            for submitted in list(self._submitted):
                self._cancel(submitted)
        finally:
            if self._reaper:
                self._reaper.communicate()

    def progressed(self) -> None:
        self._n_fruitless = 0

    def explain(self) -> str:
        """Why there may be no worker."""
        states = [f"Job {job} {self._status(job)}." for job in self._ids()[:4]]
        if len(self._submitted) > len(states):
            states.append(f"There are {len(self._submitted) - len(states)} more jobs.")
        if self._queue.system != "local":
            logs = self._logs or "the batch system's default place"
            states.append(f"The workers' logs are in {logs}.")
        return " ".join([*states, self._trouble]).strip()

    def _ids(self) -> list[str]:
        return [str(submitted.job.job_id) for submitted in self._submitted]

    def _status(self, job: str) -> str:
        with suppress(KeyError, OSError, subprocess.TimeoutExpired):
            command, telling = _STATUS[str(self._queue.system)]
            answer = subprocess.run([*command.split(), job], capture_output=True, timeout=20)
            lines = answer.stdout.decode(errors="replace").splitlines()
            if words := " ".join(line for line in lines if re.search(telling, line)).split():
                return f"is {' '.join(words).removesuffix(',None').replace(',', ', ', 1):.200}"
        return "has no worker"

    def _submit(self) -> str:
        job = self._new_job(f"job{next(self._numbers)}")
        try:
            self._client.sync(job.start)
        except Exception as error:
            said = " ".join(str(error).rpartition("stderr:")[2].split()).rstrip(".")
            raise JobError(
                f"Submitting a job to {self._queue.system} failed: {said}. "
                "See the script with --dry-run, and adjust the cluster section."
            ) from error
        self._submitted.append(_Submitted(job))
        self._tell_reaper()
        return str(job.job_id)

    def _cancel(self, submitted: _Submitted) -> None:
        with suppress(OSError):  # It has ended already.
            self._client.sync(_close, submitted.job)
        self._submitted.remove(submitted)
        self._tell_reaper()

    def _tell_reaper(self) -> None:
        if self._reaper and self._reaper.stdin:
            with suppress(OSError):
                self._reaper.stdin.write(f"{' '.join(self._ids())}\n".encode())

    def _keep(self) -> None:
        while not self._done.wait(GONE_SECONDS / 20):
            try:
                self._replace_ended()
            except JobError as error:  # The run goes on with the jobs that it has.
                self._trouble = str(error)
                log.warning("%s", error)
                self._done.wait(3 * GONE_SECONDS)
            except OSError:  # The job itself reports a lost scheduler.
                return

    def _replace_ended(self) -> None:
        """A job that never had a worker is not replaced, since the next would fail as it did."""
        workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        present, now = {str(w["name"]).partition("-")[0] for w in workers}, time.monotonic()
        for submitted in list(self._submitted):
            if submitted.job.name in present:
                submitted.last_seen = now
            elif submitted.last_seen and now - submitted.last_seen > GONE_SECONDS:
                log.info("The workers of job %s have ended", submitted.job.job_id)
                self._cancel(submitted)
                self._n_fruitless += 1
        if self._n_fruitless >= _FRUITLESS * self._queue.jobs:
            self._trouble = "Jobs keep ending before a task does. Raise their walltime or memory."
            return
        while len(self._submitted) < self._queue.jobs and not self._done.is_set():
            log.info("Submitted job %s as a replacement", self._submit())
            self._trouble = ""


async def _close(job: Any) -> None:
    await job.close()
    if process := getattr(job, "process", None):  # dask-jobqueue only kills a local job.
        process.stdout.close()
        process.stderr.close()
        process.proc.wait()
