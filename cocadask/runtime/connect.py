"""From the resources that were asked for to an executor."""

from __future__ import annotations

import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cocadask.errors import InputError, JobError
from cocadask.options.queue import Queue
from cocadask.options.resources import Resources
from cocadask.planning.budget import Budget
from cocadask.runtime.allocation import allocated_cpus, allocated_memory
from cocadask.runtime.executor import Executor, Threads

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("cocadask")

_CONNECT_SECONDS = 30

# For a cluster that lives only as long as the job, whose client shares the workers' cores.
_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    # A worker gets a task only when it is free, so the last large ones do not queue on one.
    "distributed.scheduler.worker-saturation": 1.0,
    # Dask's default has every large temporary array mapped afresh, a page fault at a time.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**26,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}


def active_client() -> Client | None:
    """The caller's `distributed.Client`. There is none unless they have imported the package."""
    if "distributed" not in sys.modules:
        return None
    from distributed import default_client

    try:
        client: Client = default_client()
    except ValueError:
        return None
    return client


def local_budget(resources: Resources) -> Budget:
    """The budget of a job that runs on this machine, known without starting anything."""
    memory = allocated_memory() if resources.memory is None else int(resources.memory)
    if resources.workers:
        return Budget(memory, 1, resources.workers)
    return Budget(memory, resources.threads or allocated_cpus())


def queue_budget(resources: Resources, queue: Queue) -> Budget:
    """The budget once all jobs have started, which the first stages need not wait for."""
    assert queue.memory is not None
    each = int(queue.memory) // queue.cores
    return Budget(min(each, int(resources.memory or each)), 1, queue.jobs * queue.cores, False)


@contextmanager
def connect(
    resources: Resources, queue: Queue | None = None, shared: Path | None = None
) -> Iterator[Executor]:
    """An executor for the job. Whatever this starts, it also stops.

    Workers that a `queue` starts need a folder that is `shared` with this machine.
    """
    client = None if resources.threads else active_client()
    if resources.dashboard and not (resources.workers or queue):
        raise InputError(
            f"{resources.named('dashboard')} is for a cluster that the job starts. "
            "Add --workers or a cluster section, or leave it out."
        )
    if not (resources.workers or resources.scheduler or queue or client):
        yield Threads(local_budget(resources))
        return

    from cocadask.runtime.cluster import Cluster

    budget, jobs = None, None
    with ExitStack() as stack:
        if queue is not None:
            from cocadask.runtime.queue import queue_client

            budget = queue_budget(resources, queue)
            client, jobs = stack.enter_context(queue_client(queue, shared, _dashboard(resources)))
        elif resources.workers:
            budget = local_budget(resources)
            client = _local_client(stack, resources.workers, _dashboard(resources))
        elif resources.scheduler:
            client = stack.enter_context(_remote_client(resources.scheduler, resources.wait))
        assert client is not None
        if resources.dashboard:
            log.info("The dashboard is at %s", _dashboard_link(client, resources))
        cluster = Cluster(client, resources.wait, budget, jobs)
        if budget is None and resources.memory is not None:
            cluster.budget = replace(cluster.budget, memory=int(resources.memory))
        yield cluster


def _dashboard(resources: Resources) -> dict[str, Any]:
    """Settings of a scheduler. Without an address its web server listens on every interface."""
    if resources.dashboard and not find_spec("bokeh"):
        raise InputError("The dashboard needs more packages. Install cocadask[dashboard].")
    address = resources.dashboard or "127.0.0.1:0"
    return {"dashboard_address": address, "dashboard": bool(resources.dashboard)}


def _dashboard_link(client: Client, resources: Resources) -> str:
    """Dask takes another port if the one that was asked for is in use."""
    host = str(resources.dashboard).rpartition(":")[0]
    return f"http://{host}:{client.scheduler_info()['services']['dashboard']}/status"


def _local_client(stack: ExitStack, n_workers: int, dashboard: dict[str, Any]) -> Client:
    import dask.config
    from distributed import Client, LocalCluster

    stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
    with _interrupts_held():
        cluster = LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            memory_limit=0,  # The plan keeps the bound. Spilling would only copy what is on disk.
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=dashboard["dashboard_address"],
            scheduler_kwargs=dashboard,
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(cluster)
    client: Client = stack.enter_context(Client(cluster, set_as_default=False))
    return client


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Processes started here never see Ctrl-C, which a terminal sends to all. We stop them."""
    from multiprocessing import resource_tracker

    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Starting it lifts the mask again.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _remote_client(scheduler: str, wait: int) -> Client:
    from distributed import Client

    is_file = "://" not in scheduler and (":" not in scheduler or Path(scheduler).is_file())
    if is_file and not Path(scheduler).is_file():
        raise InputError(
            f"{scheduler} is neither a scheduler file nor an address such as tcp://host:8786. "
            "Check it, and that the scheduler has started."
        )
    where = {"scheduler_file" if is_file else "address": scheduler}
    try:
        return Client(**where, timeout=min(wait, _CONNECT_SECONDS), set_as_default=False)
    except OSError as error:
        raise JobError(
            f"No Dask scheduler answered at {scheduler}. Check that it is running, and for a "
            "tls:// address, the certificates in Dask's configuration."
        ) from error
    except (ValueError, TypeError, KeyError, RuntimeError) as error:
        raise InputError(
            f"Cannot use the scheduler {scheduler}: {error}. Give an address such as "
            "tcp://host:8786, and for tls:// set the certificates in Dask's configuration."
        ) from error
