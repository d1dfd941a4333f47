"""Normalising counts, and noticing counts that were not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_same_bits, frame, real_array, store_projection

import cocadask
from cocadask import DataWarning, InputError

RULES = ["ratios", "total"]


def counts(n=40, depth=4, seed=0):
    """Simulated: 30 rare genes, a module of 20, and 250 others, in samples of unequal depth."""
    rng = np.random.default_rng(seed)
    mean = np.exp(rng.normal(5, 1, 300) + 0.25 * rng.normal(size=(n, 300)))
    mean[:, :30] = 0.005
    mean[:, 30:50] *= np.exp(0.5 * rng.normal(size=(n, 1)))
    return frame(rng.poisson(mean * np.geomspace(1, depth, n)[:, None]))


def slow(table, rule):
    never_zero = table.loc[:, (table > 0).all()]
    ratios = (never_zero / np.exp(np.log(never_zero).mean())).median(axis=1)
    factors = ratios if rule == "ratios" else table.sum(axis=1) / 10_000
    return factors, np.log2(1 + table.div(factors, axis=0)).iloc[:, 30:]


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("rule", RULES)
def test_values_are_those_of_pandas_on_any_resources(run, new_job, labelled, rule):
    data, (factors, expected) = labelled(counts()), slow(counts(), rule)
    prepared = run(data, normalise=rule)
    assert_allclose(prepared.data.values[:], expected, rtol=1e-13)
    assert_allclose(prepared.variables([])["size_factor"], factors, rtol=1e-13)
    assert prepared.record[0]["n_left_out"] == 30
    other = run(labelled(counts().astype("f4")), new_job(threads=1), normalise=rule)
    assert_array_equal(other.data.values[:], prepared.data.values[:])


@pytest.mark.parametrize("rule", RULES)
def test_the_module_is_found_and_not_the_depth(rule):
    result = cocadask.programs(counts(), 1, normalise=rule, top=100)
    assert result.input_position[result.loadings[0] > 0].values.tolist() == list(range(30, 50))


def test_top_is_measured_above_the_trend_with_the_mean():
    rng = np.random.default_rng(0)
    mean = np.tile(np.geomspace(10, 5000, 400), (60, 1))
    mean[:, -10:] *= np.exp(0.12 * rng.normal(size=(60, 1)))  # Less than the noise of low counts.
    result = cocadask.fit(rng.poisson(mean), 1, 5, normalise="ratios", top=12)
    assert set(range(390, 400)) <= set(result.input_position.values)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("merged", [False, True])
def test_a_new_sample_is_treated_alike_whatever_else_its_file_has(tmp_path, platform, rule, merged):
    table = counts() * 1.1
    options = (
        {"platform": platform({g: f"G{i // 2}" for i, g in enumerate(table)})} if merged else {}
    )
    fitted = cocadask.programs(table, 1, normalise=rule, output=tmp_path / "fit", **options)
    new = table.iloc[[7, 3], ::-1].assign(extra=1e9)
    store_projection(tmp_path / "fit", new, tmp_path / "new")
    assert_array_equal(cocadask.open_dataset(tmp_path / "new").scores, fitted.scores[[7, 3]])


def test_absent_genes_change_the_size_factors_and_that_is_said(tmp_path):
    cocadask.programs(counts(), 1, normalise="total", output=tmp_path / "fit")
    with pytest.raises(InputError, match="raw counts of all genes"):
        store_projection(tmp_path / "fit", counts().iloc[:, 30:50], tmp_path / "new")
    with pytest.warns(DataWarning, match=r"lacks 10 genes .* of the fit's size factors"):
        store_projection(tmp_path / "fit", counts().iloc[:, :-10], tmp_path / "new")


def test_the_estimator_takes_raw_counts():
    model = cocadask.GenePrograms(1, normalise="ratios").fit(counts())
    assert np.flatnonzero(model.components_).tolist() == list(range(30, 50))
    assert_array_equal(model.transform(counts()[5:6]), model.result_.scores[5:6])
    with pytest.raises(InputError, match="40 empty samples"):
        model.transform(counts() * 0)


def test_a_cluster_gives_the_same_bits(client):
    options = {"n_components": 1, "sparsity": 20, "normalise": "total"}
    assert_same_bits(
        cocadask.fit(counts(), **options), cocadask.fit(counts(), **options, threads=1)
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda c: c - 1, {"normalise": "total"}, "cannot be negative.*without normalise"),
        (
            lambda c: c.mul(c.index != "s3", axis=0),
            {"normalise": "total"},
            "no counts.*'s3'. Remove",
        ),
        (lambda c: c.mul(c.index != "s3", axis=0), {"normalise": "ratios"}, "empty.*'s3'. Remove"),
        (lambda c: c // 300, {"normalise": "ratios"}, "needs 75 genes .* 'total'"),
        (lambda c: c / 1e5, {"normalise": "ratios"}, "No gene has a count of 10"),
        (lambda c: c, {"normalise": "total", "log2": True}, "takes log2 itself"),
    ],
)
def test_what_cannot_be_normalised_is_refused_with_the_way_out(change, options, message):
    with pytest.raises(InputError, match=message):
        cocadask.fit(change(counts()), **options)


@pytest.mark.parametrize("options", [{}, {"log2": True, "log2_offset": 1}])
@pytest.mark.parametrize("thinning", [1, 0.002])
def test_raw_counts_of_unequal_depth_get_a_warning(options, thinning):
    table = counts(100).iloc[:, 30:]
    table = np.random.default_rng(0).binomial(table, thinning) * 1.0
    table[:, :20] *= 10.5  # As estimated counts, which are not all whole.
    with pytest.warns(DataWarning, match=r"raw counts of unequal depth.*--normalise"):
        result = cocadask.fit(table, 1, 20, **options)
    assert result.provenance["unequal_depth"] > 3


@pytest.mark.filterwarnings("ignore:May be technical")  # Logarithms of raw counts keep their depth.
def test_sound_tables_get_none():
    raw, rng = counts().iloc[:, 30:], np.random.default_rng(0)
    tables = [counts(depth=1).iloc[:, 30:], np.log2(1 + raw), rng.poisson(8, (30, 45))]
    tables += [rng.binomial(2, rng.uniform(0.2, 0.8, (60, 1)), (60, 200))]
    for rule in RULES:
        scaled = 100 * raw.div(slow(counts(), rule)[0], axis=0)
        tables += [scaled, scaled.round()]
    for table in tables:
        assert "unequal_depth" not in cocadask.fit(table, 1, 20).provenance


def test_a_component_of_genes_that_one_sample_has_gets_a_warning_in_its_group():
    X = np.random.default_rng(0).normal(size=(60, 40))
    X[:30, :5] = 0
    X[4, :5] = np.arange(1, 6)
    data = frame(X).to_xarray().to_dataarray("feature").T.rename(index="sample")
    data["kind"] = "sample", np.repeat(["a", "b"], 30)
    with pytest.warns(DataWarning, match="Group 'a': Most of the weight of component 1") as told:
        result = cocadask.fit(data, 1, 5, group_by="kind")
    assert len(told) == 1
    assert_allclose(result.tied_weight, [[1], [0]])


@pytest.mark.parametrize("name", ["chowdary", "khan", "tissues"])
def test_real_arrays_get_neither(shared, name):
    with warnings.catch_warnings():
        if name == "chowdary":  # Its values are linear, and its arrays of unequal brightness.
            warnings.filterwarnings("ignore", ".*look linear|May be technical")
        result = cocadask.fit(real_array(shared, name), 1, 50, top=1000)
    assert result.tied_weight.item() == 0


def test_real_counts_get_the_warning(shared):
    path = shared / "data/programs/lymphoblast_counts.tsv.gz"
    table = pd.read_csv(path, sep="\t", index_col=0).T
    with pytest.warns(DataWarning, match="unequal depth"):
        cocadask.fit(table.loc[:, table.std() > 0], 1, 20, top=200)


@pytest.mark.filterwarnings("ignore:.* missing value")
@pytest.mark.parametrize("rule", RULES)
def test_missing_values_are_not_taken_for_low_depth(rule):
    gappy = counts().astype(float)
    gappy.iloc[:10, 100:200] = np.nan
    whole, found = (cocadask.fit(table, 1, 20, normalise=rule) for table in (counts(), gappy))
    assert np.ptp(np.log(found.size_factor / whole.size_factor).values) < 0.2
    new = cocadask.project(whole, gappy).scores
    assert np.abs(new - whole.scores).max() < 0.2 * np.ptp(whole.scores.values)
    gappy.iloc[3, 50:] = np.nan
    with pytest.raises(InputError, match=r"1 empty sample.*'s3'"):
        cocadask.project(whole, gappy)


def test_logarithms_are_not_normalised_without_a_word():
    with pytest.warns(DataWarning, match="look like logarithms"):
        cocadask.fit(np.log2(1 + counts()), 1, 20, normalise="total")


@pytest.mark.parametrize("odd", ["first samples", "first features", "one value"])
def test_an_odd_corner_does_not_hide_unequal_depth(odd):
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.lognormal(0, 0.6, (2100, 1)) * rng.gamma(1, 8, 300)).astype(float)
    if odd == "one value":
        counts[:, :64] = counts[:, -64:] = 0
        counts[3, 5] = counts[-3, -5] = 0.5
    else:
        counts[np.s_[:512] if odd == "first samples" else np.s_[:, :64]] *= 1.013
    with pytest.warns(DataWarning) as told:
        cocadask.fit(counts, 1, 3, top=20)
    assert any("raw counts" in str(warning.message) for warning in told)
