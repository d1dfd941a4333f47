import re

import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import assert_same_bits, deflate, planted, real_array, run, slow_latent

import cocadask
from cocadask import COCA, DataWarning, InputError, fit, open_dataset
from cocadask.report.page.html import write_report


def modules(n, d, sizes, seed, correlation=0.4):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, d))
    for stop, size in zip(np.cumsum(sizes), sizes, strict=True):
        X[:, stop - size : stop] += np.sqrt(correlation / (1 - correlation)) * rng.normal(
            size=(n, 1)
        )
    return np.exp(X)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.slow
def test_planted_modules_of_10_to_200_features_are_sized_within_a_quarter(seed):
    sizes = [200, 70, 25, 10]
    result = fit(modules(800, 400, sizes, seed), 4, "auto", seed=seed)
    assert_allclose(result.recommended_sparsity, sizes, rtol=0.25)
    assert_array_equal(np.count_nonzero(result.loadings, axis=1), result.recommended_sparsity)
    assert not result.still_rising.any()


@pytest.mark.slow
def test_on_wide_data_the_search_keeps_to_a_pool():
    result = fit(modules(200, 4500, [40], 0, 0.6), 1, "auto", folds=3, max_sparsity=120)
    assert result.recommended_sparsity.item() == pytest.approx(40, rel=0.25)


def test_the_curve_is_held_out_variance_with_ranks_taken_within_each_fold():
    X = planted(90, 16)
    result = fit(X, 2, "auto", folds=3)
    membership = np.random.default_rng([0, 0]).permutation(90) % 3
    chosen = result.recommended_sparsity.values
    held_out = []
    for fold in range(3):
        training, test = slow_latent(X[membership != fold]), slow_latent(X[membership == fold])
        first, second = cocadask.sparse_pca(training, 2, chosen).loadings.values
        held_out.append([first @ test @ first, second @ deflate(test, first) @ second])
    at = (result.candidate_sparsity == result.recommended_sparsity).values
    assert_allclose(result.held_out_variance.values[at], np.mean(held_out, axis=0))
    assert_allclose(result.held_out_error.values[at], stats.sem(held_out))

    curves = result.held_out_variance.values, result.held_out_error.values
    for k, tried, mean, error in zip(
        chosen, result.candidate_sparsity.values, *curves, strict=True
    ):
        best = np.nanargmax(mean)
        assert k == tried[mean >= mean[best] - error[best]].min()


def test_a_rising_curve_is_not_presented_as_an_optimum(shared, tmp_path):
    zarr.create_array(tmp_path / "x", data=real_array(shared, "tissues").values)
    done = run(
        "tune", tmp_path / "x", "-o", tmp_path / "out", "--components", 1, "--max-sparsity", 60
    )
    assert "still rising at 60: not an optimum" in done.stdout
    assert "The data show no best sparsity" in done.stderr
    assert open_dataset(tmp_path / "out").still_rising.all()


def test_a_curve_that_flattens_only_where_top_ends_is_still_rising(shared):
    with pytest.warns(DataWarning, match="still rising towards 500"):
        assert fit(real_array(shared, "khan"), 1, "auto", top=500).still_rising.all()
    for size in (20, 60):
        result = fit(modules(400, 200, [size], 0), 1, "auto", top=100)
        assert result.recommended_sparsity.item() == pytest.approx(size, rel=0.25)
        assert not result.still_rising.any()


def test_tune_calls_noise_noise_and_plans_only_its_own_stages(tmp_path):
    zarr.create_array(tmp_path / "x", data=modules(200, 30, [8], 0))
    plan = run("tune", "x", "-o", "out", "--dry-run", cwd=tmp_path).stdout.partition("\nstage")[2]
    _, first, second = run("tune", "x", "-o", "out", cwd=tmp_path).stdout.splitlines()
    assert ("levels off" in first, "no more than noise" in second) == (True, True)
    page = write_report(tmp_path / "out", tmp_path / "out.html").read_text()
    assert re.search(r"no more than noise\W+(strong\W+)?component 2", page)
    stages = [stage["stage"] for stage in open_dataset(tmp_path / "out").provenance["stages"]]
    assert [line.split()[0] for line in plan.splitlines()[1:]] == stages


@pytest.mark.filterwarnings("ignore:.* missing value")
def test_a_feature_that_is_nearly_half_missing_stays_in_every_resample():
    X = modules(600, 60, [20], 0, 0.6)
    X[:290, :8] = np.nan
    result = fit(X, 1, "auto", stability=10)
    assert result.recommended_sparsity.item() == pytest.approx(20, abs=1)
    assert (result.selection_frequency[0, :8] == 1).all()


def test_the_estimators_tune_too():
    model = COCA(1, "auto", solver="pmd").fit(modules(400, 50, [12], 0))
    assert np.count_nonzero(model.components_) == pytest.approx(12, rel=0.25)
    assert model.set_params(sparsity=5, solver="tpower", folds=3).fit(planted()).components_.any()


def test_planted_features_are_stable_and_noise_is_not():
    # Two modules of equal strength, which trade places from one half-sample to the next.
    result = fit(modules(400, 200, [15, 15], 0), 3, 15, stability=20)
    frequency, own = result.selection_frequency.values, result.loadings.values != 0
    assert frequency[:2][own[:2]].min() > 0.9
    assert frequency[:2][~own[:2]].max() < 0.1
    assert_allclose(frequency.sum(axis=1), 15)
    assert (result.reproducibility[:2] > 0.98).all()
    assert result.reproducibility[2] < 0.5


def test_permutations_find_the_planted_components_and_no_more():
    result = fit(modules(150, 60, [8, 8], 1), 3, 8, permutations=19)
    assert_array_equal(result.p_value[:2], 1 / 20)
    assert result.p_value[2] > 0.1
    assert len(np.unique(result.null_variance[0])) == 19


@pytest.mark.slow
def test_on_pure_noise_the_first_components_test_holds_its_level():
    """With 4 permutations the p-value is uniform on 0.2, 0.4, ..., 1."""
    noise = np.random.default_rng(0).lognormal(size=(60 * 25, 14))
    data = {"coords": {"run": ("sample", np.repeat(np.arange(60), 25))}, "dims": ("sample", "gene")}
    p = fit(
        xr.DataArray(noise, **data), 1, 3, group_by="run", permutations=4
    ).p_value.values.ravel()
    counts = np.bincount(np.round(5 * p).astype(int), minlength=6)[1:]
    assert stats.chisquare(counts).pvalue > 0.01
    assert stats.binomtest(counts[0], 60, 0.2, alternative="greater").pvalue > 0.05


@pytest.mark.filterwarnings("ignore:Held-out variance")
@pytest.mark.slow
def test_a_size_that_was_chosen_on_noise_does_not_make_it_significant():
    """At the chosen size alone, each of these beats all its permutations."""
    p_values = []
    for seed in (1006, 1013, 1028):
        result = fit(np.random.default_rng(seed).normal(size=(60, 40)), 1, "auto", permutations=19)
        assert (result.null_variance < result.variance).all()
        p_values.append(result.p_value.item())
    assert min(p_values) > 0.05
    assert fit(modules(150, 60, [5], 0), 1, "auto", permutations=19).p_value == 0.05


def test_resamples_depend_on_the_seed_and_not_on_the_workers(client):
    X, options = planted(), {"stability": 3, "permutations": 3, "folds": 3}
    expected = fit(X, 2, "auto", threads=1, **options)
    assert_same_bits(fit(X, 2, "auto", **options), expected)
    other = fit(X, 2, "auto", threads=2, seed=1, **options)
    assert (other.null_variance != expected.null_variance).all()


def test_features_that_vary_in_only_one_sample_do_not_stop_a_resample():
    X = planted(30, 12)
    X[:, -3:] = np.eye(30)[:, :3]
    result = fit(X, 1, 12, stability=4)
    assert 0 < result.selection_frequency[0, -3:].mean() < 1
    with pytest.warns(DataWarning, match="still rising"):
        assert np.isfinite(fit(X, 1, "auto", max_sparsity=4).held_out_variance[0, 0])


@pytest.mark.parametrize(
    ("n", "options", "message"),
    [
        (14, {"sparsity": "auto"}, "5 folds need 15 samples"),
        (5, {"stability": 2}, "need 6 samples"),
        (50, {"folds": 3}, "no effect unless"),
        (50, {"sparsity": "auto", "solver": "pmd", "l1_bound": 2}, "Give one of them"),
    ],
)
def test_bad_options(n, options, message):
    with pytest.raises(InputError, match=message):
        fit(planted(n), **options)
