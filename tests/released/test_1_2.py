"""What release 1.2.0 stored opens whole, is known as its job's result, and comes out again."""

import logging
import shutil

import numpy as np
import pytest
from released import cases
from released.cases_1_2 import COMMANDS, PLANTED, read
from released.expected import assert_holds, files, unpack

SEARCH = "within.zarr"  # Which a later release may improve.


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    return unpack("1.2.0", tmp_path_factory)


def test_each_output_opens_whole(release, results):
    for name, recorded in results.items():
        assert_holds(read(name), recorded, name)


@pytest.mark.parametrize("name", [name for name in COMMANDS if name != SEARCH])
def test_fits_and_the_uses_of_stored_programs_give_the_same(release, results, tmp_path, name):
    cases.invoke(f"{COMMANDS[name]} -o '{tmp_path / name}'")
    assert_holds(read(tmp_path / name), results[name], name)


def test_a_new_search_finds_the_planted_programs(release, results, tmp_path):
    cases.invoke(f"{COMMANDS[SEARCH]} -o '{tmp_path / SEARCH}'")
    new = read(tmp_path / SEARCH)
    assert new.keys() >= results[SEARCH].keys()
    assert [set(np.flatnonzero(row)) for row in new["loadings"]["values"][:2]] == list(PLANTED)


def test_a_nightly_job_finds_its_outputs_up_to_date(release, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(shutil.copytree(release, tmp_path / "moved"))
    names = [name for name in COMMANDS if name != "tables"]  # Only --force replaces an export.
    outputs = *names, "study/result.zarr", "study/report.html", "study/tables"
    before = files(*outputs)
    with caplog.at_level(logging.INFO, "cocadask"):
        for name in names:
            cases.invoke(f"{COMMANDS[name]} -o {name}")
        cases.invoke("run study.yaml")
    assert caplog.text.count("up to date") > len(names)
    assert files(*outputs) == before
