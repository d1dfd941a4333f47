"""Schedulers and workers as separate processes, all on loopback."""

import json
import os
import signal
import sys
import time
from pathlib import Path

import psutil
import pytest
from distributed import Security
from support import assert_same_bits, frame, planted, run, run_process

import cocadask
from cocadask import InputError, open_dataset
from cocadask.options.queue import Queue
from cocadask.options.resources import Resources
from cocadask.runtime.cluster import Cluster
from cocadask.runtime.connect import connect
from cocadask.runtime.job_scripts import job_script

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def scheduler(start, tmp_path):
    def start_scheduler(workers, protocol="tcp", env=None):
        file = tmp_path / "scheduler.json"
        flags = "--scheduler-file", file, "--protocol", protocol, *LOOPBACK
        with (tmp_path / "dask.log").open("w") as log:
            process = start(*DASK, "scheduler", "--port", 0, *flags, env=env, stderr=log)
            for _ in range(workers):
                start(*DASK, "worker", "--no-nanny", "--nthreads", 1, *flags, env=env, stderr=log)
        while not (file.exists() and file.read_text()):
            assert process.poll() is None
            time.sleep(0.05)
        return file

    return start_scheduler


def test_with_tls_through_dasks_configuration(study, scheduler, tmp_path):
    security = Security.temporary()
    (tmp_path / "cert.pem").write_text(security.tls_ca_file)
    (tmp_path / "key.pem").write_text(security.tls_client_key)
    prefix = "DASK_DISTRIBUTED__COMM__TLS__"
    env = {**os.environ, f"{prefix}CA_FILE": str(tmp_path / "cert.pem")}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        env[f"{prefix}{role}__CERT"] = str(tmp_path / "cert.pem")
        env[f"{prefix}{role}__KEY"] = str(tmp_path / "key.pem")
    file = scheduler(workers=2, protocol="tls", env=env)
    run_process(*study.arguments, "-o", tmp_path / "out", "--scheduler", file, env=env)
    assert_same_bits(open_dataset(tmp_path / "out"), study.expected)

    address = json.loads(file.read_text())["address"]
    assert address.startswith("tls://127.0.0.1")
    refused = run_process(*study.arguments, "-o", tmp_path / "no", "--scheduler", address, code=2)
    assert "certificates" in refused.stderr


def test_when_workers_end_the_job_stops_after_its_wait_and_can_continue(
    study, scheduler, start, start_job, tmp_path
):
    address = json.loads(scheduler(workers=0).read_text())["address"]
    flags = "--scheduler", address, "--memory", "317MiB"
    never = run_process(*study.arguments, "-o", tmp_path / "out", *flags, "--wait", 1, code=1)
    assert "no worker for 1 s" in never.stderr

    worker = start(*DASK, "worker", address, "--no-nanny", "--nthreads", 1, *LOOPBACK)
    while "Registered to" not in worker.stderr.readline():
        assert worker.poll() is None
    job = start_job("correlate", tmp_path / "out", *study.arguments, *flags, "--wait", 1)
    worker.kill()
    assert "no worker for 1 s" in job.communicate(timeout=60)[1]
    assert "reused" in run(*study.arguments, "-o", tmp_path / "out").stderr
    assert_same_bits(open_dataset(tmp_path / "out"), study.expected)


def test_a_lost_scheduler_gets_one_message(study, scheduler, start_job, tmp_path):
    file = scheduler(workers=1)
    flags = "--scheduler", file, "--memory", "317MiB", "--log-format", "json"
    job = start_job("rank", tmp_path / "out", *study.arguments, *flags)
    (process,) = (p for p in psutil.Process().children() if p.cmdline()[3:4] == ["scheduler"])
    process.kill()
    lines = [json.loads(line) for line in job.communicate(timeout=100)[1].splitlines()]
    assert (job.returncode, "scheduler was lost" in lines[-1]["message"]) == (1, True)
    assert lines[-1]["reason"] == "scheduler_lost"


def test_workers_of_another_version_or_without_the_store_are_reported(
    client, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)  # So this relative path is a file that only the client sees.
    Path("here").touch()
    with pytest.raises(InputError, match=r"workers at .*127\.0\.0\.1.* cannot see here"):
        Cluster(client, wait=30).check_visible(Path("here"))
    monkeypatch.setattr("cocadask.runtime.cluster.__version__", "9.9")
    with pytest.raises(InputError, match=r"do not have cocadask 9\.9"):
        cocadask.fit(planted(), output=tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["here"]


def test_a_local_cluster_listens_on_loopback_only(study, start_job, tmp_path):
    job = start_job("rank", tmp_path / "out", *study.arguments, "--workers", 2)
    job.send_signal(signal.SIGSTOP)
    client = psutil.Process(job.pid)
    sockets = [s for process in (client, *client.children()) for s in process.net_connections()]
    listening = [socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN]
    assert len(listening) >= 6  # The scheduler, its web server, two nannies and two workers.
    assert set(listening) == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("system", "lines"),
    [
        (
            "slurm",
            ["#SBATCH -p long", "#SBATCH -A lab", "--cpus-per-task=4", "#SBATCH -t 02:00:00"],
        ),
        ("pbs", ["#PBS -q long", "#PBS -A lab", "ncpus=4", "#PBS -l walltime=02:00:00"]),
        (
            "sge",
            [
                "#$ -q long",
                "#$ -pe smp 4",
                "#$ -l mem_free=2048M",
                "#$ -P lab",
                "#$ -l h_rt=02:00:00",
            ],
        ),
        ("lsf", ["#BSUB -q long", '#BSUB -P "lab"', "#BSUB -n 4", "#BSUB -W 2:00\n"]),
    ],
)
def test_job_scripts(system, lines):
    settings = {"cores": 4, "memory": "8GiB", "walltime": "02:00:00", "queue": "long"}
    script = job_script(Queue(system=system, account="lab", prologue=["module load x"], **settings))
    for line in [*lines, "module load x\n", "--nworkers 4", "--memory-limit 2.00GiB"]:
        assert line in script


def test_directives_can_be_skipped_or_added_and_text_cannot_become_a_command():
    changes = {"skip_directives": ["--mem"], "extra_directives": ["--qos=long"]}
    script = job_script(Queue(system="slurm", memory="1GiB", **changes))
    assert ("#SBATCH --qos=long\n" in script, "#SBATCH --mem" in script) == (True, False)
    for bad in ({"queue": "a; rm x"}, {"interface": "$(id)"}, {"extra_directives": ["a\nrm x"]}):
        with pytest.raises(InputError, match="must be"):
            Queue(system="slurm", memory="1GiB", **bad)


def test_a_sites_own_sge_requests_replace_the_generated_ones():
    own = ["-pe openmp 4", "-l h_vmem=2G"]
    script = job_script(Queue(system="sge", cores=4, memory="8GiB", extra_directives=own))
    assert [line for line in script.splitlines() if "-pe" in line or "mem=" in line] == [
        f"#$ {line}" for line in own
    ]
    assert "mem_free" not in script


@pytest.mark.slow
def test_the_reason_for_a_refusal_by_a_mock_bsub_arrives(tmp_path, monkeypatch):
    (tmp_path / "bsub").write_text("#!/bin/sh\ngrep -e -W >&2; exit 255\n")
    (tmp_path / "bsub").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    queue = Queue(system="lsf", memory="1GiB", interface="lo", walltime="01:30:00")
    with (
        pytest.raises(cocadask.JobError, match="lsf failed: #BSUB -W 1:30"),
        connect(Resources(), queue, tmp_path),
    ):
        pass


def test_the_dashboard_is_on_loopback_unless_a_host_is_given():
    assert Resources(dashboard=8787).dashboard == "127.0.0.1:8787"
    assert Resources(dashboard="0.0.0.0:8787").dashboard == "0.0.0.0:8787"
    with pytest.raises(InputError, match="Add --workers"), connect(Resources(dashboard=0)):
        pass


@pytest.mark.slow
def test_a_run_through_the_local_job_cluster(tmp_path):
    frame(planted()).T.to_csv(tmp_path / "x.csv")
    config = "input: x.csv\noutput: out\ncluster: {system: %s, jobs: 2, memory: 1GiB}\n"
    (tmp_path / "run.yaml").write_text(config % "local")
    run_process("run", tmp_path / "run.yaml")
    result = open_dataset(tmp_path / "out" / "result.zarr")
    assert result.provenance["resources"]["tasks"] == 2
    assert_same_bits(result, cocadask.fit(tmp_path / "x.csv"))
    assert not list(tmp_path.rglob("tls-*"))

    (tmp_path / "run.yaml").write_text(config % "slurm")
    assert "Each of 2 jobs runs:\n\n#!" in run("run", tmp_path / "run.yaml", "--dry-run").stdout


@pytest.mark.slow
def test_a_slurm_script_runs_through_a_mock_sbatch_and_a_refusal_is_reported(tmp_path):
    frame(planted()).T.to_csv(tmp_path / "x.csv")
    mocks = {
        "sbatch": """grep -q -e --mem= "$1" && { echo "memory cannot be given" >&2; exit 1; }
            bash -c "$(cat "$1")" >/dev/null 2>&1 & echo $!""",
        "scancel": 'kill "$1"; touch "$0.called"',
    }
    for name, body in mocks.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    env = {**os.environ, "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    config = "input: x.csv\noutput: out\ncluster: {system: slurm, memory: 1GiB, interface: lo%s}"
    (tmp_path / "run.yaml").write_text(config % "")
    refused = run_process("run", tmp_path / "run.yaml", "--wait", 30, env=env, code=1)
    assert "Submitting a job to slurm failed: memory cannot be given." in refused.stderr

    (tmp_path / "run.yaml").write_text(config % ", skip_directives: [--mem]")
    run_process("run", tmp_path / "run.yaml", "--wait", 30, env=env)
    assert open_dataset(tmp_path / "out" / "result.zarr").converged.all()
    assert (tmp_path / "scancel.called").exists()


def test_the_sbatch_template_requeues_itself_and_continues(study, start, tmp_path):
    (tmp_path / "scontrol").write_text('#!/bin/sh\necho "$@" > "$0.called"\n')
    (tmp_path / "scontrol").chmod(0o755)
    config = tmp_path / "run.yaml"
    config.write_text(
        f"input: {study.arguments[1]}\noutput: out\nanalysis: {{components: 4, sparsity: 20}}"
    )
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])
    env = {**os.environ, "PATH": path, "SLURM_JOB_ID": "7", "SLURM_CPUS_PER_TASK": "1"}
    script = Path(__file__).parents[2] / "pipelines" / "schedulers" / "cocadask.sbatch"
    job = start("bash", script, config, env=env)
    while not (tmp_path / "out" / "work" / "stages" / "rank").exists():
        assert job.poll() is None
        time.sleep(0.005)
    job.send_signal(signal.SIGUSR1)
    assert (job.wait(), (tmp_path / "scontrol.called").read_text()) == (143, "requeue 7\n")

    assert start("bash", script, config, env=env).wait() == 0
    result = open_dataset(tmp_path / "out" / "result.zarr")
    assert result.provenance["resources"]["tasks"] == 1
    assert_same_bits(result, study.expected)
