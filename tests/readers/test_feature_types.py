"""Antibodies and peaks among the genes get a warning, whose remedy leaves just the genes."""

import anndata
import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import mmwrite
from support import run

import cocadask
from cocadask.errors import DataWarning, InputError

COUNTS = np.random.default_rng(0).poisson(3, (30, 12)).astype(np.int32)
NAMES, CELLS = np.array([f"F{i}" for i in range(12)]), [f"cell{i}" for i in range(30)]
TYPES = np.array(["Antibody Capture"] * 2 + ["Gene Expression"] * 7 + ["Peaks"] * 3)
GENES = TYPES == "Gene Expression"


def cells(values=COUNTS, key="feature_types", types=TYPES):
    return anndata.AnnData(values, pd.DataFrame(index=CELLS), pd.DataFrame({key: types}, NAMES))


def write(folder, kind):
    if kind == "mtx":
        mmwrite(folder / "matrix.mtx", sparse.coo_array(COUNTS.T))
        (folder / "barcodes.tsv").write_text("\n".join(CELLS))
        (folder / "features.tsv").write_text("\n".join(map("{0}\t{0}\t{1}".format, NAMES, TYPES)))
        return folder / "matrix.mtx"
    if kind == "10x":
        with h5py.File(folder / "a.h5", "w") as file:
            for key in ("data", "indices", "indptr"):
                file[f"matrix/{key}"] = getattr(sparse.csr_array(COUNTS), key)
            file["matrix/shape"], file["matrix/barcodes"] = (12, 30), np.array(CELLS, "S")
            file["matrix/features/id"] = NAMES.astype("S")
            file["matrix/features/feature_type"] = TYPES.astype("S")
        return folder / "a.h5"
    values = COUNTS if kind == "dense" else sparse.csr_matrix(COUNTS).asformat(kind)
    cells(values).write_h5ad(folder / "a.h5ad")
    return folder / "a.h5ad"


@pytest.mark.parametrize("kind", ["mtx", "10x", "dense", "csr", "csc"])
def test_files(read, tmp_path, kind):
    path = write(tmp_path, kind)
    said = run("ingest", path, "-o", tmp_path / "all.zarr").stderr
    assert "'Antibody Capture'" in said
    assert "(--feature-type) 'Gene Expression'" in said
    data = read(path, feature_type="Gene Expression", block_bytes=200)
    assert data.features == NAMES[GENES].tolist()
    assert_array_equal(data.values, COUNTS[:, GENES])
    with pytest.raises(InputError, match=r"no feature as 'RNA'.*one of 'Antibody Capture'"):
        read(path, feature_type="RNA")


@pytest.mark.parametrize("kind", ["mtx", "csc"])
def test_a_command_and_its_dry_run_take_the_option(tmp_path, kind):
    fit = ["fit", write(tmp_path, kind), "-o", tmp_path / "fit.zarr", "--sparsity", 3]
    assert "7 features" in run(*fit, "--feature-type", "Gene Expression", "--dry-run").stderr
    assert "Antibody" not in run(*fit, "--feature-type", "Gene Expression").stderr
    assert cocadask.open_dataset(tmp_path / "fit.zarr").feature.size == 7


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_matrix, da.from_array])
def test_objects(form):
    with pytest.warns(DataWarning, match="The AnnData object has features of the types"):
        cocadask.fit(cells(form(COUNTS)), 1, 3)
    chosen = cocadask.fit(cells(form(COUNTS)), 1, 3, feature_type="Gene Expression")
    assert_array_equal(chosen.scores, cocadask.fit(COUNTS[:, GENES], 1, 3).scores)


@pytest.mark.parametrize(
    ("key", "types", "genes"),
    [
        ("feature_types", ["GEX", "ATAC", "ATAC"], "GEX"),
        ("feature_types", ["Gene Expression", *["Negative Control Probe"] * 2], "Gene Expression"),
        ("modality", ["rna", "rna", "protein"], "rna"),
    ],
)
def test_other_words_for_the_types(key, types, genes):
    with pytest.warns(DataWarning, match=rf"--feature-type\) '{genes}'"):
        cocadask.fit(cells(key=key, types=types * 4), 1, 3)


def test_kinds_of_genes_are_no_mixture(read):
    assert cocadask.fit(cells(key="feature_type", types=["lncRNA", "protein_coding"] * 6), 1, 3)
    with pytest.raises(InputError, match="Leave out feature_type"):
        read("id,a,b\ng,1,2\n", feature_type="Gene Expression")
