"""Stores of every format version open whole. The fixtures hold simulated data, and never change."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import run, slow_latent, slow_normal_scores

from cocadask import open_dataset

FIXTURES = sorted((Path(__file__).parents[1] / "fixtures").glob("format-*.zip"))


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.stem)
def test_a_released_store_of_each_kind_opens_and_works(fixture, tmp_path):
    with zipfile.ZipFile(fixture) as archive:
        archive.extractall(tmp_path)
    stores = {path.stem: open_dataset(path).load() for path in tmp_path.glob("*.zarr")}
    assert stores.keys() == {"data", "correlate", "fit", "grouped", "tune", "project"}
    X, V = stores["data"].expression.values, stores["fit"].loadings.values
    assert_allclose(stores["correlate"].correlation, slow_latent(X), atol=1e-12)
    assert_allclose(stores["project"].scores, slow_normal_scores(X) @ V.T, atol=1e-12)
    assert_allclose(stores["tune"].recommended_sparsity, np.count_nonzero(V, axis=1))

    for name in ("fit", "grouped"):
        run("project", f"{name}.zarr", "data.zarr", "-o", f"{name}-scores", cwd=tmp_path)
        assert_allclose(open_dataset(tmp_path / f"{name}-scores").scores, stores[name].scores)
    run("report", "grouped.zarr", "-o", "report.html", cwd=tmp_path)
    assert "tissue_1" in (tmp_path / "report.html").read_text()
