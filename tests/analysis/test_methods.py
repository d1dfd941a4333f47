"""A result says which method made it, and nothing outside a method has to ask."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from support import planted, run

import cocadask
from cocadask.analysis.methods import METHODS
from cocadask.solvers.programs import search


@pytest.mark.parametrize("name", METHODS)
def test_inspect_names_the_method_and_only_the_options_that_it_has(name, tmp_path):
    getattr(cocadask, name)(planted(), 1, output=tmp_path / "out")
    text = run("inspect", tmp_path / "out").stdout
    assert f"A complete {name} store" in text
    assert ("max_iter" in text, "folds" in text, "max_size" in text) == {
        "fit": (True, True, False),
        "programs": (False, False, True),
    }[name]
    found = json.loads(run("inspect", tmp_path / "out", "--json").stdout)
    assert (found["method"], found["search_version"]) == (name, METHODS[name].search_version)


def test_a_program_has_converged_if_its_weights_are_a_leading_eigenvector(monkeypatch):
    assert cocadask.programs(planted()).converged.all()

    def unsettled(self, module):
        weights = module.weights * np.linspace(1, 2, len(module.weights))
        return module._replace(weights=weights / np.linalg.norm(weights))

    monkeypatch.setattr(search.Search, "_pruned", unsettled)
    with pytest.warns(cocadask.ConvergenceWarning, match="Program 1 did not converge"):
        assert not cocadask.programs(planted(), 1).converged.any()


def test_no_code_outside_a_method_asks_which_it_is():
    asks = re.compile(
        r"""(==|!=|\bin\b) \(?["']programs["']|is_programs|isinstance\(.*Programs\)"""
    )
    files = [f for f in Path(cocadask.__file__).parent.rglob("*.*") if f.suffix in (".py", ".html")]
    assert len(files) > 100
    assert [file.name for file in files if asks.search(file.read_text())] == []
