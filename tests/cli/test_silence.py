"""No step of a command is silent for long."""

import json
import logging
import time

import pytest
import zarr
from support import frame, planted, run

from cocadask.cli import logs
from cocadask.jobs.request import Request
from cocadask.planning.budget import Budget
from cocadask.runtime import job
from cocadask.runtime.executor import Serial
from cocadask.runtime.subjobs import run_subjobs


@pytest.fixture
def slow(monkeypatch):
    """Make the longest silence short, and a function of the source take longer than that."""

    def slow_down(owner, name):
        function = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: time.sleep(0.3) or function(*a, **k))

    monkeypatch.setattr(logs, "_LONGEST_SILENCE", 0.1)
    return slow_down


def test_a_long_step_is_named_by_its_stage(slow, tmp_path):
    frame(planted()).T.to_csv(tmp_path / "x.csv")
    slow(job.Stage, "once")
    command = "fit", tmp_path / "x.csv", "-o", tmp_path / "out", "--components", 2
    lines = list(map(json.loads, run(*command, "--log-format", "json").stderr.splitlines()))
    passing = " ".join(line["message"] for line in lines if "Still running" in line["message"])
    assert " s (ingest)" in passing
    assert " s (solve: 1 of 2)" in passing
    assert lines[-1]["outcome"] == "success"


def test_time_outside_any_stage_is_not_silent_either(slow, tmp_path):
    frame(planted()).T.to_csv(tmp_path / "x.csv")
    slow(Request, "status_at")
    slow_start = run("ingest", tmp_path / "x.csv", "-o", tmp_path / "out").stderr.splitlines()[0]
    assert slow_start.startswith("Still running after")
    assert slow_start.endswith(" s")


def test_a_short_job_says_nothing_of_it(tmp_path):
    zarr.save_array(tmp_path / "x", planted())
    log = run("fit", tmp_path / "x", "-o", tmp_path / "out").stderr
    assert "Still" not in log
    assert "begins" not in log


def test_a_fit_within_a_stage_reports_its_progress(tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "cocadask")
    whole = job.Job(Serial(Budget(2**30, 1)), tmp_path)

    def fit(part, _):
        with part.stage("correlate") as stage:
            return stage.map(lambda _: {}, range(3))[0]

    run_subjobs(whole, "noise", [], fit, [0], None)
    assert "noise 1 of 1, correlate: 2 of 3" in caplog.messages
