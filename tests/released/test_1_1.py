"""What release 1.1.0 stored opens whole, is known as its job's result, and comes out again."""

import logging
import pickle
from pathlib import Path

import pytest
from released import cases, cases_1_1
from released.expected import assert_holds, files, unpack

STORES = [name for name in cases_1_1.COMMANDS if name.endswith(".zarr")]


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    return unpack("1.1.0", tmp_path_factory)


@pytest.mark.parametrize("name", cases_1_1.COMMANDS)
def test_commands(release, results, tmp_path, name):
    assert_holds(cases.read(name), results[name], name)
    cases.invoke(f"{cases_1_1.COMMANDS[name]} -o '{tmp_path / name}'")
    assert_holds(cases.read(tmp_path / name), results[name], name)


@pytest.mark.parametrize("name", [*STORES, "study"])
def test_each_output_is_up_to_date(release, name, caplog):
    outputs = (
        ["study/result.zarr", "study/report.html", "study/tables"] if name == "study" else [name]
    )
    before = files(*outputs)
    line = "run study.yaml" if name == "study" else f"{cases_1_1.COMMANDS[name]} -o {name}"
    with caplog.at_level(logging.INFO, "cocadask"):
        cases.invoke(line)
    assert "up to date" in caplog.text
    assert files(*outputs) == before


@pytest.mark.filterwarnings("ignore:The input looks like raw counts")
@pytest.mark.parametrize("name", ["GenePrograms", "COCA"])
def test_a_pickled_estimator_works_and_can_be_fitted_again(release, results, name):
    model = pickle.loads(Path(f"{name}.pickle").read_bytes())
    assert_holds(cases_1_1.describe_estimator(model), results[name])
    assert_holds(cases_1_1.describe_estimator(model.fit(cases.table("counts.tsv"))), results[name])
