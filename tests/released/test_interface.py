"""Names, arguments, flags, config keys and exit codes of each release. More may be added."""

import resource
import signal
import subprocess

import click
import pytest
import yaml
from released import interface
from released.cases import invoke
from released.expected import INTERFACES, assert_holds
from support import COMMAND, run

import cocadask

NOT_ANALYSIS = {"data", "memory", "threads", "output", "force"}
FIT = INTERFACES["1.0.0"]["python"]["fit"]["parameters"]
ANALYSIS = [key for key in FIT if key not in NOT_ANALYSIS]
RESOURCES = {"memory": "1GiB", "threads": 1, "workers": None, "scheduler": None, "wait": 5}
CLUSTER = {
    "system": "slurm",
    "jobs": 3,
    "cores": 2,
    "memory": "4GiB",
    "walltime": "02:00:00",
    "queue": "long",
    "account": "genomics",
    "interface": None,
    "extra_directives": ["--qos=low"],
    "skip_directives": ["--mem"],
    "prologue": ["module load python"],
    "tls": False,
}


def dry_run(folder, release, **sections):
    config = {"input": [str(release / "data.zarr")], "output": "out", **sections}
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return invoke(f"run '{folder}/config.yaml' --dry-run")


def released(part):
    return [(version, name) for version, found in INTERFACES.items() for name in found[part]]


@pytest.mark.parametrize(("version", "name"), released("python"))
def test_signatures_and_base_classes(version, name):
    assert name in cocadask.__all__
    new, old = interface.public(name), INTERFACES[version]["python"][name]
    assert_holds(new, old)
    for added in new.get("parameters", {}).keys() - old.get("parameters", {}).keys():
        assert not new["parameters"][added].endswith("required")


@pytest.mark.parametrize(("version", "name"), released("commands"))
def test_flags_choices_and_defaults(version, name):
    new, old = interface.interface()["commands"][name], INTERFACES[version]["commands"][name]
    assert_holds(new, old)
    assert not any(new[added]["required"] for added in new.keys() - old.keys())


@pytest.mark.parametrize("as_flags", [False, True])
def test_config_keys(release, results, tmp_path, as_flags):
    def spelt(key):
        return key.replace("n_components", "components").replace("_", "-") if as_flags else key

    defaults = results["default.zarr"]["provenance"]["options"]
    analysis = {spelt(key): defaults[key] for key in ANALYSIS}
    dry_run(tmp_path, release, analysis=analysis, resources=RESOURCES)
    script = dry_run(tmp_path, release, cluster={spelt(key): v for key, v in CLUSTER.items()})
    for text in ("3 jobs", "02:00:00", "-p long", "-A genomics", "--qos=low", "module load python"):
        assert text in script
    assert "--mem=" not in script


@pytest.mark.parametrize("system", ["pbs", "sge", "lsf", "local"])
def test_cluster_systems(release, tmp_path, system):
    assert "WORKER" in dry_run(tmp_path, release, cluster={"system": system, "memory": "4GiB"})


@pytest.mark.parametrize(
    "line",
    [
        "fit values.tsv -o out --no-such-flag",
        "fit values.tsv -o default.zarr --sparsity 3",
    ],
)
def test_a_bad_flag_and_a_refused_output_exit_with_2(release, line):
    assert not run(*line.split(), code=2).stdout


@pytest.mark.parametrize("flags", ["--missing error", "--solver other", "--top 2 --sparsity 3"])
def test_what_was_refused_is_an_input_error(release, tmp_path, flags):
    with pytest.raises((cocadask.InputError, click.UsageError)):
        invoke(f"fit gaps.tsv -o '{tmp_path}/out' {flags}")


@pytest.mark.slow
def test_a_full_disk_exits_with_1(release, tmp_path):
    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    # Without -B, Python would leave cut-off bytecode behind.
    command = [COMMAND[0], "-B", *COMMAND[1:], "fit", "data.zarr", "-o", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, preexec_fn=fill)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False), done.stderr


@pytest.mark.slow
def test_a_signal_exits_with_128_plus_its_number(release, tmp_path):
    command = [*COMMAND, "fit", "data.zarr", "--permutations", "9999", "-o", tmp_path / "out"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as job:
        job.stderr.readline()
        job.terminate()
        job.communicate(timeout=300)
    assert job.returncode == 128 + signal.SIGTERM
