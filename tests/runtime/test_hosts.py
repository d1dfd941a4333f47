"""Jobs on three worker hosts, in the network namespaces that `make hosts` makes.

The tests, the scheduler and the S3 server are on `head`, and each command runs on `client`.
"""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import s3fs
import zarr
from distributed import Client
from support import COMMAND, assert_same_bits, planted, run

from cocadask import open_dataset

pytestmark = pytest.mark.skipif(
    not os.environ.get("COCADASK_TEST_HOSTS"), reason="needs root, and the hosts of `make hosts`"
)

HOSTS = Path(__file__).parents[2] / ".ci" / "hosts"
DASK = [sys.executable, "-m", "dask"]
WORKERS = ("worker1", "worker2", "worker3")
S3_PORT = 9000
JOBS = {
    "fit": ["fit", "--components", 3, "--sparsity", 20, "--deflation", "schur"],
    "programs": ["programs", "--within", "study", "--components", 3, "--matrix", "stored"],
}


def hosts(*arguments):
    return subprocess.check_output([HOSTS, *map(str, arguments)], text=True).strip()


def await_port(process, port):
    deadline = time.monotonic() + 120
    while True:
        with socket.socket() as probe:
            if probe.connect_ex((hosts("address", "head"), port)) == 0:
                return
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Three simulated studies, in a folder that every host sees."""
    path = tmp_path_factory.mktemp("shared") / "data.zarr"
    values, group = planted(600, 1200, sizes=(30, 25, 20)), zarr.open_group(path, mode="w")
    study = np.arange(600) // 200 + 1
    names = "sample", "gene"
    shifted = values + np.random.default_rng(1).normal(size=(4, 1200))[study]
    group.create_array("expression", data=shifted, chunks=(600, 100), dimension_names=names)
    group.create_array("study", data=study, dimension_names=names[:1])
    return path


@pytest.fixture(scope="module", params=JOBS)
def job(request, data):
    """A command's arguments, and its result on one machine."""
    arguments, output = JOBS[request.param], data.with_name(f"{request.param}.zarr")
    run(*arguments, data, "-o", output)
    expected = open_dataset(output).load(scheduler="synchronous")
    return SimpleNamespace(arguments=arguments, expected=expected)


@pytest.fixture
def bucket(start, data, monkeypatch):
    """A mock of S3 whose bucket `study` holds the data. Processes that start later can reach it."""
    head = hosts("address", "head")
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://{head}:{S3_PORT}",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": head,
    }.items():
        monkeypatch.setenv(name, value)
    command = sys.executable, "-m", "moto.server", "-H", head, "-p", S3_PORT
    await_port(start(*command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL), S3_PORT)
    files = s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)
    files.mkdir("study")
    files.put(str(data), "study/data.zarr", recursive=True)
    return files


class Site:
    """A scheduler, and a worker on each of three hosts."""

    def __init__(self, start, folder):
        self._start, self.folder, self.addresses, self._pids = start, folder, {}, {}
        self.scheduler = f"tcp://{hosts('address', 'head')}:8786"
        await_port(self._dask("head", "scheduler", "--port", 8786), 8786)
        for host in WORKERS:
            flags = "--no-nanny", "--nthreads", 1, "--memory-limit", "1GiB", "--worker-port", 8790
            self._pids[host] = self._dask(host, "worker", self.scheduler, *flags).pid
            self.addresses[host] = f"tcp://{hosts('address', host)}:8790"
        with Client(self.scheduler) as client:
            client.wait_for_workers(len(WORKERS), timeout=120)

    def _dask(self, host, *arguments):
        own = "--host", hosts("address", host), "--no-dashboard"
        with (self.folder / f"{host}.log").open("w") as log:
            command = *DASK, *arguments, *own, "--dashboard-address", "127.0.0.1:0"
            return self._start(HOSTS, "run", host, *command, stdout=log, stderr=log)

    def hide(self, folder, host):
        """Let a host's worker see an empty folder there, as when a mount is lost."""
        inside = "nsenter", "--mount", "--target", str(self._pids[host])
        subprocess.run([*inside, "mount", "-t", "tmpfs", "none", folder], check=True)

    def run(self, job, source, output, fault=None):
        """The log of a job, which meets the fault once its features are ranked."""
        command = *COMMAND, *job.arguments, source, "-o", output, "--scheduler", self.scheduler
        before = {host: int(hosts("received", host)) for host in ("client", *WORKERS)}
        process, log = self._start(HOSTS, "run", "client", "timeout", 600, *command), ""
        for line in process.stderr:
            log += line
            if fault and line.startswith("rank: ") and line.endswith(" s\n"):
                fault()
                fault = None
        received = {host: int(hosts("received", host)) - count for host, count in before.items()}
        print(log, "Bytes received:", received)
        assert (process.wait(), fault) == (0, None)
        return log

    def connected(self):
        with Client(self.scheduler) as client:
            return set(client.nthreads())


@pytest.fixture
def site(start, tmp_path):
    for host in WORKERS:
        hosts("heal", host)
    return Site(start, tmp_path)


def assert_as_local(job, output):
    result = open_dataset(output).load(scheduler="synchronous")
    assert_same_bits(result, job.expected)
    return result


def downloaded(bucket, folder):
    bucket.get("study/out.zarr", str(folder / "out.zarr"), recursive=True)
    return folder / "out.zarr"


def test_with_a_shared_folder(job, data, site, tmp_path):
    assert "worker" not in site.run(job, data, tmp_path / "out.zarr")
    (kind,) = assert_as_local(job, tmp_path / "out.zarr").provenance["workers"]
    assert kind["count"] == len(WORKERS)


def test_on_s3_alone(job, bucket, site, tmp_path):
    for host in WORKERS:
        site.hide(tmp_path.parent, host)
    assert "worker" not in site.run(job, "s3://study/data.zarr", "s3://study/out.zarr")
    assert_as_local(job, downloaded(bucket, tmp_path))


def test_with_a_worker_that_is_cut_off(job, data, site, tmp_path):
    log = site.run(job, data, tmp_path / "out.zarr", lambda: hosts("cut", "worker2"))
    assert_as_local(job, tmp_path / "out.zarr")
    lost = site.addresses["worker2"]
    # If it was just handing in a result, the scheduler is the first to give it up.
    assert f"The worker {lost} stalled" in log or lost not in site.connected()


def test_with_a_worker_that_loses_the_shared_folder(job, data, site, tmp_path):
    log = site.run(job, data, tmp_path / "out.zarr", lambda: site.hide(tmp_path.parent, "worker2"))
    assert_as_local(job, tmp_path / "out.zarr")
    assert f"{site.addresses['worker2']} (JobError: A task on" in log


@pytest.mark.parametrize("when", ["before the job", "during the job"])
def test_with_a_worker_whose_packets_to_s3_are_dropped(job, bucket, site, tmp_path, when):
    def cut():
        hosts("cut", "worker2", S3_PORT)

    if when == "before the job":
        cut()
    fault = cut if when == "during the job" else None
    log = site.run(job, "s3://study/data.zarr", "s3://study/out.zarr", fault)
    assert_as_local(job, downloaded(bucket, tmp_path))
    (warning,) = (line for line in log.splitlines() if "Warning: The worker" in line)
    assert site.addresses["worker2"] in warning
    assert site.connected() == set(site.addresses.values())
