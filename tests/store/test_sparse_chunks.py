"""Sparse work files give back the matrix, in pieces of bounded size."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.sparse import csr_array

from cocadask.store import sparse

RNG = np.random.default_rng(0)
X = RNG.poisson(0.7, (300, 200)).astype(np.int8)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(sparse, "_PART_VALUES", 4000)
    monkeypatch.setattr(sparse, "_CHUNK_VALUES", 500)


def written(folder, blocks, along):
    writer = sparse.SparseWriter(folder)
    for block in blocks:
        writer.append(csr_array(block), along)
    writer.close()
    return sparse.SparseChunks.open(folder)


@pytest.mark.parametrize("along", ["sample", "feature"])
def test_bands_and_parts_are_bounded_however_the_matrix_arrives(tmp_path, along):
    chunks = written(tmp_path, np.split(X if along == "sample" else X.T, [1, 150]), along)
    bands = [chunks.read(np.arange(200), band) for band in chunks.bands]
    assert_array_equal(np.vstack([band.toarray() for band in bands]), X)
    assert max(band.nnz for band in bands) == chunks.band_values <= 8000 + 200
    features = RNG.permutation(200)[:90]
    parts = [chunks.read(features[part]) for part in chunks.parts(features)]
    assert_array_equal(np.hstack([part.toarray() for part in parts]), X[:, features])
    assert max(part.nnz for part in parts) <= 4000 + 300


def test_a_small_first_block_does_not_make_chunks_wide(tmp_path):
    chunks = written(tmp_path, np.split(X, [1]), "sample")
    assert np.diff(chunks.column_edges).max() == 16


@pytest.mark.parametrize("most", [1, 3000, 10**6])
def test_parts_are_whole_units_and_hold_no_more_than_asked(tmp_path, most):
    features = RNG.permutation(200)[:90]
    parts = written(tmp_path, [X], "sample").parts(features, most, unit=7)
    assert_array_equal(np.concatenate([features[part] for part in parts]), features)
    for part in parts:
        assert part.start % 7 == 0
        assert np.count_nonzero(X[:, features[part]]) <= most or part.stop - part.start <= 7
    assert len(parts) == {1: 13, 3000: 7, 10**6: 1}[most]
