"""What release 1.1.0 stored opens whole, is known as its job's result, and comes out again.

The search of `programs` may improve. A new one must find the planted programs and store the
released variables, but need not have the released numbers.
"""

import inspect
import logging
import pickle
from pathlib import Path

import numpy as np
import pytest
from released import cases, cases_1_1
from released.expected import assert_holds, files, unpack

import cocadask

STORES = [name for name in cases_1_1.COMMANDS if name.endswith(".zarr")]
# Each search, and the least Jaccard index of a planted program. A group has 16 or 24 samples.
SEARCHES = {"programs.zarr": 1, "groups.zarr": 0.8}
PLANTED = set(range(6)), set(range(6, 10))


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    return unpack("1.1.0", tmp_path_factory)


def without_the_search(result):
    """A result of `programs`, with only the dimensions and types of what follows from a search."""
    kept = {}
    for name, variable in result.items():
        axes = {name, *variable.get("dims", ())}
        kept[name] = dict(variable)
        if axes & {"component", "selected_feature", "example_feature"} or "heatmap" in name:
            del kept[name]["values"]
    taken = inspect.signature(cocadask.programs).parameters
    options = result["provenance"]["options"]
    kept["provenance"]["options"] = {name: options[name] for name in options if name in taken}
    return kept


def assert_finds_the_planted(loadings, least):
    supports = [set(np.flatnonzero(row)) for row in loadings]
    for planted in PLANTED:
        assert max(len(planted & found) / len(planted | found) for found in supports) >= least


@pytest.mark.parametrize("name", cases_1_1.COMMANDS)
def test_each_output_opens_whole(release, results, name):
    assert_holds(cases.read(name), results[name], name)


@pytest.mark.parametrize("name", [name for name in cases_1_1.COMMANDS if name not in SEARCHES])
def test_fits_and_the_uses_of_stored_programs_give_the_same(release, results, tmp_path, name):
    cases.invoke(f"{cases_1_1.COMMANDS[name]} -o '{tmp_path / name}'")
    assert_holds(cases.read(tmp_path / name), results[name], name)


@pytest.mark.parametrize("name", SEARCHES)
def test_a_new_search_finds_the_planted_programs(release, results, tmp_path, name):
    cases.invoke(f"{cases_1_1.COMMANDS[name]} -o '{tmp_path / name}'")
    new = cases.read(tmp_path / name)
    assert_holds(new, without_the_search(results[name]), name)
    for loadings in np.array(new["loadings"]["values"], ndmin=3):
        assert_finds_the_planted(loadings, SEARCHES[name])
    assert np.sum(np.logical_not(new["is_noise"]["values"]), axis=-1).max() == len(PLANTED)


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


def unpickled(name):
    return pickle.loads(Path(f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", ["GenePrograms", "COCA"])
def test_a_pickled_estimator_works(release, results, name):
    assert_holds(cases_1_1.describe_estimator(unpickled(name)), results[name])


@pytest.mark.filterwarnings("ignore:The input looks like raw counts")
def test_a_pickled_coca_is_fitted_again_to_the_same(release, results):
    model = unpickled("COCA").fit(cases.table("counts.tsv"))
    assert_holds(cases_1_1.describe_estimator(model), results["COCA"])


def test_pickled_programs_are_fitted_again_to_the_planted(release, results):
    model = unpickled("GenePrograms").fit(cases.table("counts.tsv"))
    old = results["GenePrograms"]
    expected = old | {"result_": without_the_search(old["result_"])}
    learnt = "components_", "explained_variance_", "explained_variance_ratio_", "n_iter_", "scores"
    expected |= {name: {"dtype": old[name]["dtype"]} for name in learnt}
    assert_holds(cases_1_1.describe_estimator(model), expected)
    assert_finds_the_planted(model.components_, 1)
