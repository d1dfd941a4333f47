"""Every operator answers as the dense matrix does."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import deflate, planted

import cocadask
from cocadask.errors import DamagedStoreError
from cocadask.kernels.estimators.spearman import Spearman
from cocadask.planning import sizes
from cocadask.planning.budget import PROCESS, Budget
from cocadask.runtime.cluster import Cluster
from cocadask.runtime.executor import Threads
from cocadask.runtime.job import Job
from cocadask.solvers.deflations.projection import Projection
from cocadask.solvers.operator import Scaled
from cocadask.solvers.panels import ArrayOperator
from cocadask.stages.columns import by_columns
from cocadask.stages.correlate import correlate
from cocadask.stages.encode import encode_features
from cocadask.stages.fetched import Fetching
from cocadask.stages.matrix_free import MatrixFreeOperator
from cocadask.stages.stored import StoredOperator, open_matrix
from cocadask.store import chunks
from cocadask.store.chunks import ChunkedArray

D = 1500
X = planted(2500, D).round(1)
X[::7, ::100] = np.nan
RNG = np.random.default_rng(0)
VECTORS = RNG.standard_normal((3, D)) * (RNG.random((3, D)) < [[0.01], [0.02], [1]])
FEATURES = np.sort(RNG.choice(D, 900, replace=False))
ROOMY = Threads(Budget(2**32, 2))


@pytest.fixture(scope="module")
def stages(tmp_path_factory):
    job = Job(ROOMY, tmp_path_factory.mktemp("stages"))
    codes, _ = encode_features(job, by_columns(job, X, ""), np.arange(D), Spearman())
    matrix = correlate(job, codes)
    return codes, matrix, matrix[:]


def check(operator, dense):
    assert_allclose(operator.diagonal(), np.diag(dense), atol=1e-12)
    for vectors in (VECTORS[:1], VECTORS[:2], VECTORS[:1], VECTORS):
        assert_allclose(operator.product(vectors), vectors @ dense, atol=1e-11)
    assert_allclose(operator.submatrix(FEATURES), dense[np.ix_(FEATURES, FEATURES)], atol=1e-12)
    some, weights = FEATURES[::-30], VECTORS[2, :30]
    assert_allclose(operator.combination(some, weights), weights @ dense[some], atol=1e-11)
    weighted = operator.reduce_columns(lambda columns, where: columns @ np.arange(D))
    assert_allclose(weighted, dense @ np.arange(D), atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("memory", [2**32, PROCESS + 2**20], ids=["held", "read each time"])
def test_on_threads(stages, memory):
    codes, matrix, dense = stages
    executor = Threads(Budget(memory, 2))
    assert sizes.stored_sharing(D, executor.budget).held == (memory == 2**32)
    stored = StoredOperator(executor, matrix)
    check(stored, dense)
    assert_array_equal(stored.product(VECTORS), ArrayOperator(dense).product(VECTORS))
    check(MatrixFreeOperator(executor, codes), dense)


def test_rows_are_read_by_themselves_only_once_their_chunks_were_checked(stages, monkeypatch):
    _, matrix, dense = stages
    stored, read = StoredOperator(Threads(Budget(PROCESS + 2**20, 2)), matrix), []
    monkeypatch.setattr(chunks, "fault_in", lambda content: read.append(len(content)))
    expected = ArrayOperator(dense).combination(FEATURES, VECTORS[2, :900])
    for is_first in (True, False):
        assert_array_equal(stored.combination(FEATURES, VECTORS[2, :900]), expected)
        assert_array_equal(stored.submatrix(FEATURES[::7]), dense[FEATURES[::7]][:, FEATURES[::7]])
        assert sum(read) > dense.nbytes if is_first else not read
        read.clear()


def test_a_chunk_that_is_lost_or_cut_short_later_is_still_an_error(tmp_path):
    array = ChunkedArray.create(tmp_path / "a", (600, 300), "f8", (512, 256), compress=False)
    array[:] = values = RNG.random((600, 300))
    assert_array_equal(array.peek(np.array([3, 599]), 1), values[[3, 599], 256:])
    (tmp_path / "a/c/0/1").write_bytes(b"short")
    (tmp_path / "a/c/0/0").unlink()
    for j in (0, 1):
        with pytest.raises(DamagedStoreError):
            array.peek(np.array([3]), j)


@pytest.mark.parametrize("capacity", [0, 60, 400, D])
def test_fetched_columns_give_the_same_bits_however_few_are_kept(stages, capacity):
    whole, rng = ArrayOperator(stages[2]), np.random.default_rng(capacity)
    fetching = Fetching(whole, capacity)
    check(fetching, stages[2])
    for _ in range(40):
        vectors = rng.standard_normal((2, D)) * (rng.random((2, D)) < rng.uniform(0, 0.04))
        features = np.flatnonzero(vectors[0])
        assert_array_equal(fetching.product(vectors), whole.product(vectors))
        assert_array_equal(fetching.submatrix(features), whole.submatrix(features))
        assert_array_equal(fetching.columns(features[::-1]), stages[2][features[::-1]])


def test_wrappers_never_rewrite_the_matrix(stages):
    dense, scale = stages[2], RNG.uniform(0.5, 2, D)
    operator, expected = Scaled(ArrayOperator(dense), scale), dense * np.outer(scale, scale)
    dense.flags.writeable = False
    for vector in VECTORS[:2] / np.linalg.norm(VECTORS[:2], axis=1, keepdims=True):
        check(operator, expected)
        operator, expected = Projection().deflate(operator, vector), deflate(expected, vector)
    check(operator, expected)


def test_on_a_cluster_the_client_reads_none_of_the_matrix(stages, client, monkeypatch):
    codes, matrix, dense = stages
    monkeypatch.setattr(ChunkedArray, "chunk", lambda *_: pytest.fail("the client read a chunk"))
    executor = Cluster(client, wait=30)
    stored = open_matrix(executor, matrix)
    check(stored, dense)
    assert_array_equal(stored.product(VECTORS), ArrayOperator(dense).product(VECTORS))
    assert all(client.has_what().values()), "each worker holds some panels"
    check(MatrixFreeOperator(executor, codes), dense)


def test_the_rough_product_is_spearmans(stages):
    complete = np.flatnonzero(np.arange(D) % 100)
    vectors = VECTORS[:, complete]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sizes, "product_seconds", lambda *_: 1e9)
        rough = MatrixFreeOperator(ROOMY, replace(stages[0], rows=complete)).rough_product(vectors)
    assert_allclose(rough, vectors @ cocadask.spearman(X[:, complete]), atol=1e-11)


@pytest.mark.filterwarnings("ignore:.* missing value")
@pytest.mark.parametrize("matrix", ["stored", "free"])
def test_a_selected_pair_without_shared_samples_is_reported(matrix):
    gappy = planted(400)
    gappy[:200, 0] = gappy[200:, 1] = np.nan
    with pytest.warns(cocadask.DataWarning, match="1 pair of features too few shared samples"):
        result = cocadask.fit(gappy, 1, 6, matrix=matrix)
    assert np.flatnonzero(result.loadings).tolist() == list(range(6))
