"""A real SLURM. `make slurm` starts one; these tests never submit to a site's own."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import COMMAND, assert_same_bits, run_process

from cocadask import open_dataset
from cocadask.options.queue import Queue
from cocadask.options.resources import Resources
from cocadask.runtime.connect import connect

pytestmark = pytest.mark.skipif(
    not os.environ.get("COCADASK_TEST_SLURM"), reason="needs the SLURM that `make slurm` starts"
)

TEMPLATE = Path(__file__).parents[2] / "pipelines" / "schedulers" / "cocadask.sbatch"


def slurm(*command, **settings):
    return subprocess.check_output(list(map(str, command)), text=True, **settings).strip()


def queued(*flags):
    return slurm("squeue", "--noheader", "--format=%i", *flags).split()


def until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def config(study, tmp_path):
    def write(cluster=None):
        text = f"input: {study.arguments[1]}\noutput: out\n"
        text += "analysis: {components: 4, sparsity: 20}\n"
        if cluster is not None:
            text += f"cluster: {{system: slurm, interface: lo, jobs: 2, memory: 2GiB, {cluster}}}"
        (tmp_path / "run.yaml").write_text(text)
        return tmp_path / "run.yaml"

    yield write
    until(lambda: not queued())  # However the run ended, it leaves no job behind.


def test_a_cluster_section_gives_the_bits_of_threads(study, config, tmp_path):
    run_process("run", config("cores: 2"))
    assert_same_bits(open_dataset(tmp_path / "out" / "result.zarr"), study.expected)
    logs = [path.read_text() for path in (tmp_path / "out" / "work" / "logs").glob("*.err")]
    assert any("Registered to" in log and "tls://" in log for log in logs)


def test_a_partition_that_never_starts_is_named_as_the_reason(config, tmp_path):
    said = run_process(
        "run", config("queue: never"), "--wait", 5, "--log-format", "json", code=1
    ).stderr
    last = json.loads(said.splitlines()[-1])
    job = max(queued("--states=all"), key=int)
    assert f"Job {job} is PENDING, PartitionDown." in last["message"]
    assert str(tmp_path / "out" / "work" / "logs") in last["message"]
    assert last["reason"] == "no_workers"


@pytest.mark.parametrize("partition", ["never", "main"])
@pytest.mark.parametrize("name", ["SIGKILL", "SIGHUP", "SIGTERM"])
def test_jobs_end_with_their_client(config, start, name, partition):
    client = start(*COMMAND, "run", config(f"queue: {partition}"), start_new_session=True)
    assert "Submitted to slurm" in client.stderr.readline()
    until(lambda: len(queued("--states=PD" if partition == "never" else "--states=R")) == 2)
    os.killpg(client.pid, number := getattr(signal, name))
    assert client.wait() == (-number if name == "SIGKILL" else 128 + number)
    until(lambda: not queued())


def test_a_job_is_replaced_at_its_time_limit(tmp_path):
    queue, seen = Queue(system="slurm", memory="1GiB", interface="lo", walltime="00:01:00"), set()
    with connect(Resources(wait=120), queue, tmp_path) as cluster:
        while len(seen) < 2:
            seen.update(cluster.map(lambda s: time.sleep(s) or os.environ["SLURM_JOB_ID"], [1]))
    assert min(seen, key=int) in queued("--states=TIMEOUT")
    until(lambda: not queued())


def test_the_sbatch_template_is_requeued_and_continues(study, config, tmp_path):
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    job = slurm("sbatch", "--parsable", TEMPLATE, config(), cwd=tmp_path, env=env)
    until((tmp_path / "out" / "work" / "stages" / "rank" / "complete").exists)
    slurm("scancel", "--batch", "--signal=USR1", job)  # What SLURM sends before the time limit.
    until(lambda: job in queued("--states=COMPLETED,FAILED"))
    lines = (tmp_path / f"slurm-{job}.out").read_text().splitlines()
    entries = [json.loads(line) for line in lines if line.startswith("{")]
    assert [entry["outcome"] for entry in entries if "outcome" in entry] == ["stopped", "success"]
    assert any(entry.get("reused") for entry in entries)
    assert_same_bits(open_dataset(tmp_path / "out" / "result.zarr"), study.expected)
