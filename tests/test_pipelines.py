"""The studies, at small sizes."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import frame, planted

from cocadask import open_dataset

PIPELINES = Path(__file__).parents[1] / "pipelines"


def study(name, *arguments, code=0):
    command = [sys.executable, PIPELINES / f"{name}.py", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == code, done.stderr
    return done


def test_the_simulation_orders_the_methods_as_the_paper_does_on_any_worker_count(tmp_path):
    config = tmp_path / "small.yaml"
    config.write_text("repetitions: 2\nschemes: [nonlinear]\nsamples: [100]\ncontamination: [0.05]")
    for workers in (1, 2):
        study("simulation", config, "-o", tmp_path / str(workers), "--workers", workers)
    assert (tmp_path / "1/table2.tsv").read_text() == (tmp_path / "2/table2.tsv").read_text()
    table = pd.read_csv(tmp_path / "1/table2.tsv", sep="\t").set_index(["method", "solver"])
    assert (table["mean"]["Pearson"] > table["mean"]["Spearman"]).all()
    assert table["published"]["Oracle", "TPower"] == 0.1053
    assert (tmp_path / "1/figure3.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("repetitons: 2", "Did you mean 'repetitions'"),
        ("solvers: [tpower]", "each entry one of 'PMD'"),
        ("samples: 100", "samples must be a list"),
    ],
)
def test_a_bad_config_is_refused(tmp_path, text, message):
    (tmp_path / "bad.yaml").write_text(text)
    assert message in study("simulation", tmp_path / "bad.yaml", "-o", tmp_path, code=2).stderr


def test_the_shrinking_solvers_reach_the_published_errors_on_clean_data(tmp_path):
    config = tmp_path / "clean.yaml"
    config.write_text(
        "{repetitions: 3, schemes: [linear], samples: [500], contamination: [0.0], "
        "methods: [Oracle], solvers: [PMD, SPCA], workers: 1}"
    )
    study("simulation", config, "-o", tmp_path)
    error = pd.read_csv(tmp_path / "table1.tsv", sep="\t", index_col="solver")["mean"]
    assert error["PMD"] == 0.2576
    assert abs(error["SPCA"] - 0.0762) < 0.05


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


def test_the_microarray_study_finds_each_tissues_modules_under_batch_effects(tmp_path):
    study("microarray", "--scale", 0.1, "-o", tmp_path)
    result = open_dataset(tmp_path / "result.zarr").load()
    module = np.array([name.rpartition("_")[2] for name in result.feature.values])
    for loadings, expected in zip(result.loadings.sel(group="breast tumor"), "12", strict=True):
        assert np.mean(module[loadings != 0] == expected) > 0.9
    assert result.provenance["simulated"]
