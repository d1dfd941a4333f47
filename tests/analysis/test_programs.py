"""Gene programs, on simulated modules and on real data."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from support import assert_same_bits, frame, run, slow_normal_scores

import cocadask
from cocadask import DataWarning, GenePrograms, InputError
from cocadask.solvers.programs import search

SIZES = 40, 15, 8


def modules(n=200, d=150, sizes=SIZES, between=0.0, seed=0):
    """Skewed simulated data, whose first two factors correlate by `between`; and the modules."""
    rng = np.random.default_rng(seed)
    X, factors = rng.standard_normal((n, d)), rng.standard_normal((len(sizes), n))
    factors[1:2] = between * factors[0] + np.sqrt(1 - between**2) * factors[1:2]
    truth = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    for members, factor in zip(truth, factors, strict=True):
        X[:, members] += np.outer(factor, rng.uniform(0.7, 1.6, len(members)))
    return np.exp(X / 2), sorted(members.tolist() for members in truth)


def supports(loadings):
    return sorted(np.flatnonzero(row).tolist() for row in np.asarray(loadings) if row.any())


@pytest.mark.parametrize("between", [0, 0.5, 0.68])
def test_each_planted_module_is_one_program_and_the_search_stops_at_noise(between):
    X, truth = modules(600, between=between)
    assert supports(cocadask.programs(X).loadings) == truth


def test_the_variables_are_what_their_definitions_say():
    X, _ = modules()
    X = X.round(1)
    result = cocadask.programs(X)
    V, Z = result.loadings.values, slow_normal_scores(X)
    assert V.min() == 0
    assert_allclose(np.linalg.norm(V, axis=1), 1)
    assert_allclose(result.scores, Z @ V.T, atol=1e-12)
    assert_array_equal(result["size"], np.count_nonzero(V, axis=1))
    Z = (Z - Z.mean(axis=0)) / Z.std(axis=0)
    scores = Z @ V.T
    assert_allclose(result.membership, np.corrcoef(scores.T, Z.T)[:3, 3:], atol=1e-4)
    assert_allclose(result.variance, scores.var(axis=0), rtol=1e-4)
    for number, vector in enumerate(V):
        earlier, members = scores[:, :number], Z[:, vector > 0]
        left = members - earlier @ np.linalg.lstsq(earlier, members)[0]
        largest = np.linalg.eigvalsh(np.corrcoef(left.T))[-1]
        assert_allclose(result.strength[number], (largest - 1) / left.shape[1] ** 0.7, rtol=1e-4)


def test_features_that_move_the_other_way_show_in_the_membership():
    X, truth = modules(sizes=(30,))
    X[:, 25:30] **= -1
    result = cocadask.programs(X, 1)
    assert supports(result.loadings) == [truth[0][:25]]
    assert (result.membership[0, 25:30] < -0.4).all()


def test_a_given_number_is_kept_and_noise_is_marked():
    with pytest.warns(DataWarning, match="Marked as noise.*: programs 4, 5"):
        result = cocadask.programs(modules()[0], 5)
    assert result.is_noise.values.tolist() == [False] * 3 + [True] * 2
    assert_array_equal(result.is_noise, result.strength <= result.noise_level)


def test_noise_has_no_program():
    def has_none(seed):
        try:
            cocadask.programs(np.random.default_rng(seed).normal(size=(30 + 10 * seed, 100)))
        except InputError as error:
            return "No gene program was found" in str(error)
        return False

    assert sum(map(has_none, range(10))) >= 9


@pytest.mark.parametrize("kind", ["duplicates", "replicates", "unequal quality"])
def test_samples_that_are_not_alike_and_independent_make_no_program(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 400))
    more = {
        "duplicates": np.vstack([X[:8], X[:3]]),
        "replicates": X + 0.3 * rng.normal(size=X.shape),
        "unequal quality": 0.3 * rng.normal(size=X.shape),
    }
    with pytest.raises(InputError, match="No gene program"):
        cocadask.programs(np.vstack([X, more[kind]]))


def test_a_module_of_nearly_all_features_is_not_taken_for_such_samples():
    X, truth = modules(60, 32, sizes=(30,))
    assert supports(cocadask.programs(X).loadings) == truth


def test_a_few_of_many_like_programs_are_still_reproducible():
    X, _ = modules(200, 120, sizes=(10,) * 10)
    assert cocadask.programs(X, 2, stability=3).reproducibility.min() > 0.95


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::cocadask.DataWarning", "ignore::sklearn.exceptions.SkipTestWarning"
)
def test_scikit_learns_checks():
    check_estimator(GenePrograms(1, min_size=2))


def test_sizes_keep_to_their_bounds():
    sizes = cocadask.programs(modules()[0], 3, min_size=10, max_size=20)["size"]
    assert (sizes.min(), sizes.max()) == (10, 20)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((20, 10), {"min_size": 5, "max_size": 4}, "above max_size"),
        ((20, 2), {}, "only 2 feature"),
        ((6, 30), {"n_components": 6}, "at most 5 programs"),
    ],
)
def test_what_cannot_be_is_refused(shape, options, message):
    with pytest.raises(InputError, match=message):
        cocadask.programs(np.random.default_rng(0).normal(size=shape), **options)


def test_programs_end_when_nothing_is_left():
    X = np.random.default_rng(0).normal(size=(30, 2)).repeat(4, axis=1)
    with pytest.warns(DataWarning, match="No variance is left after 2 programs"):
        result = cocadask.programs(X, 4)
    assert supports(result.loadings) == [[0, 1, 2, 3], [4, 5, 6, 7]]


@pytest.mark.filterwarnings("ignore:.* missing value")
def test_screening_finds_modules_outside_its_candidates_with_the_same_bits(monkeypatch, tmp_path):
    monkeypatch.setattr(search, "_CANDIDATES", 0)  # Which leaves twice the largest size.
    X, truth = modules(300, 400, sizes=(40, 40, 40, 15, 8))
    X[::9, ::7] = np.nan
    stored, free = (cocadask.programs(X, max_size=45, matrix=m) for m in ("stored", "free"))
    assert supports(stored.loadings) == truth
    assert_same_bits(stored, free)
    assert_same_bits(stored, cocadask.programs(X, max_size=45, threads=1, output=tmp_path / "out"))


def test_features_beyond_a_scan_are_screened_roughly(monkeypatch):
    monkeypatch.setattr(search, "_CANDIDATES", 0)
    monkeypatch.setattr("cocadask.planning.sizes.scan_is_affordable", lambda *_: False)
    X, truth = modules(300, 400)
    assert supports(cocadask.programs(X, max_size=45, matrix="free").loadings) == truth


def test_a_cluster_gives_the_same_bits(client):
    X, _ = modules()
    expected = cocadask.programs(X, stability=2, threads=1)
    assert_same_bits(cocadask.programs(X, stability=2, matrix="stored"), expected)


def test_a_stopped_search_goes_on_from_its_last_program(tmp_path, monkeypatch):
    xr.DataArray(modules()[0], name="x").to_zarr(tmp_path / "x", consolidated=False)
    expected, original = cocadask.programs(tmp_path / "x"), search.Search.take

    def stop_at_the_third(self, program):
        if self.n_taken == 2:
            raise KeyboardInterrupt
        original(self, program)

    with monkeypatch.context() as patch:
        patch.setattr(search.Search, "take", stop_at_the_third)
        with pytest.raises(KeyboardInterrupt):
            cocadask.programs(tmp_path / "x", output=tmp_path / "out")
    result = cocadask.programs(tmp_path / "x", output=tmp_path / "out")
    assert_same_bits(result, expected)
    assert {s["stage"]: s["reused"] for s in result.provenance["stages"]}["solve"] == 3


def grouped():
    noise = np.random.default_rng(5).lognormal(size=(200, 150))
    values = np.vstack([modules()[0], modules(sizes=(12,), seed=1)[0], noise])
    notes = {"kind": ("sample", np.repeat(["a", "b", "c"], 200))}
    return xr.DataArray(values, notes, ("sample", "feature"))


def test_each_group_has_its_own_number_of_programs_and_their_stability():
    with pytest.warns(DataWarning, match=r"Skipped 1 group: 'c \(no program above noise\)'"):
        result = cocadask.programs(grouped(), group_by="kind", stability=3)
    assert np.sort(result["size"]).tolist() == [sorted(SIZES), [0, 0, 12]]
    assert supports(result.loadings.sel(group="b")) == [list(range(12))]
    assert result.reproducibility.min() > 0.9


def test_an_annotation_keeps_its_name_unless_a_variable_has_it():
    X = grouped()[:200].assign_coords(strength=("sample", np.arange(200)))
    assert cocadask.fit(X, 1, 5).strength.dims == ("sample",)
    assert cocadask.programs(X).sample_strength.dims == ("sample",)


def test_the_estimator_scores_new_samples_and_survives_pickling():
    X = frame(modules()[0])
    pipeline = make_pipeline(GenePrograms(), StandardScaler()).fit(X[:150])
    model = pickle.loads(pickle.dumps(pipeline[0]))
    assert model.get_feature_names_out().tolist() == [f"geneprograms{i}" for i in range(3)]
    assert_array_equal(model.transform(X[:150]), model.result_.scores)


@pytest.mark.slow
def test_the_command_its_config_and_every_reader_of_results(tmp_path):
    data = grouped()[:400]
    frame(data.values).T.to_csv(tmp_path / "x.csv")
    pd.Series(data.kind, frame(data.values).index, name="kind").to_csv(tmp_path / "samples.csv")
    flags = "--sample-table", "samples.csv", "--group-by", "kind"
    shown = run("programs", "x.csv", "-o", "result", *flags, cwd=tmp_path).stdout.splitlines()
    assert shown[0].split()[:4] == ["group", "program", "features", "strength"]
    assert [line.split()[0] for line in shown[1:]] == ["a", "a", "a", "b"]
    result = cocadask.open_dataset(tmp_path / "result")
    assert shown[4].split()[5] == f"{result.membership[1, 0].to_series().idxmax()},"

    config = "command: programs\ninput: x.csv\noutput: out\nanalysis: {%s}"
    (tmp_path / "job.yaml").write_text(config % "sample_table: samples.csv, group_by: kind")
    run("run", "job.yaml", cwd=tmp_path)
    assert_same_bits(cocadask.open_dataset(tmp_path / "out/result.zarr"), result)
    table = pd.read_csv(tmp_path / "out/tables/components.tsv", sep="\t")
    assert table.n_features.tolist() == [size for size in result["size"].values.ravel() if size]
    run("project", "result", "x.csv", "-o", "scores", cwd=tmp_path)
    assert_array_equal(cocadask.open_dataset(tmp_path / "scores").scores, result.scores)
    (tmp_path / "job.yaml").write_text(config % "sparsity: 5")
    assert "an option of 'fit'" in run("run", "job.yaml", cwd=tmp_path, code=2).stderr


def test_a_fit_with_the_same_parts_is_another_job(tmp_path):
    X, output = tmp_path / "x.csv", tmp_path / "out"
    frame(modules()[0]).T.to_csv(X)
    cocadask.programs(X, output=output)
    with pytest.raises(InputError, match="is not the result"):
        cocadask.fit(X, 1, estimator="normal", deflation="schur", non_negative=True, output=output)


@pytest.mark.filterwarnings("ignore:Program .* repeats")  # A second program of neurons.
def test_the_brain_has_programs_of_its_cell_types(shared):
    counts = shared / "data/programs/brain_counts.tsv.gz"
    result = cocadask.programs(counts, 15, normalise="ratios", top=2000)
    loadings = result.loadings.to_pandas()
    markers = [["MOG", "MAG"], ["SLC1A3", "GJA1"], ["C1QB", "TYROBP"], ["DDX3Y", "KDM5D"]]
    markers.append(["PRSS1", "CPA1"])  # Which agree by chance with a late program of neurons.
    homes = [loadings.index[(loadings[pair] > 0).all(axis=1)][0] for pair in markers]
    assert len(set(homes)) == 5
    membership = result.membership.to_pandas()
    assert membership.loc[homes[-1], markers[-1]].min() > 0.5
    assert membership[loadings > 0].min(axis=None) > 0.1
