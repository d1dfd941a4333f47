"""Workers as jobs of SLURM, PBS, SGE or LSF, through dask-jobqueue."""

import logging
import shlex
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import dask.config
from distributed import Client, Scheduler, Security, SpecCluster

from cocadask.errors import InputError
from cocadask.options.queue import Queue
from cocadask.runtime.job_scripts import job_class, new_job
from cocadask.runtime.queue_jobs import QueueJobs


@contextmanager
def queue_client(
    queue: Queue, shared: Path | None, dashboard: dict[str, Any]
) -> Iterator[tuple[Client, QueueJobs]]:
    """A scheduler and its jobs, whose certificate and logs are in the folder `shared`."""
    job_class(queue)  # A missing package is reported before anything starts.
    where = {"interface": queue.interface or _configured(queue, "interface")}
    if queue.system == "local":
        where = {"host": "127.0.0.1"}
    with ExitStack() as stack:
        secure: dict[str, Any] = {}
        if queue.tls:
            # Only its owner can open this folder.
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="tls-", dir=shared))
            secure = {"security": _certificate(Path(folder)), "protocol": "tls://"}
        scheduler = {"cls": Scheduler, "options": {"port": 0, **where, **dashboard, **secure}}
        cluster = stack.enter_context(
            SpecCluster(
                scheduler=scheduler, security=secure.get("security"), silence_logs=logging.CRITICAL
            )
        )
        client = stack.enter_context(Client(cluster, set_as_default=False))
        logs = _configured(queue, "log-directory") or _fresh_logs(shared)
        job = partial(new_job, queue, cluster.scheduler_address, log_directory=logs, **secure)
        jobs = QueueJobs(client, queue, job, logs)
        stack.callback(jobs.close)
        jobs.start()
        yield client, jobs


def _configured(queue: Queue, key: str) -> Any:
    return dask.config.get(f"jobqueue.{queue.system}.{key}", None)


def _fresh_logs(shared: Path | None) -> str | None:
    """A folder for this run's logs, if a directive can name it: those know no quoting."""
    logs = shared and str(shared.absolute() / "logs")
    if not logs or shlex.quote(logs) != logs or "%" in logs:
        return None
    shutil.rmtree(logs, ignore_errors=True)
    return logs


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
