"""Ranking within studies, against a slow version that takes one study and one feature at a time."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from support import assert_same_bits, frame, planted, run

import cocadask
from cocadask import DataWarning, InputError
from cocadask.kernels.estimators import ESTIMATORS
from cocadask.kernels.strata import Strata, encode_within, moments_within, shuffle

LABELS = np.random.default_rng(0).permutation(np.repeat(["a", "b", "c"], [70, 50, 60]))
OF_VALUES = ["example_values", "sample_mean", "sample_deviation"]


def distorted(X, labels=LABELS, seed=0):
    """Each feature bent by an increasing function of its own in each study."""
    rng, X = np.random.default_rng(seed), X.copy()
    for label in np.unique(labels):
        power, scale, shift = rng.uniform([[0.5], [1], [-9]], [[1.5], [2], [9]], (3, X.shape[1]))
        X[labels == label] = scale * X[labels == label] ** power + shift + rng.normal(0, 20)
    return X


def slow_codes(X, labels, estimator):
    codes = np.zeros(X.shape)
    for label, j in itertools.product(np.unique(labels), range(X.shape[1])):
        rows = (labels == label) & ~np.isnan(X[:, j])
        values = X[rows, j] if estimator == "pearson" else stats.rankdata(X[rows, j])
        if estimator == "normal":
            values = stats.norm.ppf(values / (len(values) + 1))
        if len(values) and np.ptp(values):
            codes[rows, j] = stats.zscore(values)
    return codes


def stored(X, path, labels=LABELS):
    coords = {"study": ("sample", labels.astype(object))}
    xr.DataArray(X, coords, ("sample", "feature"), "x").to_zarr(path, consolidated=False)
    return path


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 40), min_size=1, max_size=6), st.integers(0, 99), st.booleans())
def test_codes_and_moments_are_those_of_each_study_alone(sizes, seed, has_gaps):
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.repeat(np.arange(len(sizes) + 1), [*sizes, 5]))
    X, strata = rng.normal(size=(len(labels), 4)).round(1), Strata.of(labels, len(sizes) + 1)
    X[labels == 0, 0] = 7
    if has_gaps:
        X[rng.random(X.shape) < 0.2] = X[labels == 0, 1] = np.nan
    for name, estimator in ESTIMATORS.items():
        codes = encode_within(X.T.copy(), estimator, strata, marks_missing=False)
        steps = 1 if name == "pearson" else 4096
        assert_allclose(codes.T / steps, slow_codes(X, labels, name), atol=1e-3)
    groups, studies = pd.DataFrame(X).groupby(labels), range(strata.count)
    expected = [groups.mean().reindex(studies).T, groups.std(ddof=0).reindex(studies).T]
    assert_allclose(moments_within(X.T.copy(), strata), expected, atol=1e-12)


def test_a_gene_that_few_cells_of_a_donor_have_stays_within_the_codes():
    X = np.zeros((1, 5000))
    X[0, 17] = 3
    codes = encode_within(X, ESTIMATORS["normal"], Strata.of(np.zeros(5000, int), 1), False)
    assert (codes.argmax(), codes.max()) == (17, 32_000)


def test_a_shuffle_keeps_every_value_in_its_study():
    strata = Strata.of(np.unique(LABELS, return_inverse=True)[1], 3)
    shuffle(values := np.arange(len(LABELS)), np.random.default_rng(0), strata)
    assert_array_equal(LABELS[values], LABELS)
    assert sorted(values) == list(range(len(LABELS)))
    assert (values != np.arange(len(LABELS))).mean() > 0.9


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_matrix_is_the_correlation_of_the_stacked_codes(estimator, tmp_path):
    X = distorted(planted(180))
    X[LABELS == "b", 3] = np.nan
    options = "--within", "study", "--estimator", estimator, "--min-coverage", 0.7
    done = run("correlate", stored(X, tmp_path / "x"), "-o", tmp_path / "out", *options)
    assert "arning" not in done.stderr
    expected = np.corrcoef(slow_codes(X, LABELS, estimator).T)
    expected = 2 * np.sin(np.pi / 6 * expected) if estimator == "spearman" else expected
    result = cocadask.open_dataset(tmp_path / "out")
    assert_allclose(result.correlation, expected, atol=1e-4)
    assert result.study_lacks.to_series().to_dict() == {"a": 0, "b": 1, "c": 0}


@pytest.mark.parametrize(
    "analyse",
    [
        lambda X, **options: cocadask.programs(X, stability=2, **options),
        lambda X, **options: cocadask.fit(X, 2, "auto", permutations=2, max_sparsity=12, **options),
    ],
)
@pytest.mark.filterwarnings("ignore:Held-out variance is still rising")
def test_no_increasing_function_and_no_resource_changes_a_bit(analyse):
    X = planted(180)
    expected = analyse(X, within=LABELS, threads=1).drop_vars(OF_VALUES)
    assert_same_bits(analyse(distorted(X), within=LABELS).drop_vars(OF_VALUES), expected)
    free = analyse(X, within=LABELS, matrix="free")
    assert_array_equal(free.loadings != 0, expected.loadings != 0)
    assert_allclose(free.coherence, expected.coherence, atol=1e-12)


def test_scores_and_coherence_follow_their_definitions():
    X = planted(180)
    X[:, 1] = 1 / X[:, 1]
    X[LABELS == "b", 2] = np.nan
    result = cocadask.fit(distorted(X), 2, [6, 5], within=LABELS, min_coverage=0.5)
    assert_allclose(
        result.scores, slow_codes(X, LABELS, "normal") @ result.loadings.values.T, atol=1e-3
    )
    assert_allclose(result.missing_weight[LABELS == "b"], result.loadings[:, 2].max() ** 2)
    for study, loadings in itertools.product("abc", result.loadings):
        signed = (X * np.sign(loadings.values))[study == LABELS][:, loadings.values != 0]
        rho = pd.DataFrame(signed).dropna(axis=1).corr("spearman").to_numpy()
        found = result.coherence.sel(study=study, component=loadings.component)
        assert found == pytest.approx(rho[np.triu_indices(len(rho), 1)].mean(), abs=1e-4)


def test_a_program_of_one_study_is_cautioned_everywhere(tmp_path):
    X = planted(180, sizes=(8,))
    X[LABELS == "c", 20:32] *= np.exp(np.random.default_rng(1).normal(size=(60, 1)))
    done = run(
        "programs",
        stored(distorted(X), tmp_path / "x"),
        "-o",
        tmp_path / "out",
        "--within",
        "study",
    )
    assert "One study alone shows program 2 (c)" in done.stderr
    first, second = done.stdout.splitlines()[1:]
    assert ("in 3 of 3 studies" in first, "in 1 of 3 studies" in second) == (True, True)
    page = cocadask.write_report(tmp_path / "out", tmp_path / "report.html").read_text()
    summary = page[: page.index("</section>")]
    assert all(text in summary for text in ("in 3 of 3 studies", "Rests on one study"))
    cocadask.write_tables(tmp_path / "out", tmp_path / "tables")
    table = pd.read_csv(tmp_path / "tables" / "coherence.tsv", sep="\t").query("component == 2")
    assert table.study[table.is_coherent].tolist() == ["c"]


def test_the_report_of_many_studies_draws_them_as_an_image(tmp_path):
    labels = np.repeat(np.arange(120), 10)
    result = cocadask.programs(distorted(planted(1200), labels), within=labels)
    assert result["size"].values.tolist() == [6, 5]
    page = cocadask.write_report(result, tmp_path / "report.html").read_text()
    assert page.count('in each study"></td>') == 2
    assert "These are the 100 in which the fewest programs hold" in page


def test_stacked_studies_get_a_warning_that_names_the_column_and_the_option():
    X = frame(distorted(planted(180, 60))).assign(batch=LABELS)
    with pytest.warns(DataWarning) as caught:
        cocadask.fit(X, 4, 10, annotation_columns="batch")
    (message,) = (str(warning.message) for warning in caught)
    assert "components 1, 2, 3, 4 mostly follow 'batch'" in message
    assert "--within" in message


def test_annotations_are_tested_within_studies(tmp_path):
    X, rng = planted(180), np.random.default_rng(2)
    age = np.log(X[:, :6]).mean(axis=1) + rng.normal(0, 0.2, 180) + 50 * (LABELS == "a")
    kind = np.where(X[:, 0] > 1, "high", "low")
    table = pd.DataFrame({"age": age, "kind": kind, "country": LABELS == "a"})
    result = cocadask.fit(X, 1, 6, within=LABELS, sample_table=table)
    cocadask.write_tables(result, tmp_path)
    shares = pd.read_csv(tmp_path / "associations.tsv", sep="\t", index_col=0).share
    assert set(shares.index) == {"age", "kind", "sample_mean", "sample_deviation"}
    assert shares["age"] > 0.75
    scores = result.scores.values[:, 0]
    cells = pd.get_dummies(np.char.add(LABELS, kind)).to_numpy(float)
    rest, total = np.linalg.lstsq(cells, scores)[1][0], len(scores) * scores.var()
    assert shares["kind"] == pytest.approx(1 - (rest / 174) / (total / 177), abs=1e-4)


def test_top_takes_the_mean_percentile_of_spread_within_studies():
    rng = np.random.default_rng(0)
    X = (
        rng.normal(size=(180, 60))
        * rng.uniform(1, 3, (3, 60))[np.unique(LABELS, return_inverse=True)[1]]
    )
    X[LABELS == "a"] = 100 * X[LABELS == "a"] + rng.normal(0, 1000, 60)
    X[LABELS == "b", :5] = np.nan
    spread = pd.DataFrame(X).groupby(LABELS).std()
    percentiles = (spread.rank(axis=1) - 0.5).div(spread.count(axis=1), axis=0)
    weights = percentiles.notna().mul([70, 50, 60], axis=0)
    expected = ((percentiles * weights).sum() / weights.sum()).nlargest(20).index
    result = cocadask.fit(X, 1, 3, top=20, within=LABELS, min_coverage=0.7)
    assert result.input_position.values.tolist() == sorted(expected)


def test_sparse_counts_give_the_result_of_dense_ones():
    counts = np.random.default_rng(0).poisson(0.4 * planted(180, 90, (9, 8)) ** 2)
    options = {"within": LABELS, "normalise": "total", "top": 50}
    expected = cocadask.programs(counts, 2, **options)
    assert_same_bits(cocadask.programs(sparse.csr_array(counts), 2, **options), expected)


def test_a_study_on_a_linear_scale_is_named():
    rng = np.random.default_rng(0)
    X = np.log(planted(180)) + rng.normal(5, 2, 40)
    X[LABELS == "b"] = np.exp(X[LABELS == "b"])
    with pytest.warns(DataWarning, match=r"values of 'b' look linear.*--log2"):
        cocadask.fit(X, 1, 5, top=20, within=LABELS)


def test_small_studies_and_unlabelled_samples_are_left_out_and_listed():
    X, labels = frame(planted(180)), LABELS.astype(object)
    labels[:4], labels[4:6] = "tiny", None
    with pytest.warns(DataWarning) as caught:
        result = cocadask.programs(X, within=labels, stability=1)
    assert "1 study of under 10 samples: 'tiny'" in str(caught[0].message)
    assert result.skipped_study_reason.values[0] == "4 samples, under 10"
    expected = cocadask.programs(X[6:], within=labels[6:], stability=1)
    assert_same_bits(*(r.drop_dims("skipped_study") for r in (result, expected)))


def test_the_study_that_costs_most_features_is_named():
    X = planted(180)
    X[LABELS == "c", 12:] = np.nan
    with pytest.warns(DataWarning, match="Only 12 of 40 features.*'c' costs most: without it, 28"):
        result = cocadask.fit(X, 1, 5, within=LABELS)
    assert set(result.dropped_reason.values) == {"measured in too few samples"}
    X[LABELS == "c"] = np.nan
    with pytest.raises(InputError, match=r"No feature that varies is measured in 75%.*'c' costs"):
        cocadask.fit(X, 1, 5, within=LABELS)


@pytest.mark.parametrize("top", [None, 30])
def test_a_feature_that_only_tells_the_studies_apart_is_constant(top):
    X = planted(180)
    X[:, 39] = LABELS == "a"
    with pytest.warns(DataWarning, match="1 constant feature dropped: '39'"):
        cocadask.fit(X, 1, 5, within=LABELS, top=top)


def test_each_group_is_ranked_within_its_studies():
    X, kinds = distorted(planted(180)), np.arange(180) % 2
    result = cocadask.fit(X, 1, 6, within=LABELS, group_by=kinds)
    alone = cocadask.fit(X[kinds == 1], 1, 6, within=LABELS[kinds == 1])
    assert_array_equal(result.loadings.sel(group="1"), alone.loadings)
    assert_array_equal(result.coherence.sel(group="1", study=alone.study), alone.coherence)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"covariance": True}, "own scale"),
        ({"group_by": "study"}, "fits them together"),
        ({"remove_batch": "combat", "batch_column": "study"}, "all that ComBat would"),
        ({"remove_batch": "sva", "protect": "study"}, "Protect another column"),
        ({"min_group_size": 71}, "the largest has 70"),
        ({"within": None, "min_coverage": 0.5}, "no effect without within"),
        ({"within": "stud", "annotation_columns": "study"}, "Did you mean 'study'"),
    ],
)
def test_unsound_combinations_are_refused_with_the_reason(options, reason):
    with pytest.raises(InputError, match=reason):
        cocadask.fit(
            frame(planted(180)).assign(study=LABELS), 1, 5, **{"within": "study"} | options
        )


def test_a_program_of_one_study_gives_way_to_weaker_ones_that_hold():
    X = np.log(planted(180, 90, ()))
    rng = np.random.default_rng(1)
    X[LABELS == "a", :40] += 2 * rng.normal(size=(70, 1))
    X[:, 50:58] += 0.45 * rng.normal(size=(180, 1))
    assert np.flatnonzero(cocadask.programs(X, 1, within=LABELS).loadings[0]).min() == 50
    with pytest.warns(DataWarning, match=r"One study alone shows program 2 \(a\)"):
        result = cocadask.programs(X, within=LABELS)
    assert result.strength[1] > result.strength[0]
