"""The scripts of SLURM, PBS, SGE and LSF: dask-jobqueue's, with what it leaves to its caller."""

import re
import shlex
import sys
from importlib import import_module
from math import ceil
from typing import Any

from cocadask.errors import InputError
from cocadask.options.queue import Queue
from cocadask.options.resources import MIB


def job_script(queue: Queue) -> str:
    """The script that each job would run. Nothing is started."""
    return str(new_job(queue, "SCHEDULER_ADDRESS", "WORKER").job_script())


def new_job(queue: Queue, scheduler: str, name: str, **more: Any) -> Any:
    """A job of dask-jobqueue, not yet submitted."""
    job = job_class(queue)(scheduler, name=name, **_settings(queue), **more)
    if queue.system == "lsf" and job.use_stdin:
        # dask-jobqueue sends bsub's errors to /dev/null, and with them the reason for a refusal.
        job._submit_job = lambda script: job._call(
            [f"{job.submit_command} < {shlex.quote(script)}"], shell=True
        )
    return job


def job_class(queue: Queue) -> Any:
    assert queue.system is not None
    try:
        module = import_module(f"dask_jobqueue.{queue.system}")
    except ImportError as error:
        raise InputError(
            "A cluster section needs more packages. Install cocadask[jobqueue]."
        ) from error
    return getattr(module, "LocalJob" if queue.system == "local" else f"{queue.system.upper()}Job")


def _settings(queue: Queue) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "job_name": "cocadask",
        "cores": queue.cores,
        "processes": queue.cores,
        "memory": f"{queue.memory}B",
        "interface": queue.interface,
        "python": shlex.quote(sys.executable),
        "job_extra_directives": [*_sge_requests(queue), *(queue.extra_directives or ())],
        "job_directives_skip": list(queue.skip_directives or ()),
        "job_script_prologue": list(queue.prologue or ()),
        "worker_extra_args": ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    }
    if queue.system == "local":
        settings["worker_extra_args"] += ["--host", "127.0.0.1"]
    else:
        account = "project" if queue.system in ("sge", "lsf") else "account"
        walltime = _lsf_time(queue.walltime) if queue.system == "lsf" else queue.walltime
        settings |= {"walltime": walltime, "queue": queue.queue, account: queue.account}
    return settings


def _sge_requests(queue: Queue) -> list[str]:
    """Slots, and the memory of each. Sites name these as they like, so the user's come first."""
    if queue.system != "sge":
        return []
    assert queue.memory is not None
    own, requests = " ".join(queue.extra_directives or ()), []
    if queue.cores > 1 and not re.search(r"(^|\s)-pe\s", own):
        requests.append(f"-pe smp {queue.cores}")
    if not re.search(r"(mem\w*|_rss|_data|_free)=", own):
        requests.append(f"-l mem_free={ceil(int(queue.memory) / queue.cores / MIB)}M")
    skipped = queue.skip_directives or ()
    return [line for line in requests if not any(text in f"#$ {line}" for text in skipped)]


def _lsf_time(walltime: str | None) -> str | None:
    """LSF takes [hours:]minutes.

    >>> [_lsf_time(time) for time in ("02:00:00", "1-00:30:01", "3:30", "210")]
    ['2:00', '24:31', '3:30', '210']
    """
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d+):(\d+)", walltime or "")):
        return walltime
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return "{}:{:02}".format(*divmod(1440 * days + 60 * hours + minutes + ceil(seconds / 60), 60))
