import subprocess
import sys

import numpy as np
import pytest

from cocadask.analysis.methods import Components
from cocadask.data import Axis
from cocadask.errors import InputError
from cocadask.prepare.labels import data_column


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"log2_offset": 1}, r"--log2-offset\) has no effect without log2"),
        ({"log2": True, "log2_offset": -1}, "at least 0"),
        ({"merge": "highest"}, r"--merge\) has no effect without platform"),
        ({"multi_gene": "all"}, "without platform"),
        ({"protect": "tissue"}, "without remove_batch"),
        ({"remove_batch": "combat", "surrogates": 2}, "set to 'sva'"),
        ({"remove_batch": "sva", "protect": "a", "batch_column": "b"}, "set to 'combat'"),
        ({"remove_batch": "sva"}, "needs a variable of interest.*--protect"),
    ],
)
def test_pointless_options_are_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        Components.analysis(options)


@pytest.mark.parametrize(
    ("asked", "found"),
    [("cell type", 0), ("cell_type", 0), ("age_(y)", 1), ("variance", 2), ("a b", 3), ("a_b", 4)],
)
def test_a_column_is_found_as_spelled_or_as_stored(asked, found):
    keys = ["cell_type", "age (y)", "sample_variance", "a b", "a_b"]
    axis = Axis(np.array(["s"]), {key: np.array([i]) for i, key in enumerate(keys)})
    assert data_column(axis, asked, "protect") == [found]


def test_an_unknown_column_gets_the_nearest_and_the_rest():
    axis = Axis(np.array(["s"]), {"tissue": np.ones(1), "age": np.ones(1)})
    with pytest.raises(InputError, match=r"protect .*mean 'tissue'\? Choose among 'tissue', 'age'"):
        data_column(axis, "Tisue", "protect")
    with pytest.raises(InputError, match=r"no annotations.*--sample-table"):
        data_column(Axis.unnamed(2), "tissue", "protect")


def test_no_step_is_no_work(run, new_job, labelled):
    data, job = labelled(np.eye(3)), new_job()
    prepared = run(data, job)
    assert prepared.data is data
    assert (prepared.key, prepared.record, job.stages) == ("key", [], [])


@pytest.mark.slow
def test_the_import_is_light():
    code = "import sys, cocadask.prepare.pipeline; print({'scipy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
