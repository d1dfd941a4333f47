import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import frame, planted, run

import cocadask
from cocadask.analysis.result import open_result
from cocadask.report.page import figures, plots, sections
from cocadask.report.page.html import write_report


def number(cell):
    return float(cell.replace("\N{MINUS SIGN}", "-").rstrip("%"))


def test_the_figures_are_those_of_the_store(checked, page):
    stored, tables = cocadask.open_dataset(checked), page(checked).tables
    variance = np.array([[number(cell) for cell in row[1:5]] for row in tables["variance"][1:]])
    shares = 100 * stored.variance_ratio.values
    expected = [stored.variance, stored.adjusted_variance, shares.cumsum(), shares]
    assert_allclose(variance.T, expected, atol=0.006)
    assert_allclose([number(row[-1]) for row in tables["null"][1:]], stored.p_value)
    overview = dict(zip(tables["overview"][0], np.array(tables["overview"][1:]).T, strict=True))
    assert_allclose(list(map(number, overview["Reproducibility"])), stored.reproducibility, 0.01)

    listed = [row for row in tables["loadings"] if row[1] != "Membership"]
    loadings, membership = stored.loadings.values, stored.membership.values
    places = [
        (i, j)
        for i, v in enumerate(loadings)
        for sign in (1, -1)
        for j in np.argsort(-sign * membership[i])
        if sign * v[j] > 0
    ]
    assert len(listed) == len(places)
    for (name, correlation, _, loading, frequency), (i, j) in zip(listed, places, strict=True):
        assert name == f"{stored.feature.values[j]} {stored.gene_symbol.values[j]}"
        assert number(loading) == pytest.approx(loadings[i, j], abs=5e-4)
        assert number(correlation) == pytest.approx(membership[i, j], abs=5e-3)
        assert frequency == f"{stored.selection_frequency.values[i, j]:.0%}"


def test_a_planted_batch_shows(batched, page):
    found = page(batched)
    batch, *others = found.tables["links"][1:]
    assert batch[:2] == ["batch", "4 categories"]
    low, high = sorted(map(number, batch[2:]))
    assert low < 10 < 60 < high
    assert {row[0] for row in others[:2]} == {"tissue", "age"}
    assert others[2][:2] == ["Mean over all features", "a trend"]
    assert "Possible batch effect" in found.text
    assert "Colours show “batch”" in found.text
    assert "simulated" not in found.text


def test_groups_and_what_was_left_out(grouped, page):
    found = page(grouped)
    for expected in (
        "in the 70 samples of the largest fitted group, “lung”",
        "1 unusable feature: 1 constant",
        "3 features outside the 20 of highest standard deviation",
        "5 samples in no fitted group",
        "Still rising at 4 features, the most that was tried. The end of the curve is no optimum.",
        "Too few permutations to tell",
    ):
        assert expected in found.text
    assert ["g23", "constant"] in found.tables["pairs"]
    assert any(row[0] == "skin" for row in found.tables["pairs"])
    # For each group: two score plots, two curves, the null, and the heatmap's bar and two strips.
    assert len(found.images) == 2 * 8 + 16


def test_plots_show_the_right_samples(grouped, checked, monkeypatch):
    monkeypatch.setattr(figures, "scatter", lambda x, y, labels, layers: (x, y, layers))
    monkeypatch.setattr(figures, "qq_plot", lambda values: values)
    stored, result = cocadask.open_dataset(grouped), open_result(grouped, ["fit"])
    panels = plots.score_plots(result.fits[1], []).panels
    for (_, (x, y, layers)), name in zip(panels, ["scores", "pearson_scores"], strict=True):
        assert_array_equal([x, y], stored[name].sel(group="liver").T)
        assert_array_equal(layers[-1].samples, np.flatnonzero(stored.tissue == "liver"))
        assert len(layers[0].samples) == 75
    shown = [values for _, values in plots.quantile_plots(result, None).panels]
    assert_array_equal(shown, stored.example_values[:, stored.tissue.values == "lung"])

    distribution = cocadask.open_dataset(checked).distribution
    for name, values in plots.quantile_plots(open_result(checked, ["fit"]), None).panels:
        assert_array_equal(values, distribution.sel(selected_feature=name))


def test_thinned_quantiles_keep_their_places_and_the_tails():
    values = np.random.default_rng(0).lognormal(size=5000)
    normal, ordered = figures.quantiles(np.append(values, [np.nan, np.inf]))
    assert len(ordered) <= 300
    assert_allclose(stats.norm.cdf(normal) * 5001, np.searchsorted(np.sort(values), ordered) + 1)
    assert set(np.sort(values)[[0, 1, 2, -3, -2, -1]]) <= set(ordered)


def test_names_are_only_text(awkward, names, page):
    found = page(awkward)
    assert not {"script", "iframe", "object", "form"} & {tag for tag, _ in found.tags}
    for _, attributes in found.tags:
        assert not any(name.startswith("on") for name in attributes)
        assert all(attributes.get(key, "#").startswith(("#", "data:")) for key in ("src", "href"))
    assert all(image["alt"] for image in found.images)
    for name in [*names["awkward"][:7], *names["ordinary"], "two\\nlines\\tand\\x1b"]:
        assert name in found.text
    assert "default-src 'none'" in found.html


def test_preparation_covariance_and_non_convergence(fit, page, tmp_path):
    X = planted(40, 12)
    X[0, 0] = np.nan
    platform = tmp_path / "platform.tsv"
    platform.write_text("ID\tGene Symbol\n" + "".join(f"g{i}\tG{i // 2}\n" for i in range(11)))
    labels = {"batch": ("sample", np.arange(40) % 2)}
    options = {"log2": True, "platform": platform, "remove_batch": "combat", "covariance": True}
    text = page(fit(X, 3, 3, labels=labels, solver="pmd", max_iter=1, **options)).text
    for expected in (
        "Took log2.",
        "Merged 11 of 12 probes to 6 genes",
        "1 probe not on the platform",
        "Adjusted for 2 batches of “batch” by ComBat.",
        "weighted by their standard deviations",
        "Did not converge: component",
    ):
        assert expected in text


def test_surrogate_variables_and_pearson_alone(fit, page):
    labels = {"kind": ("sample", np.arange(40) % 2)}
    options = {"remove_batch": "sva", "protect": "kind", "surrogates": 1, "estimator": "pearson"}
    text = page(fit(planted(40, 30), 1, 2, labels=labels, solver="spca", **options)).text
    assert "Removed 1 surrogate variable by SVA (number given), protecting “kind”." in text
    assert "with Pearson's correlation" in text


def test_matplotlib_is_left_as_it_was(plain, tmp_path):
    before = dict.copy(matplotlib.rcParams)
    write_report(plain, tmp_path / "report.html")
    assert dict.copy(matplotlib.rcParams) == before


def test_simulated_data_are_called_so(page, tmp_path):
    run("simulate", "-o", tmp_path / "data.zarr", "--samples", 30, "--features", 8)
    cocadask.fit(tmp_path / "data.zarr", 1, 2, output=tmp_path / "result.zarr")
    assert "These data are simulated." in page(tmp_path / "result.zarr").text


def test_the_commands_on_a_tune_store(tmp_path):
    frame(planted(40, 12)).T.to_csv(tmp_path / "data.csv")
    run("tune", "data.csv", "-o", "t.zarr", "--max-sparsity", 4, "--folds", 2, cwd=tmp_path)
    run("report", "t.zarr", "-o", "t.html", cwd=tmp_path)
    assert "Still rising at 4 features" in (tmp_path / "t.html").read_text(encoding="utf-8")
    written = run("export", "t.zarr", "-o", "tables", cwd=tmp_path).stdout.split()
    expected = ["components.tsv", "tuning.tsv", "results.xlsx"]
    assert written == [str(tmp_path / "tables" / name) for name in expected]


@pytest.mark.slow
def test_many_samples_and_groups_stay_small(fit, page, monkeypatch):
    monkeypatch.setattr(sections, "MOST_ROWS", 18)
    labels = {"tissue": ("sample", np.arange(13_182) % 10)}
    found = page(fit(planted(13_182, 16), 2, 5, labels=labels, group_by="tissue", compare=True))
    assert len(found.html.encode()) < 10**7 / 2
    assert "Of 10 groups, the 8 largest are shown in full below, and the 9 largest" in found.text


def test_a_long_component_is_cut_and_says_so(fit, page):
    found = page(fit(planted(20, 150, sizes=[150]), 1, 150))
    assert "The first 100 of 150 are shown" in found.text
    assert sum(row[1] != "Membership" for row in found.tables["loadings"]) == 100


def test_a_component_that_repeats_another_is_pointed_out(fit, page):
    X = planted(60, 12, sizes=()) + 20 * np.arange(60)[:, None] / 60
    assert "Largely repeats earlier components: component 2." in page(fit(X, 2, 4)).text


def test_real_arrays(shared, page, tmp_path):
    arrays, store = shared / "data" / "arrays", tmp_path / "result.zarr"
    table = arrays / "bladder.samples.tsv"
    cocadask.fit(arrays / "bladder.tsv.gz", 2, 20, top=200, sample_table=table, output=store)
    links = {row[0]: row[1] for row in page(store).tables["links"][1:]}
    factors = {f"{name} over all features": "a trend" for name in ("Mean", "Standard deviation")}
    assert links == {"label": "3 categories", "batch": "5 categories", **factors}
