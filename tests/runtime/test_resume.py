"""Real processes that are killed, stopped, repeated and starved."""

import json
import os
import resource
import shutil
import signal
import time

import psutil
import pytest
import zarr
from support import assert_same_bits, run, run_process

from cocadask import fit, open_dataset

SMALL = ["--memory", "228MiB", "--threads", "1"]


def stages(output):
    return {stage["stage"]: stage for stage in open_dataset(output).provenance["stages"]}


def kill(process):
    process.kill()
    assert process.wait() == -signal.SIGKILL


def test_killed_in_every_stage_it_continues_to_the_same_bits(study, start_job, tmp_path):
    output = tmp_path / "out.zarr"
    for stage in ("relayout", "rank", "correlate", "solve"):
        kill(start_job(stage, output, *study.arguments, *SMALL))
        assert "is incomplete" in run("inspect", output, code=2).stderr
    run(*study.arguments, "-o", output, "--threads", 2)  # With other resources.
    assert_same_bits(open_dataset(output), study.expected)
    record = stages(output)
    assert all(record[s]["reused"] == record[s]["blocks"] > 1 for s in ("rank", "correlate"))
    assert 1 <= record["solve"]["reused"] < 4
    assert [path.name for path in tmp_path.iterdir()] == ["out.zarr"]


def test_with_less_memory_a_stage_is_cut_anew(study, start_job, tmp_path):
    kill(
        start_job(
            "correlate", tmp_path / "out", *study.arguments, "--threads", 1, "--memory", "318MiB"
        )
    )
    run(*study.arguments, "-o", tmp_path / "out", "--memory", "198MiB")
    assert_same_bits(open_dataset(tmp_path / "out"), study.expected)


def test_a_finished_job_does_nothing_until_input_or_options_change(tmp_path, study):
    source = zarr.create_array(tmp_path / "x", data=study.values[:50, :30])
    command = "fit", tmp_path / "x", "-o", tmp_path / "out"
    first = run(*command)
    files = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    again = run(*command, "--threads", 1)
    assert (again.stdout, "is up to date" in again.stderr) == (first.stdout, True)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == files

    assert "--force" in run(*command, "--sparsity", 3, code=2).stderr
    source[0, 0] += 1
    assert "--force" in run(*command, code=2).stderr


def test_blocks_of_other_input_or_options_are_never_mixed_in(study, start_job, tmp_path):
    shutil.copytree(study.arguments[1], tmp_path / "x")
    output = tmp_path / "out"
    kill(start_job("solve", output, "fit", tmp_path / "x", "--components", 9, *SMALL))
    kill(start_job("solve", output, "fit", tmp_path / "x", "--components", 9, *SMALL))
    changed = study.values.copy()
    changed[:, :40] = changed[::-1, 40:80]
    zarr.open_array(tmp_path / "x")[:] = changed
    run("fit", tmp_path / "x", "-o", output, "--sparsity", 7)
    assert_same_bits(open_dataset(output), fit(changed, 2, 7))


def test_input_that_changes_during_a_job_gives_no_result(study, start_job, tmp_path):
    shutil.copytree(study.arguments[1], tmp_path / "x")
    job = start_job("relayout", tmp_path / "out", "fit", tmp_path / "x", *SMALL)
    zarr.open_array(tmp_path / "x")[-1, -1] = 0
    assert "changed while the job was reading it" in job.communicate()[1]
    assert (job.returncode, (tmp_path / "out").exists()) == (1, False)


@pytest.mark.parametrize("ending", ["finishes", "is killed"])
def test_blocks_read_during_a_change_that_was_undone_are_not_reused(
    study, start_job, tmp_path, ending
):
    shutil.copytree(study.arguments[1], tmp_path / "x")
    arguments = "fit", tmp_path / "x", *study.arguments[2:]
    job = start_job("relayout", tmp_path / "out", *arguments, *SMALL)
    shutil.rmtree(tmp_path / "x" / "c")
    while not (tmp_path / "out.partial" / "scratch" / "rank").exists():
        time.sleep(0.002)
    if ending == "is killed":
        kill(job)
    shutil.copytree(study.arguments[1] / "c", tmp_path / "x" / "c")  # Which keeps the old times.
    assert job.wait() != 0
    run(*arguments, "-o", tmp_path / "out")
    assert_same_bits(open_dataset(tmp_path / "out"), study.expected)


@pytest.mark.parametrize(
    ("number", "flags"),
    [
        (signal.SIGTERM, SMALL),
        (signal.SIGTERM, ["--workers", 2]),
        (signal.SIGINT, ["--workers", 2]),
    ],
)
def test_a_signal_stops_the_job_and_its_workers(study, start_job, tmp_path, number, flags):
    job = start_job("rank", tmp_path / "out", *study.arguments, *flags, start_new_session=True)
    children = psutil.Process(job.pid).children(recursive=True)
    assert len(children) >= 2 * ("--workers" in flags)
    (os.killpg if number == signal.SIGINT else os.kill)(job.pid, number)  # As a terminal does.
    _, errors = job.communicate(timeout=60)
    assert job.returncode == 128 + number
    assert errors.endswith(f"Stopped by {number.name}. Run the same command to continue.\n")
    assert "Traceback" not in errors
    alive = psutil.wait_procs(children, timeout=3)[1]
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in alive)
    run(*study.arguments, "-o", tmp_path / "out")
    assert_same_bits(open_dataset(tmp_path / "out"), study.expected)


def test_a_second_job_is_refused_while_the_first_lives(study, start_job, tmp_path):
    first = start_job("rank", tmp_path / "out", *study.arguments, *SMALL)
    first.send_signal(signal.SIGSTOP)
    second = run(*study.arguments, "-o", tmp_path / "out", "--force", code=2)
    assert "Another job is running" in second.stderr
    first.send_signal(signal.SIGCONT)
    assert first.wait() == 0
    assert_same_bits(open_dataset(tmp_path / "out"), study.expected)


@pytest.mark.slow
def test_a_disk_that_fills_up_gives_an_error_and_then_the_same_result(study, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    failed = run_process(*study.arguments, "-o", tmp_path / "out", code=1, preexec_fn=limit)
    assert "Make room on the disk" in failed.stderr
    run(*study.arguments, "-o", tmp_path / "out")
    assert_same_bits(open_dataset(tmp_path / "out"), study.expected)


def test_damaged_work_files_are_redone(study, start_job, tmp_path):
    kill(start_job("correlate", tmp_path / "out", *study.arguments, *SMALL))
    scratch = tmp_path / "out.partial" / "scratch"
    for chunk in scratch.glob("rank/*/c/*/0"):
        chunk.write_bytes(chunk.read_bytes()[::-1])
    (scratch / "relayout" / "0.npz").write_bytes(b"")
    failed = run(*study.arguments, "-o", tmp_path / "out", *SMALL, code=1)
    assert "fails its checksum), and have been removed" in failed.stderr
    run(*study.arguments, "-o", tmp_path / "out")
    assert_same_bits(open_dataset(tmp_path / "out"), study.expected)

    (tmp_path / "out" / "distribution" / "c" / "0" / "0").unlink()
    run("inspect", tmp_path / "out")
    for command in (
        ["inspect", tmp_path / "out", "--verify"],
        [*study.arguments, "-o", tmp_path / "out"],
    ):
        assert "distribution/c/0/0 is missing" in run(*command, code=2).stderr


def test_a_killed_worker_changes_nothing(study, start_job, tmp_path):
    job = start_job(
        "rank", tmp_path / "out", *study.arguments, "--workers", 2, "--memory", "534MiB"
    )
    killed = set()
    for stage in ("rank", "correlate", "solve"):
        while not any((tmp_path / "out.partial" / "scratch" / stage).glob("*.npz")):
            assert job.poll() is None, job.stderr.read()
            time.sleep(0.002)
        children = psutil.Process(job.pid).children()
        workers = [c for c in children if c.pid not in killed and "spawn_main" in str(c.cmdline())]
        workers[0].kill()
        killed.add(workers[0].pid)
    _, errors = job.communicate(timeout=120)
    assert (job.returncode, len(killed)) == (0, 3), errors
    assert_same_bits(open_dataset(tmp_path / "out"), study.expected)


@pytest.mark.slow
def test_json_logs_and_the_run_record(study, tmp_path):
    done = run_process(*study.arguments, "-o", tmp_path / "out", "--log-format", "json")
    lines = [json.loads(line) for line in done.stderr.splitlines()]
    record = open_dataset(tmp_path / "out").provenance
    assert [line["stage"] for line in lines if "stage" in line] == list(stages(tmp_path / "out"))
    assert all(s["seconds"] > 0 and s["peak_memory"] > 2**25 for s in record["stages"])
    assert record["inputs"] == study.expected.provenance["inputs"]
    assert len(record["inputs"][0]["fingerprint"]) == 64
    assert {"cocadask", "numpy", "zarr", "dask"} <= record["versions"].keys()
    failed = run("fit", "absent", "-o", tmp_path / "other", "--log-format", "json", code=2)
    assert json.loads(failed.stderr)["level"] == "error"
