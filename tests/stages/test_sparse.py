"""Sparse input stays sparse until features are chosen, and gives the result of dense input."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse
from support import assert_same_bits

import cocadask
from cocadask import InputError
from cocadask.kernels import paths
from cocadask.store import sparse as chunks

pytestmark = pytest.mark.filterwarnings("ignore::cocadask.DataWarning")


def cells(n=150, d=200):
    """Simulated counts: a module, genes that are never 0, and many rare ones that tie exactly."""
    rng = np.random.default_rng(0)
    mean = np.geomspace(0.005, 1, d) * rng.lognormal(0, 0.3, (n, 1))
    mean[:, -60:] *= 100
    mean[:, 100:110] *= 20 * (rng.random((n, 1)) < 0.3)
    return rng.poisson(mean).astype(np.float32)


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK_VALUES", 100)
    monkeypatch.setattr(chunks, "_CHUNK_SAMPLES", 64)
    monkeypatch.setattr(chunks, "_PART_VALUES", 2000)
    monkeypatch.setattr("cocadask.jobs.inputs.block_bytes", lambda job: 2**17)


@given(st.sampled_from(["sample", "feature"]), st.integers(1, 200), st.data())
def test_any_part_reads_back(tmp_path_factory, along, step, data):
    X, folder = cells(70, 90)[:, ::-1], tmp_path_factory.mktemp("sparse")
    writer, rows = chunks.SparseWriter(folder, 1 + step % 2), X if along == "sample" else X.T
    for start in range(0, len(rows), max(step, 20)):
        writer.append(sparse.csr_array(rows[start : start + max(step, 20)]), along)
    writer.close()
    features = np.array(data.draw(st.lists(st.integers(0, 89), min_size=1, unique=True)))
    first = data.draw(st.integers(0, 69))
    samples = slice(first, data.draw(st.integers(first + 1, 70)))
    matrix = chunks.SparseChunks.open(folder)
    assert_array_equal(matrix[samples, features], X[samples, features])
    assert_array_equal(np.concatenate(matrix.strips()), np.arange(90))


@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize(
    "options",
    [
        {"top": 170},
        {"top": 160, "log2": True, "log2_offset": 1},
        {"top": 50, "log2": True, "log2_offset": 2, "covariance": True},
        {"top": 90, "normalise": "total", "stability": 2},
        {"top": 90, "normalise": "ratios", "estimator": "normal"},
    ],
    ids=str,
)
def test_the_result_is_that_of_dense_input(layout, options):
    X = cells() * 1.1
    X[3, 150] = X[:100, 7] = np.nan
    result = cocadask.fit(layout(X), 2, 8, **options)
    assert_same_bits(result, cocadask.fit(X, 2, 8, **options))
    for new in (X[5:9], layout(X[5:9])):
        assert_array_equal(cocadask.project(result, new).scores, result.scores[5:9])


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2", "?"])
@pytest.mark.parametrize("estimator", ["spearman", "normal"])
def test_signs_gaps_and_infinities_are_ranked_as_in_dense_input(dtype, estimator):
    X = cells(90, 130) * np.random.default_rng(1).choice([-1, 1, 1], (90, 130))
    if dtype[0] == "f":
        X[3, 105], X[5, 104], X[6:9, 106], X[:60, 103] = np.inf, -np.inf, np.nan, np.nan
    found, expected = (
        cocadask.fit(given, 2, 12, estimator=estimator)
        for given in (sparse.csr_array(X.astype(dtype)), X.astype(dtype))
    )
    assert_same_bits(found, expected)


@pytest.mark.slow
def test_many_cells_give_the_programs_of_dense_input_on_any_path(monkeypatch):
    """One band of cells is too full for the sparse product, and noise comes from some cells."""
    monkeypatch.setattr(chunks, "_CHUNK_VALUES", 2**14)
    monkeypatch.setattr(chunks, "_PART_VALUES", 2**16)
    rng = np.random.default_rng(0)
    mean = np.full((17_000, 60), 0.06)
    mean[:5000] = 0.7
    mean[::9, :8] *= 30
    mean[:, -1] = 20
    X = rng.poisson(mean).astype(np.float32)
    expected = cocadask.programs(X, 1, normalise="total")
    for path in {paths.AVAILABLE[0], "numpy"}:
        monkeypatch.setenv("COCADASK_KERNELS", path)
        assert_same_bits(cocadask.programs(sparse.csr_array(X), 1, normalise="total"), expected)


def test_a_cluster_gives_the_same_bits(client):
    expected = cocadask.programs(cells(), normalise="total", top=100, threads=1)
    assert_same_bits(
        cocadask.programs(sparse.csr_array(cells()), normalise="total", top=100), expected
    )


@pytest.mark.parametrize("options", [{"normalise": "total"}, {"log2": True, "log2_offset": 1}])
def test_negative_values_are_refused(options):
    X = cells()
    X[4, 9] = -1
    with pytest.raises(InputError, match="negative"):
        cocadask.fit(sparse.csr_array(X), **options)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"normalise": "total"}, {"log2": True, "log2_offset": 1}])
def test_the_matrix_is_never_dense_in_memory_or_on_disk(tmp_path, monkeypatch, options):
    monkeypatch.setattr(chunks, "_CHUNK_VALUES", 2**14)
    monkeypatch.setattr("cocadask.jobs.inputs.block_bytes", lambda job: 2**22)
    monkeypatch.setattr("cocadask.store.output._clear", lambda work: None)
    X = sparse.random_array((3000, 20_000), density=0.012, rng=0, format="csr").ceil()
    tracemalloc.start()
    cocadask.fit(X, 1, 5, top=50, output=tmp_path / "out", threads=1, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    on_disk = sum(file.stat().st_size for file in tmp_path.rglob("*") if file.is_file())
    assert 3 * X.nnz < on_disk < 3000 * 20_000 / 2
    assert peak < 3000 * 20_000
