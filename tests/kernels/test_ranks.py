import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from numpy.testing import assert_array_equal
from scipy.stats import rankdata

from cocadask.kernels.ranks import centred_ranks, mid_ranks, ranks_against, sort_rows

DTYPES = st.sampled_from([*"?bBhHiIlLefd", ">u2", ">i4", ">f4", ">f8"])


def slow(block):
    return rankdata(block.astype(block.dtype.newbyteorder("=")), axis=1, nan_policy="omit")


@given(DTYPES.flatmap(lambda dtype: hnp.arrays(dtype, st.integers(1, 30))), st.data())
def test_ranks_equal_scipys_for_any_values(levels, data):
    # Lengths on both sides of the switch to the radix sort and to counting.
    n = data.draw(st.sampled_from([1, 2, 7, 255, 256, 700]))
    block = np.random.default_rng(data.draw(st.integers(0, 99))).choice(levels, (3, n))
    assert_array_equal(mid_ranks(centred_ranks(block)), slow(block))
    assert_array_equal(sort_rows(block), np.sort(block, axis=1))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("decimals", [0, 1, 2, 3, 9])
def test_every_density_of_ties(dtype, decimals):
    block = np.random.default_rng(0).standard_normal((70, 4000)).round(decimals).astype(dtype)
    block[40:, ::9] = np.nan
    assert_array_equal(mid_ranks(centred_ranks(block)), slow(block))


@pytest.mark.parametrize("repeats", [1, 100])
@pytest.mark.parametrize(
    ("values", "order"),
    [
        ([-0.0, 0.0, -1.0, 1.0], [1, 1, 0, 2]),
        ([0.0, -0.0, -1.0, 1.0], [1, 1, 0, 2]),
        ([np.inf, -np.inf, 1e308, -1e308], [3, 0, 2, 1]),
        ([1.0, np.nextafter(1.0, 2), np.nextafter(1.0, 0), 1.0], [1, 2, 0, 1]),
        ([2**62 + 1, 2**62, -(2**63), 2**62 + 2], [2, 1, 0, 3]),
        ([5e-324, 0.0, -5e-324, 0.0], [2, 1, 0, 1]),
    ],
)
def test_only_equal_values_tie(values, order, repeats):
    ranks = mid_ranks(centred_ranks(np.tile(values, (1, repeats))))
    assert_array_equal(ranks[0], rankdata(np.tile(order, repeats)))


@pytest.mark.parametrize(("n", "dtype"), [(32_767, np.int16), (32_768, np.int32)])
def test_the_smallest_type_holds_the_extremes(n, dtype):
    block = np.tile(np.arange(n, dtype=float), (2, 1))
    block[1, n // 2 :] = np.nan
    ranks = centred_ranks(block)
    assert ranks.dtype == dtype
    assert_array_equal(mid_ranks(ranks), slow(block))
    beyond = ranks_against(np.array([[-1.0, n]]), block[:1])
    assert beyond.tolist() == [[-n, n]]


def test_new_values_take_the_ranks_of_training_values():
    training = np.array([[1, 2, 2, 5, np.nan]])
    new = ranks_against(np.array([[1, 2, 5, 0, 3, 9, np.nan]]), training)
    assert ((new[0, :-1] + 5) / 2).tolist() == [1, 2.5, 4, 0.5, 3.5, 4.5]
    assert new[0, -1] == np.iinfo(np.int16).min


@pytest.mark.parametrize(("trained", "new"), [("f4", "f8"), ("f8", "f4")])
def test_a_measurement_ties_with_itself_in_either_width(trained, new):
    values = np.array([[0.1, 0.1, 0.1, 0.7]])
    assert_array_equal(
        ranks_against(values.astype(new), values.astype(trained)), centred_ranks(values)
    )
