"""Commands, functions and estimators give what they gave in release 1.0.0, and read its files."""

import json
import pickle
import re
from collections import Counter
from pathlib import Path

import pytest
from released import cases
from released.expected import assert_holds
from sklearn.base import clone

import cocadask

pytestmark = [
    pytest.mark.usefixtures("release"),
    pytest.mark.filterwarnings("ignore::cocadask.DataWarning"),
]


class Unpickler(pickle.Unpickler):
    """A pickle of 1.0.0 holds a closed store: Zarr's private classes, and our `VerifiedStore`."""

    def find_class(self, module, name):
        try:
            return super().find_class(module, name)
        except (AttributeError, ImportError):
            if module.startswith("zarr."):
                pytest.skip(f"This Zarr has no {name}, so not even 1.0.0 could load the pickle")
            raise


def assert_in_order(new, old):
    rest = iter(new)
    for item in old:
        assert item in rest


@pytest.mark.parametrize("name", cases.COMMANDS)
def test_commands(name, results, tmp_path):
    printed = cases.invoke(f"{cases.COMMANDS[name]} -o '{tmp_path / name}'")
    assert_holds(cases.read(tmp_path / name), results[name], name)
    old = results["printed"].get(name, "").split()
    assert_in_order(printed.split(), [word for word in old if name not in word])


@pytest.mark.parametrize("name", cases.FUNCTIONS)
def test_functions(name, results):
    assert_holds(cases.call(name), results[name], name)


@pytest.mark.parametrize("name", ["COCA", "CopulaPCA"])
def test_a_pickled_estimator_works_and_can_be_fitted_again(name, results):
    with Path(f"{name}.pickle").open("rb") as file:
        model = Unpickler(file).load()
    assert type(model) is getattr(cocadask, name)
    assert_holds(cases.describe_estimator(model), results[name])
    X = cases.table() if name == "COCA" else cases.table().to_numpy()
    assert clone(model).get_params() == model.get_params()
    assert_holds(cases.describe_estimator(model.fit(X)), results[name])


def test_inspect(results):
    found = json.loads(cases.invoke("inspect checks.zarr --json --verify"))
    assert_holds(found, results["inspect"])
    assert "selection_frequency" in cases.invoke("inspect checks.zarr")


def test_a_report_has_the_same_figures_in_its_tables(release, tmp_path):
    def numbers(page):
        before_provenance = page.read_text().partition('id="provenance"')[0]
        cells = re.findall(r"<(?:td|a)[^>]*>([^<]*\d[^<]*)</(?:td|a)>", before_provenance)
        return Counter(cell for cell in cells if ", " not in cell)  # Not the line of leading genes.

    cases.invoke(f"report study/result.zarr -o '{tmp_path}/report.html'")
    old = numbers(release / "study" / "report.html")
    assert old.total() > 10
    assert old <= numbers(tmp_path / "report.html")  # Its sections may come in another order.
