import gzip
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr
from numcodecs import Blosc
from numpy.testing import assert_array_equal
from scipy import sparse

from cocadask.errors import DataWarning, InputError
from cocadask.readers.listing import needs_ingest

anndata = pytest.importorskip("anndata")
h5py = pytest.importorskip("h5py")

COUNTS = np.random.default_rng(0).poisson(0.7, (7, 5)).astype(np.int32)
CELLS, GENES = [f"cell{i}" for i in range(7)], ["NA", "007", "g", "h", "i"]


def write(path, X, zarr_format=2, **parts):
    obs = pd.DataFrame(
        {
            "kind": pd.Categorical([*"aabbab", None]),
            "depth": pd.array([1, 2, 3, 4, 5, 6, None], dtype="Int64"),
            "plate": pd.Categorical([1, 1, 1, 2, 2, 2, 2]),
        },
        index=CELLS,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = anndata.AnnData(X, obs, pd.DataFrame(index=GENES), **parts)
        if path.suffix == ".zarr":
            anndata.io.write_elem(zarr.create_group(path, zarr_format=zarr_format), "/", data)
        else:
            data.write_h5ad(path)
    return path


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize(("name", "zarr_format"), [("a.h5ad", 2), ("a.zarr", 2), ("a.zarr", 3)])
def test_every_layout_streams_and_keeps_its_type(read, tmp_path, layout, name, zarr_format):
    path = write(tmp_path / name, layout(COUNTS), zarr_format)
    assert needs_ingest(path)
    data = read(path, block_bytes=120)
    assert_array_equal(data.values, COUNTS, strict=True)
    assert (data.samples, data.features, data.ingested.samples_in) == (CELLS, GENES, "rows")
    assert data.of_samples["kind"] == [*"aabbab", ""]
    assert data.of_samples["plate"] == [1, 1, 1, 2, 2, 2, 2]
    assert_array_equal(data.of_samples["depth"], [1, 2, 3, 4, 5, 6, np.nan])


def test_archives(read, tmp_path):
    folder = write(tmp_path / "a.zarr", COUNTS)
    flat = shutil.make_archive(tmp_path / "flat", "zip", folder)
    nested = shutil.make_archive(tmp_path / "nested", "zip", tmp_path, "a.zarr")
    gzipped = gzip.compress(write(tmp_path / "a.h5ad", COUNTS).read_bytes())
    for archive in (Path(flat), Path(nested), gzipped):
        assert_array_equal(read(archive).values, COUNTS)


def test_an_index_of_values_and_mask(read, tmp_path):
    """This is how anndata 0.13 writes names, whichever version runs the test."""
    path = write(tmp_path / "a.h5ad", COUNTS)
    with h5py.File(path, "a") as file, anndata.settings.override(allow_write_nullable_strings=True):
        anndata.io.write_elem(file["obs"], "_index", pd.array(CELLS, dtype="string"))
        assert set(file["obs/_index"]) == {"values", "mask"}
    assert read(path).samples == CELLS


def test_a_file_saved_the_other_way_round(read, tmp_path):
    data = read(write(tmp_path / "a.h5ad", sparse.csr_matrix(COUNTS)), samples_in="columns")
    assert (data.samples, data.features) == (GENES, CELLS)
    assert_array_equal(data.values, COUNTS.T)


def test_layers(read, tmp_path):
    path = write(tmp_path / "a.h5ad", None, layers={"halves": COUNTS / 2})
    assert_array_equal(read(path, layer="halves").values, COUNTS / 2)
    with pytest.raises(InputError, match=r"no matrix X\. Choose one of 'halves'"):
        read(path)
    with pytest.raises(InputError, match="no layer 'counts'"):
        read(path, layer="counts")


def test_raw_has_its_own_features(read, tmp_path):
    raw = {"X": COUNTS[:, :2] + 1, "var": pd.DataFrame(index=["x", "y"])}
    data = read(write(tmp_path / "a.h5ad", COUNTS, raw=raw), layer="raw")
    assert data.features == ["x", "y"]
    assert_array_equal(data.values, COUNTS[:, :2] + 1)


@pytest.mark.parametrize("part", ["indices", "indptr"])
def test_a_damaged_sparse_matrix_is_refused(read, tmp_path, part):
    path = write(tmp_path / "a.h5ad", sparse.csr_matrix(COUNTS))
    with h5py.File(path, "a") as file:
        file["X"][part][2] = 10**8
    with pytest.raises(InputError, match="damaged"):
        read(path)


def test_other_refusals(read, tmp_path, monkeypatch):
    path = write(tmp_path / "a.h5ad", COUNTS)
    with pytest.raises(InputError, match="truncated"):
        read(path.read_bytes()[:3000])
    h5py.File(tmp_path / "other.h5", "w").close()
    with pytest.raises(InputError, match="not AnnData"):
        read(tmp_path / "other.h5")
    monkeypatch.setitem(sys.modules, "anndata", None)
    with pytest.raises(InputError, match=r"cocadask\[anndata\]"):
        read(path)


def test_joining_keeps_integers_exact(read, tmp_path):
    first = write(tmp_path / "a.h5ad", COUNTS.astype(np.int64) + 2**60)
    second = write(tmp_path / "b.h5ad", sparse.csc_matrix(COUNTS))
    floats = write(tmp_path / "c.h5ad", COUNTS / 2)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The sample names")
        joined = read(first, second, block_bytes=400).values
        with pytest.raises(InputError, match="without making ties"):
            read(first, floats)
    assert_array_equal(joined, np.vstack([COUNTS.astype(np.int64) + 2**60, COUNTS]), strict=True)


def test_a_chunk_that_a_shard_lacks_is_reported(read, tmp_path):
    path = write(tmp_path / "a.zarr", COUNTS, zarr_format=3)
    root, sizes = zarr.open_group(path), {"chunks": (2, 5), "shards": (8, 5)}
    attributes = dict(root["X"].attrs)
    root.create_array("X", shape=(7, 5), dtype="i4", attributes=attributes, overwrite=True, **sizes)
    root["X"][:4] = COUNTS[:4] + 1
    with pytest.warns(DataWarning, match="2 of the 4 chunks"):
        read(path)


@pytest.mark.parametrize("part", ["X/data", "obs/kind/codes"])
@pytest.mark.parametrize("is_zipped", [False, True])
def test_a_chunk_that_lacks_its_last_byte_is_refused(read, tmp_path, part, is_zipped):
    path = write(tmp_path / "a.zarr", sparse.csr_matrix(COUNTS))
    root = zarr.open_group(path)
    old = root[part]
    settings = {"attributes": dict(old.attrs), "compressors": Blosc(), "overwrite": True}
    root.create_array(part, data=old[:], **settings)
    (path / part / "0").write_bytes((path / part / "0").read_bytes()[:-1])
    with pytest.raises(InputError, match=f"{part}/0 .* cut off"):
        read(Path(shutil.make_archive(tmp_path / "a", "zip", path)) if is_zipped else path)
