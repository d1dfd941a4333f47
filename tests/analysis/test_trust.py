"""What tells a biologist how far to trust a program, and what the input is not."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from support import assert_same_bits, frame, planted, run

import cocadask
from cocadask import DataWarning, InputError
from cocadask.analysis.cautions import of_components
from cocadask.analysis.result import open_result
from cocadask.kernels.spread import SCALES, scale_of
from cocadask.prepare.counts.droplets import empty_droplets
from cocadask.report.page.highest import highest
from cocadask.report.text import components
from cocadask.solvers.programs.choice import choose, explained
from cocadask.solvers.programs.noise import Noise
from cocadask.store.dataset import DatasetReader


def fit_of(result):
    return open_result(result, ("fit",)).fits[0]


def cautions(result):
    fit = fit_of(result)
    return {c.title: fit.numbers[c.applies].tolist() for c in of_components(fit)}


def counts(n=300, d=200, seed=0):
    rng = np.random.default_rng(seed)
    mean = np.exp(rng.normal(0, 1, d) + rng.normal(0, 0.3, (n, 1)))
    mean[:, :12] = 2 * np.exp(rng.normal(0, 1, (n, 1)))
    return rng.poisson(mean)


@pytest.mark.parametrize("memory", [None, "260MiB"])
def test_each_sample_s_sums_are_numpy_s(memory, monkeypatch):
    monkeypatch.setattr("cocadask.stages.samples._TASK_VALUES", 9000)
    X = counts()
    result = cocadask.programs(X, normalise="total", top=100, memory=memory)
    assert_array_equal(result.sample_total, X.sum(axis=1))
    assert_array_equal(result.sample_genes_seen, np.count_nonzero(X, axis=1))
    logs = np.log2(1 + 1e4 * X / X.sum(axis=1, keepdims=True))[:, result.count_kept]
    assert_allclose([result.sample_mean, result.sample_deviation], [logs.mean(1), logs.std(1)])
    assert_same_bits(cocadask.programs(sparse.csc_array(X), normalise="total", top=100), result)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_missing_values_do_not_count_for_a_sample_s_mean(form):
    X = planted()
    X[3, 20:25], X[4, 30] = np.nan, -np.inf
    with pytest.warns(DataWarning, match="5 missing values"):
        result = cocadask.fit(form(X), 1, 5)
    assert_allclose(result.sample_mean, np.ma.masked_invalid(X).mean(axis=1))


def test_a_program_of_array_quality_is_called_technical_and_a_large_module_is_not(tmp_path):
    rng = np.random.default_rng(0)
    level, noise = rng.normal(7, 2, 600), rng.normal(0, 0.4, (80, 600))
    noise[:, :200] += 0.6 * rng.normal(size=(80, 1))
    sound = cocadask.programs(level + noise)
    assert stats.spearmanr(sound.scores[:, 0], sound.sample_mean).statistic > 0.9
    assert cautions(sound) == {}

    noise[:, 30:200] = rng.normal(0, 0.4, (80, 170))
    contrast = rng.uniform(0.7, 1.3, (80, 1))
    with pytest.warns(DataWarning, match="technical: program 1 follows each sample's standard dev"):
        result = cocadask.programs(7 + (level - 7) * contrast + noise)
    (module,) = np.flatnonzero((result.loadings[:, :30] != 0).mean(axis=1) > 0.7) + 1
    assert module not in cautions(result)["May be technical"]
    assert components(DatasetReader(result)).count("[technical?]") == len(
        cautions(result)["May be technical"]
    )
    page = cocadask.write_report(result, tmp_path / "report.html").read_text()
    assert "May be technical" in page[: page.index("</section>")]
    assert "Standard deviation over all features</th>" in page


def test_a_batch_is_judged_by_what_it_adds_to_the_classes():
    rng, kind = np.random.default_rng(0), np.repeat([0, 1], 80)
    batch = 2 * kind + rng.integers(0, 2, 160)
    X = rng.normal(size=(160, 60))
    X[:, :15] += 3 * kind[:, None]
    X[:, 15:25] += (batch % 2 + 0.7 * rng.normal(size=160))[:, None] * 1.5
    table = pd.DataFrame({"kind": kind, "batch": batch})
    # Neither a blank label nor patients who are nested in the batches change the verdict.
    blank = table.assign(kind=["", *np.array(["a", "b"])[kind[1:]]])
    patients = table.assign(patient=[f"p{b}-{i % 7}" for i, b in enumerate(batch)])
    for annotations in (table, blank, patients):
        result = cocadask.programs(X, sample_table=annotations)
        assert result["size"].values.tolist() == [15, 10]
        assert cautions(result) == {"Possible batch effect": [2]}


def test_a_tiny_group_does_not_take_the_place_of_a_large_program():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 150))
    for start in (0, 3, 6):
        X[:, start : start + 3] += 3 * rng.normal(size=(1500, 1))
    X[:, 50:120] += 0.42 * rng.normal(size=(1500, 1))
    for count, sizes in ((2, [70, 3]), (None, [70, 3, 3, 3])):
        result = cocadask.programs(X, count)
        assert result["size"].values.tolist() == sizes
        assert result.strength[0] < result.strength[1]


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 12))
def test_only_a_tiny_program_or_one_of_a_later_tier_gives_way(seed, count):
    rng = np.random.default_rng(seed)
    sizes, tiers = rng.choice([3, 5, 9, 40], 12), rng.choice([0, 0, 1], 12)
    places = choose(sizes, rng.lognormal(size=12), tiers, count)
    first = np.argsort(tiers, kind="stable")[:count]
    assert len(set(places)) == count
    assert (sizes[np.setdiff1d(first, places)] <= 5).all()
    assert (sizes[np.setdiff1d(places, first)] == 40).all()
    assert (np.diff(tiers[places]) >= 0).all()


def test_explained_variance_is_what_each_score_adds_in_a_regression():
    rng = np.random.default_rng(0)
    Z, V = stats.zscore(np.log(planted())) / np.sqrt(120), rng.random((3, 40))
    left = [40, *(np.linalg.lstsq(Z @ V[:k].T, Z)[1].sum() for k in (1, 2, 3))]
    assert_allclose(explained(V @ Z.T @ Z, V @ Z.T @ Z @ V.T), -np.diff(left))


def test_a_trace_in_all_features_is_no_program_and_does_not_hide_a_weaker_one():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((20_000, 400), np.float32)
    X[:, 8:] += rng.uniform(0.12, 0.2, 392) * rng.normal(size=(20_000, 1))
    X[:, :8] += 0.25 * rng.normal(size=(20_000, 1))
    result = cocadask.programs(X)
    assert [np.flatnonzero(row).tolist() for row in result.loadings.values] == [list(range(8))]
    with pytest.warns(DataWarning):
        both = cocadask.programs(X, 2)
    assert both.is_noise.values.tolist() == [False, True]
    assert both.strength[1] > both.strength[0]


def test_the_level_of_noise_does_not_vanish_among_many_samples():
    assert Noise(0.005, 0.001, 300_000).level(3, 0.001) == 0.05
    assert Noise(0.5, 0.1, 101).level(0, 0.1) == 0.5


def test_a_program_that_was_cut_off_says_so_and_each_says_how_far_it_is_above_noise(tmp_path):
    result = cocadask.programs(planted(200, 80, (30, 6)), 2, max_size=20, output=tmp_path / "out")
    assert cautions(result)["Cut off"] == [1]
    header, first, second = run("inspect", tmp_path / "out").stdout.splitlines()[-3:]
    assert ("[cut off]" in first, "[cut off]" in second, "x noise" in header) == (True, False, True)
    assert first.split()[3] == f"{float(result.strength[0] / result.noise_level[0]):.1f}"


@pytest.mark.parametrize("matrix", ["stored", "free"])
def test_held_out_coherence_is_the_true_one_and_none_for_noise(matrix):
    X = np.log(planted(60, 400, (12,)))
    with pytest.warns(DataWarning, match="Marked as noise"):
        result = cocadask.programs(X, 3, stability=6, matrix=matrix)
    assert result.held_out_coherence[0] == pytest.approx(1.5**2 / (1 + 1.5**2), abs=0.1)
    assert (result.held_out_coherence[1:] < 0.1).all()
    assert cautions(result)["Unstable"] == [2, 3]
    assert {"reproducibility", "selection_frequency"} < set(result)


def test_a_set_names_a_program_only_with_a_fair_share_of_its_leading_genes(tmp_path):
    result = cocadask.programs(frame(planted(200, 1500, (40,))))
    ranked = result.membership[0].to_series().nlargest(40).index.tolist()
    for genes, is_named in ((ranked[:3] + ranked[-4:], False), (ranked[:7], True)):
        sets = {"SOME_SET": genes, "others": [f"g{i}" for i in range(1000, 1400)]}
        page = cocadask.write_report(result, tmp_path / "r.html", gene_sets=sets, force=True)
        summary, _, rest = page.read_text().partition("</section>")
        assert ("SOME_" in summary, "SOME_" in rest) == (is_named, True)


def test_samples_are_named_only_if_they_stand_apart():
    X = np.random.default_rng(0).normal(size=(60, 80))
    X[:30, :20] += 3
    X[[5, 40], 20:70] += 5
    found = highest(fit_of(cocadask.programs(frame(X), 2)), 2)
    assert sorted(sorted(each.names) for each in found) == [[], ["s40", "s5"]]


def test_copies_of_a_gene_are_dropped_by_programs_and_kept_by_fit():
    X = frame(planted(400))
    alike = X.g30.where(X.index != "s399", 99).rename("alike")
    table = pd.concat([X, *[X.g30 * k for k in (1, 2, 3, 4)], alike], axis=1)
    with pytest.warns(DataWarning, match="4 features dropped as copies.*: 'g30'"):
        result = cocadask.programs(table, 2, top=45)
    assert result["size"].values.tolist() == [6, 5]
    assert result.dropped_reason.values.tolist() == ["duplicate"] * 4
    assert cocadask.fit(table, 1, 5).sizes["feature"] == 45


def test_a_group_leaves_out_the_genes_that_it_hardly_has():
    X, kind = counts(400), np.repeat(["a", "b"], 200)
    X[:200, 100:] = np.random.default_rng(0).random((200, 100)) < 0.01
    result = cocadask.programs(X, normalise="total", group_by=kind)
    assert result.n_usable.sel(group="a") <= 100 < 190 < result.n_usable.sel(group="b")
    assert np.flatnonzero(result.loadings.sel(group="a")[0]).tolist() == list(range(12))


@pytest.mark.parametrize(
    ("change", "scale"), [(np.exp, "linear.*--log2"), (stats.zscore, "standardised.*--top")]
)
def test_a_scale_on_which_top_means_nothing_is_named(change, scale):
    logs = np.log(planted(120, 80)) + np.random.default_rng(0).normal(4, 2, 80)
    assert cocadask.programs(change(logs)).sizes["component"] == 2
    assert cocadask.programs(logs, top=40).sizes["component"] == 2
    with pytest.warns(DataWarning, match=scale):
        cocadask.fit(change(logs), 1, 3, top=40)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_empty_droplets_are_named_and_the_advised_remedy_gives_the_cells_alone(form):
    cells, rng = counts(), np.random.default_rng(1)
    drops = rng.multinomial(rng.integers(1, 12, 900), cells.sum(axis=0) / cells.sum())
    X = form(np.vstack([cells, drops]))
    with pytest.warns(DataWarning) as caught:
        cocadask.programs(X, 1, normalise="total")
    message = str(caught[0].message)
    assert "empty droplets: 75% have under" in message
    result = cocadask.programs(X, normalise="total", min_counts=message.split()[-1].rstrip("."))
    assert_same_bits(result, cocadask.programs(cells, normalise="total"))
    with pytest.raises(InputError, match="the deepest has"):
        cocadask.programs(X, normalise="total", min_counts=10**6)


@pytest.mark.parametrize("typical", [30, 150, 3000])
def test_cells_of_unequal_depth_are_no_droplets(typical):
    assert empty_droplets(typical * np.random.default_rng(0).lognormal(0, 0.9, 5000)) is None


@pytest.mark.parametrize(
    ("name", "options", "technical"), [("bladder", {}, [1]), ("nakayama", {"log2": True}, [9])]
)
def test_artefacts_of_real_arrays_are_called_technical(shared, name, options, technical):
    folder = shared / "data" / "arrays"
    with pytest.warns(DataWarning):
        result = cocadask.programs(
            folder / f"{name}.tsv.gz", platform=folder / "GPL96.txt.gz", top=2000, **options
        )
    assert cautions(result)["May be technical"] == technical


def test_standardised_values_are_known_after_scanpy_s_clipping_too():
    X = np.random.default_rng(0).poisson(np.geomspace(0.003, 3, 100), (3000, 100))
    scaled = stats.zscore(np.log1p(X)).clip(max=10)
    assert SCALES[scale_of(scaled.mean(axis=0), scaled.std(axis=0))] == "standardised"
