"""Workers as jobs of SLURM, PBS, SGE or LSF, through dask-jobqueue."""

import logging
import shlex
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from distributed import Client, Security
from distributed.core import Status

from cocadask.errors import InputError, JobError
from cocadask.options.queue import Queue


def job_script(queue: Queue) -> str:
    """The script that each job would run. Nothing is started."""
    job = _cluster_class(queue).job_cls("SCHEDULER_ADDRESS", name="WORKER", **_job_settings(queue))
    return str(job.job_script())


@contextmanager
def queue_client(queue: Queue, shared: Path | None) -> Iterator[Client]:
    """Submit the jobs, and cancel them at the end. Workers read their certificate in `shared`."""
    kind = _cluster_class(queue)
    scheduler: dict[str, Any] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    if queue.system == "local":
        scheduler["host"] = "127.0.0.1"
    with ExitStack() as stack:
        secure = {}
        if queue.tls:
            # Only its owner can open this folder.
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="tls-", dir=shared))
            secure = {"security": _certificate(Path(folder))}
        outcomes: SimpleQueue[Exception | None] = SimpleQueue()
        cluster = stack.enter_context(
            kind(
                job_cls=_reporting(kind.job_cls, outcomes),
                scheduler_options=scheduler,
                silence_logs=logging.CRITICAL,
                **secure,
                **_job_settings(queue),
            )
        )
        cluster.scale(jobs=queue.jobs)
        if errors := [error for _ in range(queue.jobs) if (error := outcomes.get())]:
            said = str(errors[0]).rpartition("stderr:")[2]
            raise JobError(
                f"Submitting a job to {queue.system} failed: {' '.join(said.split())}. "
                "See the script with --dry-run, and adjust the cluster section."
            ) from errors[0]
        yield stack.enter_context(Client(cluster, set_as_default=False))


def _reporting(job_class: Any, outcomes: "SimpleQueue[Exception | None]") -> Any:
    """Jobs that tell how their submission went. Dask only logs a refusal, and then waits."""

    async def start(self: Any) -> None:
        try:
            await job_class.start(self)
        except Exception as error:
            self.status = Status.failed
            outcomes.put(error)
        else:
            outcomes.put(None)

    return type(job_class.__name__, (job_class,), {"start": start})


def _cluster_class(queue: Queue) -> Any:
    assert queue.system is not None
    try:
        module = import_module(f"dask_jobqueue.{queue.system}")
    except ImportError as error:
        raise InputError(
            "A cluster section needs more packages. Install cocadask[jobqueue]."
        ) from error
    return getattr(
        module, "LocalCluster" if queue.system == "local" else f"{queue.system.upper()}Cluster"
    )


def _job_settings(queue: Queue) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "job_name": "cocadask",
        "cores": queue.cores,
        "processes": queue.cores,
        "memory": f"{queue.memory}B",
        "interface": queue.interface,
        "python": shlex.quote(sys.executable),
        "job_extra_directives": list(queue.extra_directives or ()),
        "job_directives_skip": list(queue.skip_directives or ()),
        "job_script_prologue": list(queue.prologue or ()),
        "worker_extra_args": ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    }
    if queue.system == "local":
        settings["worker_extra_args"] += ["--host", "127.0.0.1"]
    else:
        account = "project" if queue.system in ("sge", "lsf") else "account"
        settings |= {"walltime": queue.walltime, "queue": queue.queue, account: queue.account}
    return settings


def _certificate(folder: Path) -> Security:
    """A certificate for this run alone, in files that the client, scheduler and workers share."""
    if shlex.quote(str(folder)) != str(folder):  # dask-jobqueue writes it into the script as it is.
        raise InputError(
            f"The path {folder.parent} has spaces or shell characters, which a job script would "
            "misread. Choose a plainer output path."
        )
    made = Security.temporary()
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    certificate.write_text(made.tls_ca_file)
    key.write_text(made.tls_client_key)
    files = {"tls_ca_file": str(certificate)}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_cert": str(certificate), f"tls_{role}_key": str(key)}
    return Security(require_encryption=True, **files)
