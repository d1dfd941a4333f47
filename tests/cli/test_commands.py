"""The commands, from their arguments to their output and exit code."""

import json
import os
import pty
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import (
    COMMAND,
    assert_same_bits,
    frame,
    planted,
    real_array,
    run,
    run_process,
    slow_latent,
)

from cocadask import open_dataset


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    sizes = "--samples", 3000, "--features", 60, "--modules", 2, "--module-size", 10
    run("simulate", "-o", "data.zarr", *sizes, cwd=folder)
    run("fit", "data.zarr", "-o", "result.zarr", "--sparsity", 10, cwd=folder)
    return folder


def test_simulated_data_have_the_stored_truth(folder):
    data, result = open_dataset(folder / "data.zarr"), open_dataset(folder / "result.zarr")
    truth = data.true_loadings.values
    expected = 6 * np.outer(truth[0], truth[0]) + 4 * np.outer(truth[1], truth[1])
    np.fill_diagonal(expected, 1)
    assert_allclose(slow_latent(data.expression.values), expected, atol=0.08)
    assert np.abs(stats.skew(data.expression.values)).max() > 3
    assert_array_equal(result.loadings != 0, truth != 0)
    means = result.scores.load().groupby("tissue").mean().values
    assert abs(means[0, 0] - means[1, 0]) > 1


def test_simulation_is_seeded_and_contamination_is_counted(tmp_path):
    def simulated(name, *flags):
        run("simulate", "-o", tmp_path / name, "--samples", 200, "--features", 12, *flags)
        return open_dataset(tmp_path / name).expression.values

    clean = simulated("a")
    assert_array_equal(simulated("b", "--threads", 1), clean)
    assert (simulated("c", "--seed", 1) != clean).all()
    assert_array_equal((simulated("d", "--contamination", 0.1) != clean).sum(axis=0), 20)


@pytest.mark.slow
def test_the_demo_finds_the_truth_at_the_papers_scale(tmp_path):
    done = run("demo", cwd=tmp_path)
    assert "Simulated data: 13,182 samples x 2,000 features" in done.stdout
    assert "COCA found 500 of the 500 planted features" in done.stdout
    rows = [line.split() for line in done.stdout.splitlines() if line.count("of 100") == 2]
    assert len(rows) == 5
    assert all(5 * float(row[-2]) < float(row[-1]) for row in rows), "Pearson's error is larger"


def test_fit_on_a_real_array_on_threads_and_on_workers(shared, tmp_path):
    path = shared / "data" / "arrays" / "chowdary.tsv.gz"
    flags = "--components", 2, "--sparsity", "20,10", "--top", 2000
    done = run("fit", path, "-o", tmp_path / "threads", *flags)
    result = open_dataset(tmp_path / "threads")
    assert result.variance[0] == pytest.approx(18.61222, abs=1e-5)
    assert set(result.feature.values) == set(
        real_array(shared, "chowdary").std().nlargest(2000).index
    )
    header, first, _ = done.stdout.splitlines()
    assert header.split()[:4] == ["component", "features", "variance", "share"]
    leader = result.feature.values[result.loadings.values[0].argmax()]
    assert first.split()[:5] == ["1", "20", "18.61", "0.93%", leader]
    assert "104 samples x 22,283 features" in done.stderr

    run_process("fit", path, "-o", tmp_path / "workers", *flags, "--workers", 2)
    assert_same_bits(open_dataset(tmp_path / "workers"), result)


def test_the_correlation_has_the_same_bits_for_any_layout_order_and_executor(cluster, tmp_path):
    X = planted(900, 700).round(2).astype(np.float32)
    layouts = [
        ({"data": X, "chunks": (900, 64)}, ["--threads", 1]),
        ({"data": X[::-1], "chunks": (4, 700), "zarr_format": 2}, ["--memory", "168MiB"]),
        ({"data": X, "chunks": (50, 50), "shards": (300, 200)}, ["--threads", 3]),
        ({"data": X, "chunks": (900, 700)}, ["--scheduler", cluster.scheduler_address]),
    ]
    matrices = []
    for number, (layout, flags) in enumerate(layouts):
        zarr.create_array(tmp_path / f"in{number}", **layout)
        run_process("correlate", f"in{number}", "-o", f"out{number}", *flags, cwd=tmp_path)
        matrices.append(open_dataset(tmp_path / f"out{number}").correlation)
    assert (matrices[0].dims, matrices[0].dtype) == (("feature", "feature_2"), np.float64)
    assert_allclose(matrices[0], slow_latent(X), atol=1e-12, rtol=0)
    for matrix in matrices[1:]:
        assert_array_equal(matrix, matrices[0])


def test_ingest_then_inspect(tmp_path):
    frame(planted(5, 7, sizes=())).T.to_csv(tmp_path / "table.csv.gz")
    done = run("ingest", "table.csv.gz", "-o", "data.zarr", cwd=tmp_path)
    assert done.stdout == "data.zarr: 5 samples, 7 features\n"
    assert_array_equal(open_dataset(tmp_path / "data.zarr").expression, planted(5, 7, sizes=()))
    found = json.loads(run("inspect", tmp_path / "data.zarr", "--json").stdout)
    assert (found["kind"], found["sizes"]) == ("data", {"sample": 5, "feature": 7})


def test_inspect_shows_a_result_and_verifies_it(folder):
    text = run("inspect", folder / "result.zarr", "--verify").stdout
    for part in ("complete fit store", "sparsity=10", "leading features", "present and intact"):
        assert part in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.zarr"], "absent.zarr does not exist"),
        (["fit", "result.zarr"], "a data store is needed"),
        (["fit", "data.zarr/tissue"], "not a matrix"),
        (["fit", "two.csv"], "2 samples"),
        (["fit", "data.zarr", "--sparsity", "61"], "at most 60"),
        (["fit", "data.zarr", "--sparsity", "20", "--top", "10"], "at most 10"),
        (["fit", "data.zarr", "--components", "many"], "(--components) must be a whole number"),
        (["fit", "data.zarr", "--memory", "lots"], "a size such as"),
        (["fit", "data.zarr", "--workers", "2", "--scheduler", "x"], "Give one of them"),
        (["fit", "data.zarr", "--scheduler", "absent.json"], "neither a scheduler file"),
        (["fit", "two.csv", "more.csv"], "join them first with 'cocadask ingest'"),
        (["fit", "data.zarr", "--sparsity", "5,", "6"], "commas and no spaces"),
        (["fit", "data.zarr", "--platform", "a", "--platform", "b"], "takes one file"),
        (["fit", "data.zarr", "--psd=yes"], "See 'cocadask fit --help'"),
        (["fit", "data.zarr", "--sparsty", "5"], "--sparsity"),
        (["project", "data.zarr", "data.zarr"], "a fit store is needed"),
        (["simulate", "--features", "10", "--modules", "9"], "need more than 10 features"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(folder, arguments, message):
    (folder / "two.csv").write_text("id,a,b\ng,1,2\nh,3,4\n")
    done = run(*arguments, "-o", "out.zarr", cwd=folder, code=2)
    (error,) = (line for line in done.stderr.splitlines() if line.startswith("Error: "))
    assert message in error
    assert done.stdout == ""
    assert not list(folder.glob("out.zarr*"))


@pytest.mark.parametrize("flag", [["--log-format", "json"], ["--log-format=json"]])
def test_a_mistake_in_the_arguments_is_logged_in_the_format_asked_for(flag):
    entry = json.loads(run("fit", "--sparsty", 5, *flag, code=2).stderr)
    assert entry["level"] == "error"
    assert entry["message"].endswith("See 'cocadask fit --help'.")


def test_a_repeated_list_flag_adds_to_the_list(folder, tmp_path):
    groups = "--group-by", "tissue", "--groups", "tissue_2", "--groups", "tissue_1"
    run("fit", folder / "data.zarr", "-o", tmp_path / "out", *groups)
    assert open_dataset(tmp_path / "out").group.values.tolist() == ["tissue_2", "tissue_1"]


def test_a_dry_run_says_what_would_become_of_the_output(folder):
    def dry_run(output, *flags, code=0):
        return run("fit", "data.zarr", "-o", output, "--dry-run", *flags, cwd=folder, code=code)

    assert "Output: would be created" in dry_run("new.zarr").stdout
    assert "Output: is up to date" in dry_run("result.zarr", "--sparsity", 10).stdout
    assert "replace it with --force" in dry_run("result.zarr", code=2).stderr
    assert "Output: would replace" in dry_run("result.zarr", "--force").stdout


def test_warnings_are_plain_lines_and_names_cannot_drive_the_terminal(tmp_path):
    table = pd.DataFrame({"a\x1b[2J": [1, 2, 3, 4], "b": [1, 2, 4, 3], "flat": 1}, list("wxyz"))
    table.to_xarray().to_dataarray("gene").to_dataset(name="x").to_zarr(
        tmp_path / "in", consolidated=False, zarr_format=2
    )
    done = run("fit", tmp_path / "in", "-o", tmp_path / "out", "--components", 1)
    assert "Warning: 1 constant feature dropped: 'flat'.\n" in done.stderr
    assert "\x1b" not in done.stdout + done.stderr


@pytest.mark.slow
def test_a_terminal_gets_bars(folder, tmp_path):
    ours, theirs = pty.openpty()
    command = [*COMMAND, "correlate", folder / "data.zarr", "-o", tmp_path / "out"]
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=theirs, check=True)
    shown = os.read(ours, 10_000).decode()
    os.close(ours)
    os.close(theirs)
    assert f"correlate [{'#' * 30}] 1/1" in shown


@pytest.mark.slow
def test_fit_imports_only_what_it_uses(folder, tmp_path):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "fit", folder / "data.zarr"]
    environment = {name: value for name, value in os.environ.items() if "DASK_" not in name}
    command += ["-o", tmp_path / "out"]
    log = subprocess.run(command, capture_output=True, text=True, env=environment)
    imported = {line.rpartition("|")[2].strip() for line in log.stderr.splitlines()}
    assert (log.returncode, "zarr.storage" in imported) == (0, True)
    heavy = {"dask", "distributed", "pandas", "pyarrow", "scipy", "sklearn", "xarray"}
    assert not imported & heavy
