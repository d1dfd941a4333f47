"""The studies, at small sizes."""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from support import frame, planted

from cocadask import open_dataset

PIPELINES = Path(__file__).parents[1] / "pipelines"


def study(name, *arguments):
    command = [sys.executable, PIPELINES / f"{name}.py", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture
def simulation(monkeypatch):
    """The names that the script defines."""
    monkeypatch.syspath_prepend(PIPELINES)
    return runpy.run_path(str(PIPELINES / "simulation.py"))


@pytest.mark.slow
def test_the_simulation_orders_the_methods_as_the_paper_does_on_any_worker_count(tmp_path):
    config = tmp_path / "small.yaml"
    cell = "repetitions: 2\nschemes: [nonlinear]\nsamples: [100]\ncontamination: [0.05]"
    for workers in (1, 2):
        # Without the ROC curves each path stops early, which must not change the table either.
        config.write_text(f"{cell}\nroc: {workers == 2}")
        study("simulation", config, "-o", tmp_path / str(workers), "--workers", workers)
    assert (tmp_path / "1/table2.tsv").read_text() == (tmp_path / "2/table2.tsv").read_text()
    table = pd.read_csv(tmp_path / "1/table2.tsv", sep="\t").set_index(["method", "solver"])
    assert (table["mean"]["Pearson"] > table["mean"]["Spearman"]).all()
    assert table["published"]["Oracle", "TPower"] == 0.1053
    assert (tmp_path / "2/figure3.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("repetitons: 2", "Did you mean 'repetitions'"),
        ("solvers: [tpower]", "each entry one of 'PMD'"),
        ("samples: 100", "samples must be a list"),
    ],
)
def test_a_bad_config_is_refused(simulation, tmp_path, monkeypatch, capsys, text, message):
    config = tmp_path / "bad.yaml"
    config.write_text(text)
    monkeypatch.setattr(sys, "argv", ["simulation.py", str(config), "-o", str(tmp_path)])
    with pytest.raises(SystemExit, match=r"^2$"):
        simulation["main"]()
    assert message in capsys.readouterr().err


def slow_pmd(R, bound):
    """Power iterations, each soft-thresholded to the L1 bound by a search for the threshold."""

    def shrunk(x, threshold):
        kept = np.sign(x) * np.maximum(np.abs(x) - threshold, 0)
        return kept / np.linalg.norm(kept)

    def excess(threshold, x):
        return np.abs(shrunk(x, threshold)).sum() - bound

    v = np.linalg.eigh(R)[1][:, -1]
    for _ in range(300):
        x = R @ v
        v = shrunk(x, brentq(excess, 0, np.sort(np.abs(x))[-2], (x,)) if excess(0, x) > 0 else 0)
    return v


@pytest.mark.slow
def test_the_shrinking_solvers_on_clean_data(simulation, tmp_path):
    """PMD's error depends on the grid, which the paper does not give, so it is worked out here."""
    config = tmp_path / "clean.yaml"
    config.write_text(
        "{repetitions: 3, seed: 0, schemes: [linear], samples: [500], contamination: [0.0], "
        "methods: [Oracle], solvers: [PMD, SPCA], workers: 1}"
    )
    study("simulation", config, "-o", tmp_path)
    error = pd.read_csv(tmp_path / "table1.tsv", sep="\t", index_col="solver")["mean"]
    assert abs(error["SPCA"] - 0.0762) < 0.05

    truth, errors = np.repeat([10**-0.5, 0], [10, 90]), []
    for repetition in range(3):
        rng = np.random.default_rng([0, repetition, 500])
        R = np.corrcoef(simulation["latent_sample"](500, rng).T)
        path = [slow_pmd(R, step["l1_bound"]) for step in simulation["tuning_path"](R, "PMD")]
        # The oracle takes the least FPR + FNR, and of those that tie, the largest bound.
        v = min(path[::-1], key=lambda v: np.sum(v[10:] != 0) + 9 * np.sum(v[:10] == 0))
        errors.append(np.sqrt(1 - (v @ truth) ** 2))
    assert error["PMD"] == pytest.approx(np.mean(errors), abs=1e-4)


@pytest.mark.slow
def test_imaging_on_simulated_data_and_on_a_table(tmp_path):
    assert (
        "Simulated data with outliers: 491 subjects x 264"
        in study("imaging", "-o", tmp_path).stdout
    )
    spearman, pearson = (open_dataset(tmp_path / f"{m}.zarr") for m in ("spearman", "pearson"))
    assert sorted(np.flatnonzero(v)[0] for v in spearman.loadings.values) == [0, 20, 40, 60]
    assert abs(pearson.scores).max() > 4 * abs(spearman.scores).max()

    frame(planted()).to_csv(tmp_path / "scans.csv")
    done = study("imaging", "--input", tmp_path / "scans.csv", "-o", tmp_path / "mine")
    assert "scans.csv: 120 subjects x 40 regions" in done.stdout


@pytest.mark.slow
def test_the_microarray_study_finds_each_tissues_modules_under_batch_effects(tmp_path):
    study("microarray", "--scale", 0.1, "-o", tmp_path)
    result = open_dataset(tmp_path / "result.zarr").load()
    module = np.array([name.rpartition("_")[2] for name in result.feature.values])
    for loadings, expected in zip(result.loadings.sel(group="breast tumor"), "12", strict=True):
        assert np.mean(module[loadings != 0] == expected) > 0.9
    assert result.provenance["simulated"]
