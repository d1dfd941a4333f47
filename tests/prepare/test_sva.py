import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

from cocadask.errors import ConvergenceWarning, DataWarning, InputError
from cocadask.kernels.subspace import block_lanczos
from cocadask.kernels.sva import density, local_fdr
from cocadask.planning import preparation_sizes
from cocadask.prepare.batch import permutation
from cocadask.solvers.blas import one_blas_thread

SVA = {"remove_batch": "sva", "protect": "tissue"}


def surrogates_of(prepared):
    return prepared.variables([]).get("surrogate_variables")


def agreement(first, second):
    """The least canonical correlation."""
    return np.cos(linalg.subspace_angles(first, second)).min()


def indicators(labels):
    return pd.get_dummies(labels).to_numpy(float)


@one_blas_thread()
def dense_sva(values, tissue, number):
    """The outline of the method, with design matrices and full decompositions."""
    full, null = indicators(tissue), np.ones((len(values), 1))

    def residuals(design):
        return values - design @ np.linalg.lstsq(design, values)[0]

    def p_values(small, large):
        added, df = large.shape[1] - small.shape[1], len(values) - large.shape[1]
        rss = [np.square(residuals(design)).sum(axis=0) for design in (small, large)]
        return stats.f.sf((rss[0] - rss[1]) / added / (rss[1] / df), added, df)

    found = np.linalg.svd(residuals(full))[0][:, :number]
    for _ in range(5):
        b = 1 - local_fdr(p_values(np.c_[null, found], np.c_[full, found]))
        g = 1 - local_fdr(p_values(null, np.c_[null, found]))
        found = np.linalg.svd(residuals(null) * g * (1 - b))[0][:, :number]
    return found


@pytest.fixture(params=["dense", "lanczos"])
def route(request, monkeypatch, small_blocks):
    if request.param == "lanczos":
        monkeypatch.setattr(preparation_sizes, "DENSE_SAMPLES", 0)
        monkeypatch.setattr(preparation_sizes, "SPARE_VECTORS", 3)
        monkeypatch.setattr(preparation_sizes, "MOST_ESTIMATED", 6)
        monkeypatch.setattr(permutation, "_FIRST_TRY", 2)


def test_bladder_matches_r(run, bladder, shared):
    expected = pd.read_csv(shared / "reference/bladder_sva.tsv", sep="\t", index_col=0)
    prepared = run(bladder, remove_batch="sva", protect="label", surrogates=2)
    assert agreement(surrogates_of(prepared), expected.to_numpy()) > 0.9999


def test_bladder_has_as_many_surrogates_as_r_finds(run, bladder):
    (record,) = run(bladder, remove_batch="sva", protect="label").record
    assert (record["n_surrogates"], record["method"]) == (9, "reweighted")


@pytest.mark.usefixtures("route")
def test_surrogates_and_cleaning_match_dense_least_squares(run, study):
    data, _ = study()
    tissue = data.samples.annotations["tissue"]
    tissue[:10] = np.arange(10, 20)  # Groups of one sample.
    prepared = run(data, **SVA, surrogates=2)
    found = surrogates_of(prepared)
    assert agreement(found, dense_sva(data.values, tissue, 2)) > 1 - 1e-7
    effects = np.linalg.lstsq(np.c_[found, indicators(tissue)], data.values)[0][:2]
    assert_allclose(prepared.data.values[:], data.values - found @ effects, atol=1e-10)


@pytest.mark.usefixtures("route")
def test_a_planted_batch_goes_and_the_protected_signal_stays(run, study):
    data, clean = study()
    prepared = run(data, **SVA)
    assert prepared.record[0]["n_surrogates"] == 2
    before, after, clean = (
        v - v.mean(axis=0) for v in (data.values, prepared.data.values[:], clean)
    )
    assert np.square(after - clean).mean() < 0.05 * np.square(before - clean).mean()
    tissues = indicators(data.samples.annotations["tissue"]).T
    kept, planted = tissues @ after[:, :60], tissues @ clean[:, :60]
    assert np.linalg.norm(kept - planted) < 0.05 * np.linalg.norm(planted)


@pytest.mark.usefixtures("route")
def test_noise_seldom_has_surrogates_and_is_then_unchanged(run, new_job, labelled):
    """The test's level is 1 in 7."""
    n_without = 0
    for values in np.random.default_rng(0).normal(size=(12, 60, 30)):
        with warnings.catch_warnings(record=True, action="always") as told:
            data = labelled(values, tissue=np.arange(60) % 3)
            prepared = run(data, replace(new_job(), folder=None), **SVA)
        if surrogates_of(prepared) is None:
            n_without += 1
            assert "no surrogate variable" in str(told[0].message)
            assert_array_equal(prepared.data.values, values)
    assert n_without >= 8


def test_gaps_stay_and_useless_features_are_set_aside(run, study):
    data, _ = study()
    values, tissue = data.values, data.samples.annotations["tissue"]
    values[:, 0], values[:, 1], values[10:, 2] = 0.1, tissue / 7, np.nan
    values[:4, 3], values[7, 3], values[tissue == 0, 4] = np.nan, -np.inf, np.nan
    with (
        pytest.warns(DataWarning, match="3 features unchanged.*'p0', 'p1', 'p2'"),
        pytest.warns(DataWarning, match="35 missing or infinite values"),
    ):
        prepared = run(data, **SVA, surrogates=2)
    assert_array_equal(prepared.data.values[:, :3], values[:, :3])
    found = surrogates_of(prepared)
    for feature in (3, 4):
        seen = np.isfinite(column := values[:, feature])
        effects = np.linalg.lstsq(np.c_[found, indicators(tissue)][seen], column[seen])[0][:2]
        assert_allclose(prepared.data.values[:][:, feature], column - found @ effects)


@pytest.mark.filterwarnings("ignore:SVA's reweighting")
def test_surrogates_are_capped_by_the_degrees_of_freedom(run, study):
    with pytest.warns(DataWarning, match="is 11, but .* only 8"):
        assert surrogates_of(run(study(n=12)[0], **SVA, surrogates=11)).shape == (12, 8)


@pytest.mark.usefixtures("route")
def test_a_batch_that_partly_follows_the_groups_is_found_where_reweighting_collapses(run, labelled):
    rng = np.random.default_rng(0)
    tissue = np.arange(400) % 4
    batch = np.where(rng.random(400) < 0.5, tissue, rng.integers(4, size=400))
    biology = rng.normal(size=(4, 600))[tissue] * (np.arange(600) < 200)
    artefact = 2 * rng.normal(size=(4, 600))[batch] * (np.arange(600) % 3 > 0)
    values = biology + artefact + rng.normal(0, 0.5, (400, 600))
    assert agreement(dense_sva(values, tissue, 3), indicators(batch)) < 0.5
    with pytest.warns(DataWarning, match="started again"):
        prepared = run(labelled(values, tissue=tissue), **SVA, surrogates=3)
    assert agreement(surrogates_of(prepared), indicators(batch)) > 0.99
    left = prepared.data.values[:] - (values - artefact)
    assert left.var(axis=0).mean() < 0.03 * biology.var(axis=0).mean()


def test_a_restart_that_loses_one_batch_effect_of_several_is_not_taken(run, labelled):
    """Two effects partly follow the groups. The third is only in features that the groups move."""
    rng = np.random.default_rng(0)
    tissue, kind = np.arange(400) % 4, np.arange(600) % 3
    effects = rng.normal(size=(400, 3)) + rng.normal(size=(4, 3))[tissue] * [1, 1, 0]
    loadings = 2 * rng.normal(size=(3, 600)) * np.array([kind == 1, kind == 1, kind == 0])
    biology = 3 * rng.normal(size=(4, 600))[tissue] * (kind == 0)
    values = biology + effects @ loadings + rng.normal(0, 0.5, (400, 600))
    with pytest.warns(DataWarning, match="remain between groups"):
        prepared = run(labelled(values, tissue=tissue), **SVA, surrogates=3)
    within = pd.DataFrame(prepared.data.values[:]).groupby(tissue).var().mean()
    assert within.max() < 1.5 * 0.5**2


def test_when_every_feature_follows_the_groups_their_means_stay(run, study):
    data, _ = study()
    tissue, batch = data.samples.annotations.values()
    data.values[:] += 50 * np.random.default_rng(0).normal(size=(3, 300))[tissue]
    with pytest.warns(DataWarning, match="remain between groups"):
        prepared = run(data, **SVA, surrogates=2)
    assert agreement(surrogates_of(prepared), indicators(batch)) > 0.95
    groups = indicators(tissue).T
    assert_allclose(groups @ prepared.data.values[:], groups @ data.values)


def test_surrogates_that_did_not_converge_are_reported(run, study, monkeypatch):
    monkeypatch.setattr(preparation_sizes, "DENSE_SAMPLES", 0)
    monkeypatch.setattr("cocadask.prepare.batch.reweighting._MAX_PASSES", 1)
    with pytest.warns(ConvergenceWarning, match="--surrogates"):
        run(study(n=150)[0], **SVA, surrogates=6)


@pytest.mark.parametrize(
    ("tissue", "message"),
    [
        ([1] * 6, "is '1' for every sample"),
        (range(6), "6 groups among 6 samples.*confounded"),
        (["a", "a", "", "b", "b", "b"], "empty for 1 sample: 's2'"),
        ([1, 1, 1, 2, 2, np.nan], "empty for 1 sample: 's5'"),
        ([1.5, 1.5, 1.5, 2, 2, 2], "holds measurements"),
        ([1, 1, 1, 2, 2, 2], "only 0 of 4 can be used"),
    ],
)
def test_hopeless_designs_are_refused(run, labelled, tissue, message):
    with pytest.raises(InputError, match=message):
        run(labelled(np.ones((6, 4)), tissue=tissue), **SVA)


def test_known_batches_that_the_groups_hide_are_reported(run, study):
    data, _ = study()
    data.samples.annotations["batch"] = data.samples.annotations["tissue"] // 2
    with pytest.warns(DataWarning, match="confounded: SVA keeps"):
        run(data, **SVA, surrogates=2)


def test_the_density_is_the_gaussian_kernel_estimate():
    z = np.random.default_rng(0).standard_t(4, 500)
    bandwidth = 1.5 * 0.9 * min(z.std(ddof=1), stats.iqr(z) / 1.34) * 500**-0.2
    assert_allclose(density(z), stats.norm.pdf(z[:, None], z, bandwidth).mean(axis=1), rtol=1e-3)


@pytest.mark.parametrize("rank", [2, 7, 200])
def test_block_lanczos_matches_eigh_across_restarts_and_at_low_rank(rank):
    rng = np.random.default_rng(0)
    matrix = (root := rng.normal(size=(120, rank))) @ root.T
    found = block_lanczos(lambda rows: rows @ matrix, rng.normal(size=(5, 120)), 2, 1e-9, 100)
    values, vectors = np.linalg.eigh(matrix)
    assert found.converged
    assert_allclose(found.values[:2], values[:-3:-1])
    assert agreement(found.vectors[:2].T, vectors[:, -2:]) > 1 - 1e-12
