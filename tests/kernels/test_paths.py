"""Every path of this machine gives NumPy's bits. `make sanitize` runs this under sanitizers."""

import ctypes
import platform
import shutil
import struct
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_same_bits, planted

import cocadask
from cocadask.kernels import paths, products, sparse
from cocadask.kernels.correlation import correlate
from cocadask.kernels.estimators.spearman import Spearman
from cocadask.kernels.ranks import centred_ranks, sort_rows
from cocadask.kernels.search import largest_of_rows, sum_of_rows

COMPILED = [path for path in paths.AVAILABLE if path != "numpy"]
MULTIPLYING = [path for path in COMPILED if path != "c"]


def on(path, function, *arguments, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COCADASK_KERNELS", path)
        return function(*arguments, **options)


def strided(array, kind):
    """The same values, laid out another way."""
    if kind == "padded":
        return np.pad(array, 3)[3:-3, 3:-3]
    if kind == "reversed":
        return array[::-1, ::-1].copy()[::-1, ::-1]
    return np.asfortranarray(array) if kind == "fortran" else array


LAYOUTS = st.sampled_from(["plain", "padded", "reversed", "fortran"])


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs a compiler")
def test_the_extension_was_built():
    assert "c" in paths.AVAILABLE, f"install the package again on {platform.machine()}"


@pytest.mark.parametrize("path", COMPILED[-1:])
@given(
    st.data(),
    st.sampled_from(["f2", "f4", "f8", ">f8", "?", "i1", "u2", "i4", "i8", "u8"]),
    LAYOUTS,
)
def test_ranks_and_order_of_any_values(path, data, dtype, layout):
    levels = data.draw(hnp.arrays(dtype, st.integers(1, 60)))
    n = data.draw(st.sampled_from([1, 2, 40, 41, 300, 1501, 32_767, 32_768]))
    rng = np.random.default_rng(data.draw(st.integers(0, 99)))
    block = rng.choice(levels, (3, n)).astype(dtype)
    if block.dtype.kind == "f":  # Distinct values, and ones that differ only in their last bits.
        block[1] = np.where(rng.random(n) < 0.1, block[1], rng.normal(size=n))
        block[2] = -1 - np.finfo(dtype).eps * rng.integers(0, n, n)
    block = strided(block, layout)
    assert_array_equal(on(path, centred_ranks, block), on("numpy", centred_ranks, block))
    found, expected = (on(each, sort_rows, block) for each in (path, "numpy"))
    assert_array_equal(found, expected)
    assert_array_equal(np.signbit(found[found == 0]), np.signbit(expected[expected == 0]))


@pytest.mark.parametrize("path", MULTIPLYING)
@given(st.integers(1, 60), st.integers(1, 250), st.integers(1, 2200), st.integers(0, 15), LAYOUTS)
def test_products_of_any_shape(path, n_rows, n_columns, n, bits, layout):
    rng = np.random.default_rng([n_rows, n])
    a, b = (
        strided(rng.integers(1 - 2**bits, 2**bits, (rows, n), np.int16), layout)
        for rows in (n_rows, n_columns)
    )
    assert_array_equal(on(path, products.product, a, b), a.astype(float) @ b.T)
    assert_array_equal(on(path, products.product, b, b), b.astype(float) @ b.T)
    assert_array_equal(on(path, products.sums_of_squares, a), np.square(a, dtype=float).sum(axis=1))


@pytest.mark.parametrize("path", MULTIPLYING)
def test_no_sum_overflows_on_either_side_of_any_change_of_the_interval(path):
    edges = np.sqrt((2**31 - 2**16) / 2 / np.arange(1, 513)).astype(int)
    for largest in np.unique([edges, edges + 1]).clip(max=32_767).tolist():
        # A constant row is the worst for every lane, and identical or reversed ranks come close.
        a = np.full((3, 2100), largest, np.int16)
        a[1], a[2, ::7] = -largest, largest - 1
        assert_array_equal(on(path, products.product, a, a), a.astype(float) @ a.T)


@pytest.mark.parametrize("path", MULTIPLYING)
@pytest.mark.parametrize("steps", [4, 8, 16, 32, 64])
def test_no_sum_overflows_where_sums_of_squares_set_the_interval(path, steps):
    """Rows that are alike reach the bound of Cauchy and Schwarz, in every interval or in one."""
    edge = int(np.sqrt((2**31 - 2**16) / steps))
    for largest in (edge - 40, edge - 1, edge, edge + 1, edge + 40):
        a = np.zeros((260, 1100), np.int16)
        a[:100, ::2], a[100:200, ::2], a[200:, 1024::2] = largest, -largest, largest
        a[230, 1] = 32_767
        assert_array_equal(on(path, products.product, a, a), a.astype(float) @ a.T)


@pytest.mark.parametrize("path", MULTIPLYING)
@pytest.mark.parametrize("n", [13_182, 23_170, 23_171, 32_767])
def test_identical_and_reversed_features_correlate_exactly(path, n):
    codes = centred_ranks(np.outer([1, 1, -1], np.arange(n)))
    expected = on("numpy", correlate, codes, codes, Spearman())[0]
    assert_array_equal(on(path, correlate, codes, codes, Spearman())[0], expected)


@pytest.mark.parametrize("path", COMPILED)
@pytest.mark.parametrize("options", [{}, {"matrix": "free"}, {"estimator": "normal"}], ids=str)
@pytest.mark.filterwarnings("ignore:.* missing value")
def test_a_fit_with_gaps_and_ties(path, options):
    X = planted(2300, 30).round(1)
    X[np.random.default_rng(0).random(X.shape) < 0.1] = np.nan
    found, expected = (
        on(p, cocadask.fit, X, 2, 5, stability=2, **options) for p in (path, "numpy")
    )
    assert_same_bits(found, expected)
    assert (found.provenance["kernels"], expected.provenance["kernels"]) == (path, "numpy")


@pytest.mark.parametrize("path", MULTIPLYING[:1])
def test_c_refuses_what_it_would_misread(path):
    a, out = np.ones((2, 4), np.int16), np.zeros((2, 2))
    for wrong in (a.astype("i4"), a[:, ::2], a[0], a[:1], np.ones((2, 5), np.int16)):
        with pytest.raises((TypeError, ValueError)):
            paths.compiled.add_product(path, a, wrong, out)


@pytest.mark.skipif(not COMPILED, reason="needs the C extension")
def test_c_takes_integers_by_their_size_whatever_their_letter():
    values, top = np.array([[3, 9, 1]], np.int32), np.zeros((1, 1), np.int32)
    # A Py_buffer as NumPy fills it on Windows, where a C long has 32 bits.
    letter = np.array(b"l", "S2")
    shape, strides = np.array(values.shape, np.intp), np.array(values.strides, np.intp)
    pointers = [array.ctypes.data for array in (letter, shape, strides)]
    buffer = struct.pack("PPnniiPPPPP", values.ctypes.data, 0, 12, 4, 1, 2, *pointers, 0, 0)
    signature = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_char_p)
    view = signature(("PyMemoryView_FromBuffer", ctypes.pythonapi))(buffer)
    assert (view.format, view.itemsize) == ("l", 4)
    paths.compiled.select_largest(view, top)
    assert top.item() == 9
    for dtype in ("i8", "u4", "f4"):
        with pytest.raises(TypeError):
            paths.compiled.select_largest(values.astype(dtype), top)


def test_an_unknown_path_is_refused():
    with pytest.raises(cocadask.InputError, match=r"COCADASK_KERNELS is 'gpu'.*numpy"):
        on("gpu", cocadask.spearman, planted())


@pytest.mark.parametrize("path", paths.AVAILABLE[-2:])
@given(st.data(), st.sampled_from(["f4", "u2"]), st.integers(1, 300), st.integers(1, 310), LAYOUTS)
def test_the_largest_of_any_rows(path, data, dtype, length, count, layout):
    levels = data.draw(hnp.arrays(dtype, st.integers(1, 400), elements={"allow_nan": False}))
    values = np.random.default_rng(length).choice(levels, (3, length))
    found = on(path, largest_of_rows, strided(values, layout), count)
    assert_array_equal(np.sort(found), np.sort(np.maximum(values, 0))[:, -count:])


@pytest.mark.parametrize("path", COMPILED[-1:])
@given(st.integers(1, 70), st.integers(0, 11), LAYOUTS)
def test_sums_of_rows(path, size, count, layout):
    rng = np.random.default_rng([size, count])
    matrix = strided(rng.normal(size=(size, size)), layout)
    picks = rng.integers(size, size=count), rng.normal(size=count)
    found = on(path, sum_of_rows, matrix, *picks)
    assert_array_equal(found, on("numpy", sum_of_rows, matrix, *picks))
    assert_allclose(found, picks[1] @ matrix[picks[0]], atol=1e-13)
    with pytest.raises(ValueError, match="no such row"):
        on(path, sum_of_rows, matrix, np.array([size]), np.ones(1))


def departures(codes, usual):
    differs = codes != usual[:, None]
    samples = np.nonzero(differs)[1].astype(np.uint16)
    return sparse.Departures(usual, differs.sum(axis=1), samples, codes[differs], codes.shape[1])


@pytest.mark.parametrize("path", MULTIPLYING)
@given(st.integers(1, 70), st.integers(1, 70), st.integers(1, 2500), st.sampled_from([0, 0.1, 1]))
def test_sparse_products_of_any_shape(path, n_rows, n_columns, n, share):
    """The first features have the largest departures and codes that 16 bits allow."""
    rng, sides = np.random.default_rng([n_rows, n]), []
    for count in (n_rows, n_columns):
        usual = rng.integers(-32_767, 32_768, count, np.int16)
        others = rng.integers(-32_767, 32_768, (count, 2 * n), np.int16)
        usual[0], others[0] = -32_767, 32_767
        sides.append((np.where(rng.random(others.shape) < share, others, usual[:, None]), usual))
    for (a, of_a), (b, of_b) in ((sides[0], sides[1]), (sides[0], sides[0])):
        total = sparse.SparseProducts(len(a), len(b))
        for band in (slice(n), slice(n, None)):
            left = departures(a[:, band], of_a)
            assert_array_equal(left.dense(), a[:, band])
            on(path, total.add, left, left if b is a else departures(b[:, band], of_b))
        expected = a.astype(float) @ b.T, *(np.square(c, dtype=float).sum(axis=1) for c in (a, b))
        for found, right in zip(total.sums(), (*expected, 2 * n), strict=True):
            assert_array_equal(found, right)


@pytest.mark.parametrize("path", [*COMPILED[-1:], "numpy"])
@given(
    st.lists(st.tuples(st.integers(0, 40), st.integers(0, 10)), min_size=1), st.sampled_from("?Hfd")
)
def test_runs_are_those_of_slicing(path, runs, dtype):
    values = (np.arange(50) % 7).astype(dtype)
    expected = np.concatenate([values[start : start + count] for start, count in runs])
    assert_array_equal(on(path, sparse.take_runs, values, *np.transpose(runs)), expected)
    with pytest.raises((ValueError, IndexError)):
        on(path, sparse.take_runs, values, np.array([45]), np.array([6]))
