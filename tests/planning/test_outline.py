"""A dry run learns from files all that a plan needs, without their values."""

import gzip
import tempfile
from pathlib import Path

import anndata
import h5py
import numpy as np
import pytest
from scipy import io, sparse
from support import frame

from cocadask.jobs.inputs import open_input, outline_input
from cocadask.jobs.runner import Source
from cocadask.options.reading import Reading
from cocadask.options.resources import MIB
from cocadask.planning.budget import Budget
from cocadask.readers.formats import anndata_matrix, matrix_market
from cocadask.readers.listing import expanded
from cocadask.runtime.executor import Serial
from cocadask.runtime.job import Job
from cocadask.stages.columns import shape_of

COUNTS = np.random.default_rng(0).poisson(0.3, (700, 500)).astype(np.int32)


def labelled(values, name):
    return frame(values).rename(index=lambda sample: f"{name}-{sample}")


def h5ad(convert, columns=slice(None)):
    def write(path):
        cells = anndata.AnnData(labelled(COUNTS.astype("f4"), path.name).iloc[:, columns])
        cells.X = convert(cells.X)
        cells.obs = cells.obs.assign(kind=["T", "B", None, "T"] * 175, depth=COUNTS.sum(axis=1))
        cells.write_h5ad(path)

    return write


def text(path):
    labelled(COUNTS, path.name).T.to_csv(path)


def tenx_folder(path):
    path.mkdir()
    with gzip.open(path / "matrix.mtx.gz", "wb") as file:
        io.mmwrite(file, sparse.coo_array(COUNTS.T))
    (path / "barcodes.tsv").write_text("".join(f"{path.name}-{i}\n" for i in range(700)))
    (path / "features.tsv").write_text("".join(f"g{i}\tG{i}\n" for i in range(500)))


def tenx_hdf5(path):
    matrix = sparse.csr_array(COUNTS)
    with h5py.File(path, "w") as file:
        for key in ("data", "indices", "indptr"):
            file[f"matrix/{key}"] = getattr(matrix, key)
        file["matrix/shape"] = COUNTS.T.shape
        file["matrix/barcodes"] = [f"{path.name}-{i}".encode() for i in range(700)]
        file["matrix/features/id"] = [f"g{i}".encode() for i in range(500)]


INPUTS = {
    "dense h5ad": [h5ad(np.ascontiguousarray)],
    "CSR h5ad": [h5ad(sparse.csr_matrix)],
    "CSC h5ad": [h5ad(sparse.csc_matrix)],
    "10x folder": [tenx_folder],
    "10x HDF5": [tenx_hdf5],
    "text": [text],
    "sparse files": [tenx_folder, tenx_hdf5, h5ad(sparse.csr_matrix)],
    "files with other genes": [tenx_hdf5, h5ad(sparse.csr_matrix, slice(400))],
    "mixed files": [text, h5ad(np.ascontiguousarray)],
}


@pytest.mark.parametrize("kind", INPUTS)
@pytest.mark.filterwarnings("ignore::cocadask.DataWarning")
def test_the_outline_is_that_of_what_a_run_stores(tmp_path, monkeypatch, kind):
    paths = [tmp_path / f"part{number}" for number in range(len(INPUTS[kind]))]
    for write, path in zip(INPUTS[kind], paths, strict=True):
        write(path)
    paths = list(map(str, expanded(paths)))
    job = Job(Serial(budget := Budget(230 * MIB, 1)), tmp_path / "work")
    stored, _ = open_input(job, [Source(path, "") for path in paths], Reading())

    monkeypatch.setattr(anndata_matrix.Dense, "block", None)
    monkeypatch.setattr(anndata_matrix.Sparse, "block", None)
    monkeypatch.setattr(matrix_market, "sample_blocks", None)
    left, remove = [], tempfile.TemporaryDirectory.cleanup

    def note_and_remove(folder):
        left.extend(path for path in Path(folder.name).rglob("*") if path.is_file())
        remove(folder)

    monkeypatch.setattr(tempfile.TemporaryDirectory, "cleanup", note_and_remove)
    outlined, cost = outline_input(job, paths, Reading())
    assert all(path.name.endswith(".order.npy") for path in left)  # Which is made of labels.
    assert shape_of(outlined.values) == shape_of(stored.values)
    assert list(outlined.features.names) == list(stored.features.names)
    for found, expected in [
        (outlined.samples, stored.samples),
        (outlined.features, stored.features),
    ]:
        assert len(found) == len(expected)
        np.testing.assert_equal(dict(found.annotations), dict(expected.annotations))

    chunks = [c for c in job.folder.glob("**/c/*/*") if {"expression", "sparse"} & {*c.parts}]
    assert 0 < sum(chunk.stat().st_size for chunk in chunks) < 1.05 * cost.disk_bytes(budget)


def test_the_names_of_cells_are_read_only_for_a_sample_table(tmp_path):
    h5ad(sparse.csr_matrix)(path := tmp_path / "x.h5ad")
    rows = (f"x.h5ad-s{i},{i % 3}\n" for i in reversed(range(700)))
    (table := tmp_path / "samples.csv").write_text("sample,study\n" + "".join(rows))
    job = Job(Serial(Budget(500 * MIB, 1)))
    plain, _ = outline_input(job, [str(path)], Reading())
    assert set(plain.samples.names) == {""}
    joined, _ = outline_input(job, [str(path)], Reading(sample_table=table))
    assert list(joined.samples.annotations["study"]) == [i % 3 for i in range(700)]
