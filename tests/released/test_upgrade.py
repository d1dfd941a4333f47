"""A nightly job finds what release 1.0.0 left at its output, in a folder that has moved."""

import logging
import shutil
from pathlib import Path

import pytest
from released import cases
from released.expected import assert_holds, files
from support import run

import cocadask

STORES = [name for name in cases.COMMANDS if name.endswith(".zarr")]


@pytest.fixture
def nightly(unpacked, tmp_path, monkeypatch):
    for name in ("values.tsv", "samples.tsv", "study.yaml"):
        shutil.copy(unpacked / name, tmp_path)
    for name in ("study", "killed.zarr.partial"):
        shutil.copytree(unpacked / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", STORES)
def test_each_store_is_known_as_the_result_of_its_job(release, name, caplog):
    before = files(name)
    with caplog.at_level(logging.INFO, "cocadask"):
        cases.invoke(f"{cases.COMMANDS[name]} -o {name}")
    assert "up to date" in caplog.text
    assert files(name) == before


@pytest.mark.parametrize("name", ["missing", "auto", "checks", "groups", "merge", "sva"])
def test_a_store_with_optional_variables_opens_whole(release, results, name):
    assert_holds(cases.read(f"{name}.zarr"), results[f"{name}.zarr"])


def test_fit_is_up_to_date(release):
    before = files("default.zarr")
    assert "up to date" in run("fit", "values.tsv", "-o", "default.zarr").stderr
    cocadask.fit("values.tsv", output="default.zarr")
    assert files("default.zarr") == before


def test_run_is_up_to_date(nightly):
    outputs = "study/result.zarr", "study/report.html", "study/tables"
    before = files(*outputs)
    assert "up to date" in run("run", "study.yaml").stderr
    assert files(*outputs) == before


def test_run_replaces_its_result_report_and_tables_when_the_input_changes(nightly, results):
    source = Path("values.tsv")
    source.write_text(source.read_text().replace("\np", "\nrenamed"))
    cases.invoke("run study.yaml")
    new, old = cases.read("study/result.zarr"), results["study/result.zarr"]
    assert new["feature"]["values"][0] == "renamed0"
    assert_holds(new["scores"], old["scores"])
    assert_holds(cases.read("study/tables")["scores.tsv"], results["study/tables"]["scores.tsv"])
    for name in ("report.html", "tables/loadings.tsv", "tables/gene_sets.gmt"):
        assert "renamed" in Path("study", name).read_text()


def test_a_killed_job_is_finished(nightly, results):
    assert Path("killed.zarr.partial").is_dir()
    cases.invoke("fit values.tsv -o killed.zarr")
    assert_holds(cases.read("killed.zarr"), results["default.zarr"])
    assert not Path("killed.zarr.partial").exists()
