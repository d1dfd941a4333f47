"""One of two real workers fails, stalls, or computes with another BLAS."""

import logging
import os
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from distributed import get_worker
from support import planted
from threadpoolctl import threadpool_info

import cocadask
from cocadask.runtime import cluster, tasks, workers
from cocadask.runtime.cluster import Cluster
from cocadask.runtime.workers import Workers
from cocadask.store.provenance import Arithmetic, arithmetic


@pytest.fixture
def pair(client, caplog):
    """The addresses of the worker that is to be faulty, and of the sound one."""
    caplog.set_level(logging.INFO, "cocadask")
    return sorted(client.nthreads())


def warned(caplog):
    return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]


def failing_at(address):
    def square(item):
        if get_worker().address == address:
            raise PermissionError("Denied at https://me:secret@store/bucket")
        time.sleep(0.01)
        return item**2

    return square


def where(executor, count=12):
    return set(executor.map(lambda _: time.sleep(0.02) or get_worker().address, range(count)))


def test_a_worker_that_keeps_failing_is_named_and_gets_no_tasks_for_a_while(
    client, pair, caplog, monkeypatch
):
    executor = Cluster(client, wait=30)
    assert executor.map(failing_at(pair[0]), range(60)) == [n**2 for n in range(60)]
    (warning,) = warned(caplog)
    assert f"{pair[0]} keeps failing (PermissionError: Denied at https://store/bucket)" in warning
    assert "secret" not in caplog.text
    assert where(executor) == {pair[1]}

    later = time.monotonic() + 60 * workers.ASIDE_MINUTES
    monkeypatch.setattr(workers, "time", type("Clock", (), {"monotonic": lambda: later}))
    assert where(executor) == set(pair)


def test_a_task_that_fails_everywhere_is_the_one_to_blame(client, pair, caplog):
    executor = Cluster(client, wait=30)
    with pytest.raises(ZeroDivisionError, match="This happened on the worker tcp://127"):
        executor.map(lambda item: 1 / item, [0] * 20)
    assert not warned(caplog)
    assert where(executor) == set(pair)


def test_a_passing_error_sets_no_worker_aside(client, pair, caplog, tmp_path):
    def fail_once(item):
        if item == 5 and not (tmp_path / "failed").exists():
            (tmp_path / "failed").touch()
            raise TimeoutError("Slow down")
        return item

    assert Cluster(client, wait=30).map(fail_once, range(9)) == list(range(9))
    assert "A task failed on the worker tcp://" in caplog.text
    assert not warned(caplog)


def test_what_a_failing_worker_should_hold_is_loaded_by_another(client, pair):
    executor = Cluster(client, wait=30)
    held = executor.hold(failing_at(pair[0]), range(8))
    for _ in range(2):
        assert executor.map(np.sqrt, held) == list(range(8))


@pytest.mark.parametrize("is_held", [False, True])
def test_a_worker_that_stalls_is_overtaken(client, pair, caplog, monkeypatch, tmp_path, is_held):
    def hang(item):
        deadline = time.monotonic() + 60
        while get_worker().address == pair[0] and not (tmp_path / "over").exists():
            assert time.monotonic() < deadline
            time.sleep(0.2)
        return -item

    monkeypatch.setattr(tasks, "STALL_SECONDS", 2)
    executor = Cluster(client, wait=30)
    try:
        if is_held:
            assert executor.map(abs, executor.hold(hang, range(6))) == list(range(6))
        else:
            assert executor.map(hang, range(6)) == [-n for n in range(6)]
        (warning,) = warned(caplog)
        assert f"{pair[0]} stalled" in warning
        assert where(executor) == {pair[1]}
    finally:
        (tmp_path / "over").touch()


def test_a_long_task_is_not_taken_for_a_stall(client, pair, monkeypatch, tmp_path):
    def compute(_):
        (tmp_path / str(os.getpid())).touch()
        deadline = time.monotonic() + 5
        while time.monotonic() < deadline:
            np.sort(np.arange(10**5))

    monkeypatch.setattr(tasks, "STALL_SECONDS", 3)
    Cluster(client, wait=30).map(compute, [0])
    assert len(list(tmp_path.iterdir())) == 1


def test_a_worker_whose_storage_hangs_does_not_hold_up_the_checks(
    client, pair, caplog, monkeypatch
):
    pid = client.run(os.getpid)[pair[0]]

    class Hanging:
        def exists(self):
            time.sleep(3 if os.getpid() == pid else 0)
            return True

    monkeypatch.setattr(cluster, "STALL_SECONDS", 1)
    executor = Cluster(client, wait=30)
    executor.check_visible(Hanging(), Path.cwd())
    (warning,) = warned(caplog)
    assert f"{pair[0]} cannot reach" in warning
    assert "no answer in 1 s" in warning
    assert where(executor) == {pair[1]}


def test_tasks_move_on_when_the_only_workers_that_they_may_use_have_gone(client, pair, monkeypatch):
    choices = iter([frozenset({"tcp://127.0.0.1:1"})])
    monkeypatch.setattr(Workers, "allowed", lambda *_: next(choices, None))
    present = partial(dict, client.scheduler_info(n_workers=-1)["workers"])
    outcomes = tasks.Tasks(client, Workers(present), abs, [-1, -2]).outcomes(2)
    assert {number: outcome.value for number, outcome in outcomes} == {0: 1, 1: 2}


def test_a_task_is_tried_again_on_another_host_and_the_last_worker_is_still_used():
    a1, a2, b, c = "tcp://a:1", "tcp://a:2", "tcp://b:1", "tcp://c:1"
    present = dict.fromkeys([a1, a2, b, c])
    known = Workers(lambda: present)
    assert known.allowed() is None
    assert known.allowed([a1]) == {b, c}
    known.failed(b, OSError())
    assert known.allowed([a1]) == {c}
    known.set_aside(c, "fails")
    assert (known.allowed([a1]), known.allowed()) == ({a2}, {a1, a2, b})
    present = {c: None}
    assert known.allowed([c]) is None


def test_the_run_record_has_the_arithmetic_of_client_and_workers(client, pair, caplog):
    record = cocadask.fit(planted(200, 300), 1, 5).provenance
    (kind,) = record["workers"]
    assert (kind["blas"], kind["kernels"]) == (record["blas"], record["kernels"])
    for library in threadpool_info():
        if "numpy" in library["filepath"] and library["internal_api"] == "openblas":
            assert record["blas"] == f"openblas {library['version']} {library['architecture']}"
    assert not warned(caplog)
    assert cocadask.fit(planted(), 1, 5, threads=1).provenance["workers"] == []


def test_each_other_kind_of_worker_gets_one_warning(caplog):
    ours, known = arithmetic(), Workers(dict)
    old, slow = Arithmetic("openblas 0.1 Old", ours.kernels), Arithmetic(ours.blas, "slow")
    for worker, used in [("a", ours), ("b", old), ("c", old), ("b", old), ("d", slow)]:
        known.succeeded(worker, used)
    first, second = warned(caplog)
    assert f"b computes with openblas 0.1 Old, and the client with {ours.blas}" in first
    assert "d has the kernels 'slow'" in second
    assert {"blas": old.blas, "kernels": old.kernels, "count": 2} in known.record()
