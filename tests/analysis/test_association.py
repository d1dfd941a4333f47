import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cocadask.analysis.association import associate
from cocadask.data import as_text

N = 60
SCORES = np.random.default_rng(0).normal(size=(N, 2)) + np.outer(np.arange(N) % 4 == 1, [2, 0])


@pytest.mark.parametrize(
    "values",
    [
        np.arange(N) % 4,
        np.where(np.arange(N) < 7, np.nan, np.arange(N) % 4),
        as_text(["a", "b", "c", ""] * 15),
        np.arange(N) % 4 == 1,
    ],
)
def test_categories_give_the_analysis_of_variance(values):
    levels = {value for value in values if value == value and value != ""}
    groups = [SCORES[values == level] for level in levels]
    f, p = stats.f_oneway(*groups)
    k, n = len(groups), sum(map(len, groups))
    found = associate("batch", values, SCORES)
    assert (found.n_levels, found.n_samples) == (k, n)
    assert_allclose(found.share, (f - 1) / (f + (n - k) / (k - 1)))
    assert_allclose(found.p_value, p)


@pytest.mark.parametrize("values", [SCORES[:, 0].round(1), (1e6 * np.exp(SCORES[:, 0])).round()])
def test_measurements_give_the_correlation_with_their_ranks(values):
    r, p = stats.pearsonr(stats.rankdata(values)[:, None], SCORES)
    found = associate("depth", values, SCORES)
    assert found.n_levels == 0
    assert_allclose(found.share, 1 - (1 - r**2) * (N - 1) / (N - 2))
    assert_allclose(found.p_value, p)


def test_batch_numbers_that_seldom_repeat_are_still_categories():
    values = np.arange(N) % 35
    assert associate("scan_batch", values, SCORES).n_levels == 35
    assert associate("age", values, SCORES).n_levels == 0


def test_many_categories_earn_nothing_by_chance():
    found = associate("donor", np.arange(N) // 2, np.random.default_rng(1).normal(size=(N, 2000)))
    assert abs(found.share.mean()) < 0.02
    assert found.is_clear.mean() < 0.02


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("title", as_text([*range(N - 1), 0])),
        ("row", np.arange(N) + 1),
        ("patient_id", np.arange(N) ** 2),
        ("species", as_text(["human"] * N)),
        ("unknown", np.full(N, np.nan)),
    ],
)
def test_identifiers_and_constants_are_left_out(key, values):
    assert associate(key, values, SCORES) is None


def test_constant_and_fully_explained_scores():
    batch = np.arange(N) % 3
    found = associate("batch", batch, np.column_stack([np.full(N, 0.1), batch * 0.1]))
    assert_allclose(found.share, [0, 1])
    assert found.is_clear.tolist() == [False, True]
