import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cocadask.errors import DataWarning, InputError

COMBAT = {"remove_batch": "combat", "protect": "tissue"}


def dense_combat(values, batch, tissue):
    """Section 3 of the paper, one feature at a time, with a design matrix."""
    batches = pd.get_dummies(batch).to_numpy(float)
    design = np.c_[batches, pd.get_dummies(tissue, drop_first=True).to_numpy(float)]
    expected, deviation = np.empty(values.shape), np.empty(values.shape[1])
    for j, y in enumerate(values.T):
        seen = ~np.isnan(y)
        beta = np.linalg.lstsq(design[seen], y[seen])[0]
        effects = batches @ beta[: batches.shape[1]]
        expected[:, j] = design @ beta - effects + effects[seen].mean()
        deviation[j] = np.nanstd(y - design @ beta)
    z = (values - expected) / deviation
    for members in batches.T > 0:
        part = pd.DataFrame(z[members])
        n, mean, m, s2 = part.count(), part.mean(), part.var().mean(), part.var().var()
        shape, scale, delta = (2 * s2 + m**2) / s2, (m * s2 + m**3) / s2, 1
        for _ in range(30):
            gamma = (n * mean.var() * mean + delta * mean.mean()) / (n * mean.var() + delta)
            if members.sum() > 1:
                delta = (scale + ((part - gamma) ** 2).sum() / 2) / (n / 2 + shape - 1)
        z[members] = (part - gamma) / np.sqrt(delta)
    return expected + deviation * z


def test_bladder_matches_r(run, bladder, shared):
    expected = pd.read_csv(shared / "reference/bladder_combat_first200.tsv", sep="\t", index_col=0)
    prepared = run(bladder, remove_batch="combat", protect="label")
    assert_allclose(prepared.data.values[:, :200], expected.T, rtol=0, atol=1e-6)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("protect", ["tissue", None])
def test_gaps_and_a_batch_of_one_match_the_dense_version(run, study, protect):
    data, _ = study(d=80)
    values, (tissue, batch) = data.values, data.samples.annotations.values()
    batch[0] = 9
    values[5:9, 3], values[20, 7:40], values[batch == 1, 50] = np.nan, np.nan, np.nan
    with (
        pytest.warns(DataWarning, match="only shifts '9'"),
        pytest.warns(DataWarning, match="missing or infinite"),
    ):
        prepared = run(data, remove_batch="combat", protect=protect)
    expected = dense_combat(values, batch, tissue * bool(protect))
    assert_allclose(prepared.data.values[:], expected, atol=1e-8)


def test_a_planted_batch_goes_and_the_protected_signal_stays(run, study):
    data, clean = study()
    adjusted = run(data, **COMBAT).data.values[:]
    assert (adjusted - clean).var(axis=0).mean() < 0.05 * (data.values - clean).var(axis=0).mean()


def test_features_that_cannot_be_fitted_stay_as_they_are(run, study):
    data, _ = study()
    values, (tissue, batch) = data.values, data.samples.annotations.values()
    batch[:] = np.where(np.arange(90) < 80, tissue, (tissue + 1) % 3)
    values[:, 0], values[:, 1] = 0.1, batch / 3 + tissue
    values[80:, 2] = np.nan  # The only samples that link the batches.
    with pytest.warns(DataWarning, match="3 features unchanged"):
        assert_array_equal(run(data, **COMBAT).data.values[:, :3], values[:, :3])


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        ("xxxyyy", "'batch' is confounded with 'tissue'"),
        ("xyxzzz", "both in 'z' and in another batch"),
        ("xxxxxx", "is 'x' for every sample"),
        ("uvwwxy", "nothing to estimate the noise from"),
    ],
)
def test_hopeless_designs_are_refused(run, labelled, batch, message):
    with pytest.raises(InputError, match=message):
        run(labelled(np.eye(6), tissue=list("aaabbb"), batch=list(batch)), **COMBAT)
