"""What a job asks of its workers, and what comes back from them."""

import logging
import os
import signal
import threading
import time
import warnings
from contextlib import nullcontext
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from scipy.sparse import csr_array
from support import assert_same_bits, planted

import cocadask
from cocadask.options.queue import Queue
from cocadask.options.resources import Resources
from cocadask.planning.budget import Budget
from cocadask.runtime import queue_jobs, relay, waiting
from cocadask.runtime.cluster import Cluster
from cocadask.runtime.connect import connect

X = planted(150, 300, sizes=(9, 9, 9))


def on_threads(function, *arguments, **options):
    return function(*arguments, threads=1, **options)


def with_tissues(values):
    tissue = "sample", np.resize(["liver", "lung"], len(values))
    return xr.DataArray(values, dims=("sample", "feature"), coords={"tissue": tissue})


@pytest.fixture
def submissions(monkeypatch):
    made, submit = [], Client.map
    monkeypatch.setattr(Client, "map", lambda *a, **k: made.append(a[1]) or submit(*a, **k))
    return made


@pytest.fixture
def private_folder(tmp_path, monkeypatch):
    """Work files go to a relative path, which leads somewhere only in this process."""
    monkeypatch.chdir(tmp_path)
    (folder := Path("private")).mkdir()
    for module in ("jobs.runner", "api.matrices"):
        monkeypatch.setattr(f"cocadask.{module}.temporary_folder", lambda *_: nullcontext(folder))
    return folder


@pytest.mark.parametrize(("matrix", "most"), [("auto", 40), ("stored", 91)])
def test_a_fit_makes_few_submissions(client, submissions, matrix, most):
    values = planted(2000, 1000, sizes=(50,) * 5)
    result = cocadask.fit(values, 5, 50, matrix=matrix)
    assert 0 < len(submissions) <= most
    assert ("one worker" if matrix == "auto" else "in panels") in result.provenance["operator"]
    assert_same_bits(result, on_threads(cocadask.fit, values, 5, 50))


def test_a_solver_whose_worker_forgets_it_catches_up(client, monkeypatch):
    def load_for_each_call(self, function, items):
        return [function(item) for item in items]  # So each task gets a copy that has done nothing.

    monkeypatch.setattr(Cluster, "hold", load_for_each_call)
    assert_same_bits(cocadask.fit(X, 3, 9), on_threads(cocadask.fit, X, 3, 9))
    assert_same_bits(cocadask.programs(X), on_threads(cocadask.programs, X))


@pytest.mark.parametrize(
    ("function", "wrap", "options"),
    [
        (cocadask.fit, np.asarray, {"sparsity": 9, "matrix": "free"}),
        (cocadask.fit, with_tissues, {"remove_batch": "sva", "protect": "tissue", "surrogates": 1}),
        (cocadask.fit, csr_array, {"sparsity": 9}),
        (cocadask.programs, lambda x: da.from_array(x, (50, 100)).persist(), {}),
    ],
)
@pytest.mark.filterwarnings("ignore::cocadask.DataWarning")
def test_workers_need_not_see_the_clients_files(client, private_folder, function, wrap, options):
    result = function(wrap(X), n_components=2, **options)
    assert list(private_folder.glob("rank/*/c/*/*"))
    assert not any(client.run(private_folder.exists).values())
    here = with_tissues(X) if wrap is with_tissues else X
    assert_same_bits(result, on_threads(function, here, n_components=2, **options))


def test_a_stored_result_needs_no_shared_folder_and_is_resumed(client, tmp_path, monkeypatch):
    monkeypatch.setattr(Cluster, "_blind_to", lambda *_: ["a worker"])
    with monkeypatch.context() as patch:
        patch.setattr("cocadask.analysis.scoring.score_samples", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            cocadask.fit(X, 2, 9, output=tmp_path / "out")
    result = cocadask.fit(X, 2, 9, output=tmp_path / "out")
    assert {s["stage"]: s["reused"] for s in result.provenance["stages"]}["solve"] == 2
    assert not result.chunks  # Or Dask would have the workers read it.
    assert_same_bits(result, on_threads(cocadask.fit, X, 2, 9))


def test_sparse_pca_needs_no_shared_folder_either(client, private_folder):
    R = np.corrcoef(X.T)
    R = (R + R.T) / 2
    assert_same_bits(cocadask.sparse_pca(da.from_array(R, 100), 2, 9), cocadask.sparse_pca(R, 2, 9))


def test_the_relay_reports_absent_files_and_serves_only_its_folder(client, private_folder):
    Path("other").touch()
    executor = Cluster(client, wait=30)
    with relay.relayed(client, private_folder, 30) as folder:
        assert executor.map(lambda path: path.exists(), [folder / "absent"]) == [False]
        with pytest.raises(PermissionError, match="Not a work file"):
            executor.map(lambda path: (path / "../other").exists(), [folder])


@pytest.mark.slow
def test_an_adaptive_cluster_starts_a_worker_for_the_job():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with LocalCluster(n_workers=0, processes=False, threads_per_worker=1, **loopback) as cluster:
        adaptive = cluster.adapt(minimum=0, maximum=1, interval="50ms")
        with Client(cluster):
            result = cocadask.fit(X, 1, 9, wait=60)
        adaptive.stop()
    assert_same_bits(result, on_threads(cocadask.fit, X, 1, 9))


def test_warnings_arrive_from_workers_every_time(client):
    executor = Cluster(client, wait=30)
    for _ in range(3):  # More often than there are workers.
        with pytest.warns(RuntimeWarning, match="divide by zero"):
            assert executor.map(np.log, [0.0]) == [-np.inf]
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="doubt"):
        executor.map(warnings.warn, ["doubt"])
    with pytest.warns(cocadask.DataWarning, match="1 constant feature given NaN"):
        cocadask.spearman(np.c_[X[:, :3], np.ones(len(X))])


def test_a_job_says_which_worker_it_waits_for(client, monkeypatch, caplog):
    monkeypatch.setattr(waiting, "FIRST_SECONDS", 0.2)
    caplog.set_level(logging.INFO, "cocadask")
    executor = Cluster(client, 30, Budget(2**30, 1, 2))
    address, pid = client.run(os.getpid).popitem()

    def thaw_once_named():
        deadline = time.monotonic() + 30
        while address not in caplog.text.partition("No heartbeat")[2]:
            if time.monotonic() > deadline:
                break
            time.sleep(0.02)
        os.kill(pid, signal.SIGCONT)

    os.kill(pid, signal.SIGSTOP)
    threading.Thread(target=thaw_once_named).start()
    assert executor.map(abs, [-1] * 8) == [1] * 8
    assert "for the tasks 'abs'. The cluster is running" in caplog.text
    assert address in caplog.text.partition("No heartbeat")[2]


@pytest.mark.slow
def test_ended_jobs_are_replaced_for_as_long_as_tasks_get_done(monkeypatch, tmp_path):
    monkeypatch.setattr(queue_jobs, "GONE_SECONDS", 0.4)
    monkeypatch.setattr(queue_jobs, "_FRUITLESS", 2)
    with connect(Resources(wait=30), Queue(system="local", memory="1GiB"), tmp_path) as executor:
        # A worker's parent is the process of its job.
        (first,) = executor.map(lambda _: time.sleep(0.2) or os.getppid(), [0])
        os.kill(first, signal.SIGKILL)
        assert executor.map(lambda _: time.sleep(0.5) or os.getppid(), [0]) != [first]

        monkeypatch.setattr(queue_jobs, "_FRUITLESS", 1)
        # A job that ends while the client has no task for it does not count against the next.
        os.kill(*executor.map(lambda _: os.getppid(), [0]), signal.SIGKILL)
        while not executor._jobs._trouble:
            time.sleep(0.02)
        assert executor.map(abs, [-1]) == [1]
        executor._wait = 2
        with pytest.raises(cocadask.JobError, match="Jobs keep ending before a task does"):
            executor.map(lambda _: os.kill(os.getppid(), signal.SIGKILL) or time.sleep(60), [0])
