"""10x matrices, as SciPy and h5py write them."""

import gzip
import io
import tracemalloc

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import mmwrite

import cocadask
from cocadask.errors import DataWarning, InputError
from cocadask.options.reading import Reading
from cocadask.readers.files import read_files
from cocadask.readers.listing import input_files

COUNTS = np.random.default_rng(0).poisson(0.7, size=(30, 12))
COUNTS[[0, 7, 29]] = 0
CELLS, GENES = [f"cell{i}-1" for i in range(30)], [f"ENSG{i:011}" for i in range(12)]


def write(folder, prefix="", counts=COUNTS, order=slice(None), cells=CELLS, shuffled=False):
    entries, stream = sparse.coo_array(counts[:, order].T), io.BytesIO()
    mmwrite(stream, entries if shuffled else entries.tocsc(), symmetry="general")
    genes = [f"ENSG{i:011}" for i in range(counts.shape[1])][order]
    contents = {
        "matrix.mtx": stream.getvalue(),
        "features.tsv": "".join(f"{gene}\tG\tGene Expression\n" for gene in genes).encode(),
        "barcodes.tsv": "\n".join(cells).encode(),
    }
    folder.mkdir(exist_ok=True)
    for name, content in contents.items():
        (folder / f"{prefix}{name}.gz").write_bytes(gzip.compress(content))
    return folder


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("block_bytes", [600, 2**20])
def test_a_folder(read, tmp_path, block_bytes, shuffled):
    data = read(write(tmp_path, shuffled=shuffled), block_bytes=block_bytes)
    assert (data.samples, data.features, data.of_samples) == (CELLS, GENES, {})
    assert data.of_features["gene_symbol"] == ["G"] * 12
    assert_array_equal(data.values, COUNTS)


def test_prefixed_files_are_batches_however_they_are_given(read, tmp_path):
    write(tmp_path, "GSM1_")
    write(tmp_path, "GSM12_", COUNTS * 0.5, slice(None, None, -1), [f"x{c}" for c in CELLS])
    assert_array_equal(read(tmp_path / "GSM1_matrix.mtx.gz").values, COUNTS)
    for given in ([tmp_path], [tmp_path / "GSM*"], sorted(tmp_path.iterdir())):
        data = read(*given)
        assert data.of_samples["batch"] == ["GSM12"] * 30 + ["GSM1"] * 30
        assert_array_equal(data.values, np.vstack([COUNTS * 0.5, COUNTS])[:, ::-1])


def test_a_folder_joins_one_that_lacks_features(read, tmp_path):
    other = write(tmp_path / "b", order=slice(10), cells=[f"x{c}" for c in CELLS])
    with pytest.warns(DataWarning, match="lacks 2 features"):
        data = read(write(tmp_path / "a"), other)
    assert_array_equal(data.values[30:], np.where(np.arange(12) < 10, COUNTS, np.nan))


def test_fit_takes_a_folder_and_sees_its_names_change(tmp_path):
    folder, counts = tmp_path / "tenx", np.random.default_rng(0).normal(size=(30, 12))
    result = cocadask.fit(write(folder, counts=counts), 1, 3, output=tmp_path / "fit.zarr")
    assert_array_equal(result.loadings, cocadask.fit(counts, 1, 3).loadings)
    (folder / "barcodes.tsv.gz").write_text("\n".join(CELLS[::-1]))
    with pytest.raises(InputError, match="--force"):
        cocadask.fit(folder, 1, 3, output=tmp_path / "fit.zarr")


TOP = "%%MatrixMarket matrix coordinate integer general\n12 30 2\n"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("matrix.mtx.gz", TOP + "1 1 1\n", "has 1 entries, and declares 2"),
        ("matrix.mtx.gz", TOP + "1 1 1\n2 2", "not a row, a column and a value"),
        ("matrix.mtx.gz", TOP + "1 1 1\n13 1 1\n", "outside its 12 rows"),
        ("matrix.mtx.gz", TOP + "1 1 1\n1 1 2\n", "two entries"),
        ("matrix.mtx.gz", TOP.replace("general", "symmetric"), "of the kind"),
        ("barcodes.tsv.gz", "a\nb\n", "2 barcodes"),
        ("barcodes.tsv.gz", None, "barcodes are not beside it"),
    ],
)
def test_refusals(read, tmp_path, name, content, message):
    path = write(tmp_path) / name
    path.unlink()
    if content is not None:
        path.write_text(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path)


def test_a_large_sparse_matrix_is_never_dense(tmp_path):

    class Total:
        block_bytes, total = 2**20, 0

        def append(self, block, along):
            self.total += block.sum()

    write(tmp_path, counts=np.eye(3000, dtype=np.int32), cells=map(str, range(3000)))
    files, sink = input_files([tmp_path / "matrix.mtx.gz"], None), Total()
    tracemalloc.start()
    try:
        read_files(files, Reading(), sink)
        assert tracemalloc.get_traced_memory()[1] < 12e6  # A third of the dense matrix.
    finally:
        tracemalloc.stop()
    assert sink.total == 3000


@pytest.mark.parametrize(("group", "names"), [("matrix", "features/id"), ("GRCh38", "genes")])
def test_hdf5_of_both_versions(read, tmp_path, group, names):
    matrix, path = sparse.csr_array(COUNTS), tmp_path / "matrix.h5"
    with h5py.File(path, "w") as file:
        for key in ("data", "indices", "indptr"):
            file[f"{group}/{key}"] = getattr(matrix, key)
        file[f"{group}/shape"], file[f"{group}/barcodes"] = (12, 30), np.array(CELLS, "S")
        file[f"{group}/{names}"] = file[f"{group}/gene_names"] = np.array(GENES, "S")
    data = read(path, block_bytes=1000)
    assert (data.samples, data.features) == (CELLS, GENES)
    assert_array_equal(data.values, COUNTS)
    with h5py.File(path, "a") as file:
        file[f"{group}/indices"][3] = 12
    with pytest.raises(InputError, match="damaged"):
        read(path)


def test_row_numbers_before_the_names_are_left_out(read, tmp_path):
    kind = "%%MatrixMarket matrix coordinate integer general"
    (tmp_path / "matrix.mtx").write_text(f"{kind}\n4 2 1\n1 2 5\n")
    (tmp_path / "genes.csv").write_text('"","x"\n"1","a"\n"2","b"\n"3","c"\n"4","d"\n')
    (tmp_path / "barcodes.tsv").write_text("\t0\n0\tu\n1\tv\n")
    data = read(tmp_path)
    assert (data.samples, data.features, data.of_features) == (["u", "v"], list("abcd"), {})


def test_unsigned_counts(read, tmp_path):
    assert_array_equal(read(write(tmp_path, counts=COUNTS.astype(np.uint32))).values, COUNTS)


def test_further_matrices_of_the_same_cells_share_the_names(read, tmp_path):
    mmwrite(write(tmp_path) / "UniqueAndMult-EM.mtx", sparse.coo_array(1.5 * COUNTS.T))
    assert_array_equal(read(tmp_path).values, COUNTS)
    assert_array_equal(read(tmp_path / "UniqueAndMult-EM.mtx").values, 1.5 * COUNTS)
    (tmp_path / "matrix.mtx.gz").rename(tmp_path / "spliced.mtx.gz")
    with pytest.raises(InputError, match=r"several matrices of the same cells.*'spliced"):
        read(tmp_path)


def test_peaks_are_named_by_their_places(read, tmp_path):
    (write(tmp_path) / "features.tsv.gz").unlink()
    (tmp_path / "peaks.bed").write_text("".join(f"chr{i // 6}\t{i}0\t{i}5\n" for i in range(1, 13)))
    assert read(tmp_path).features[:2] == ["chr0:10-15", "chr0:20-25"]


def test_runs_that_share_barcodes_get_no_advice_for_tables(read, tmp_path):
    with pytest.warns(DataWarning, match="'batch' tells them apart") as caught:
        data = read(write(tmp_path / "A"), write(tmp_path / "B"))
    assert data.of_samples["batch"] == ["A"] * 30 + ["B"] * 30
    assert "value" not in str(caught[0].message)


@pytest.mark.parametrize("dtype", ["f2", ">f4", ">i4"])
def test_sparse_values_of_a_type_that_scipy_lacks(read, tmp_path, dtype):
    matrix, path = sparse.csr_array(COUNTS), tmp_path / "matrix.h5"
    with h5py.File(path, "w") as file:
        file["m/data"] = matrix.data.astype(dtype)
        file["m/indices"], file["m/indptr"], file["m/shape"] = (
            matrix.indices,
            matrix.indptr,
            (12, 30),
        )
        file["m/barcodes"], file["m/features/id"] = np.array(CELLS, "S"), np.array(GENES, "S")
    assert_array_equal(read(path).values, COUNTS)
