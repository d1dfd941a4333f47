"""A result is up to date exactly if all that shaped it is unchanged."""

import json
import shutil

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from anndata import AnnData
from scipy.sparse import csr_array
from support import assert_same_bits, frame, planted

from cocadask import InputError, fit, open_dataset
from cocadask.runtime.job import result_key

X = planted(30, 12)
OTHER = "is not the result of this input"


def written(path):
    return (path / "zarr.json").stat().st_mtime_ns


def write_group(path, genes="g", tissue="a"):
    names = np.array([f"{genes}{i}" for i in range(12)], object)
    labels = {"gene": names, "tissue": ("sample", np.array([tissue, "z"] * 15, object))}
    dataset = xr.Dataset({"counts": (("sample", "gene"), X)}, labels)
    dataset.to_zarr(path, mode="w", consolidated=False)


def edit_provenance(output, edit):
    root = json.loads((output / "zarr.json").read_text())
    edit(root["attributes"]["provenance"])
    (output / "zarr.json").write_text(json.dumps(root))


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("change", [{"genes": "new"}, {"tissue": "new"}])
def test_the_labels_beside_an_array_count(tmp_path, change, zipped):
    def run(**labels):
        write_group(tmp_path / "in", **labels)
        archive = shutil.make_archive(tmp_path / "in", "zip", tmp_path / "in")
        source = f"zip://counts::{archive}" if zipped else tmp_path / "in" / "counts"
        assert fit(source, 1, 4, output=tmp_path / "out").feature[0] == "g0"
        return written(tmp_path / "out")

    assert run() == run()
    with pytest.raises(InputError, match=OTHER):
        run(**change)


def test_a_result_without_a_key_to_its_labels_is_judged_by_the_labels(tmp_path):
    source, output = tmp_path / "in" / "counts", tmp_path / "out"
    write_group(source.parent)
    fit(source, 1, 4, top=8, output=output)
    edit_provenance(output, lambda provenance: provenance.pop("labels"))  # As 1.0.0 wrote it.
    before = written(output)
    fit(source, 1, 4, top=8, output=output)
    assert written(output) == before
    write_group(source.parent, tissue="new")
    assert fit(source, 1, 4, top=8, output=output).tissue[0] == "new"


OBJECTS = {
    "NumPy": (lambda: X.copy(), lambda: X.reshape(12, 30)),
    "masked": (lambda: np.ma.masked_greater(X, 99), lambda: np.ma.masked_equal(X, X[0, 0])),
    "list": (X.tolist, (X + 1).tolist),
    "pandas": (lambda: frame(X), lambda: frame(X).rename(columns={"g3": "other"})),
    "xarray": (
        lambda: xr.DataArray(frame(X)).assign_coords(age=("dim_0", range(30))),
        lambda: xr.DataArray(frame(X)).assign_coords(age=("dim_0", range(1, 31))),
    ),
    "sparse": (lambda: csr_array(X), lambda: csr_array(X[::-1])),
    "sparse frame": tuple(
        lambda v=v: frame(v).astype(pd.SparseDtype(float, 0)) for v in (X, X[::-1])
    ),
    "AnnData": (
        lambda: AnnData(frame(X), layers={"counts": csr_array(X)}),
        lambda: AnnData(frame(X), layers={"counts": csr_array(X + 1)}),
    ),
    "Zarr": (lambda: zarr.array(X), lambda: zarr.array(X + 1)),
}


@pytest.mark.parametrize(("same", "changed"), OBJECTS.values(), ids=OBJECTS)
def test_a_cell_can_be_run_again(tmp_path, same, changed):
    variance = fit(same(), 1, 4, output=tmp_path / "out").variance.item()
    before = written(tmp_path / "out")
    assert fit(same(), 1, 4, output=tmp_path / "out").variance.item() == variance
    assert written(tmp_path / "out") == before
    with pytest.raises(InputError, match=OTHER):
        fit(changed(), 1, 4, output=tmp_path / "out")


def test_a_lazy_input_is_refused_with_the_true_reason(tmp_path):
    fit(da.from_array(X), 1, 4, output=tmp_path / "out")
    with pytest.raises(InputError, match="cannot be told"):
        fit(da.from_array(X), 1, 4, output=tmp_path / "out")


@pytest.mark.parametrize("dtype", [object, "T"])
def test_keys_follow_the_content_of_text(dtype):
    def names(last):
        return np.array([f"a name too long to be held in place, {n}" for n in (0, last)], dtype)

    first, second, other = names(1), names(1), names(2)
    assert result_key(first) == result_key(second) != result_key(other)


def test_an_open_result_never_shows_the_values_of_its_successor(tmp_path):
    settings = {"output": tmp_path / "out", "force": True}
    first = fit(frame(X).iloc[:, :-1], 1, 4, **settings)
    again = fit(frame(X).iloc[:, :-1], 1, 4, **settings)
    assert_same_bits(first, again)
    fit(frame(X).iloc[:, 1:], 1, 4, **settings)
    with pytest.raises(InputError, match="has been replaced since it was opened"):
        first.loadings.load()


def test_clutter_changes_nothing_and_blocks_nothing(tmp_path):
    source, output = tmp_path / "in", tmp_path / "out"
    write_group(source)
    output.mkdir()
    (output / ".snakemake_timestamp").touch()
    fit(source, 1, 4, output=output)
    before = written(output)
    for name in (".snakemake_timestamp", "Thumbs.db", "._zarr.json"):
        (source / name).touch()
        (output / name).touch()
    fit(source, 1, 4, output=output)
    assert written(output) == before
    fit(source, 2, 4, output=output, force=True)
    assert open_dataset(output).sizes["component"] == 2


def test_a_result_whose_key_covered_clutter_is_still_up_to_date(tmp_path, monkeypatch):
    source, output = tmp_path / "in", tmp_path / "out"
    write_group(source)
    (source / ".snakemake_timestamp").touch()
    with monkeypatch.context() as as_released:
        as_released.setattr("cocadask.store.folders.is_clutter", lambda name: False)
        fit(source, 1, 4, output=output)
    before = written(output)
    fit(source, 1, 4, output=output)
    assert written(output) == before
