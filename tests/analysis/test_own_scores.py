"""With --score own, a sample has the scores that the default gives it in its own group."""

import re
import tracemalloc

import anndata
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_same_bits, frame, planted, run, slow_normal_scores

import cocadask
from cocadask import DataWarning, InputError, fit, open_dataset, programs, project
from cocadask.data import as_text, members_of
from cocadask.kernels.estimators.spearman import Spearman
from cocadask.options.resources import MIB, SIZE
from cocadask.planning import sizes
from cocadask.planning.budget import Budget
from cocadask.runtime.executor import Serial
from cocadask.runtime.job import Job
from cocadask.stages.columns import by_columns
from cocadask.stages.encode import encode_features
from cocadask.stages.score import score_samples

pytestmark = pytest.mark.filterwarnings("ignore::cocadask.DataWarning")

ORDER = np.random.default_rng(0).permutation(169)
PARTS = planted(90), planted(70, sizes=(7,), seed=1)[:, ::-1], planted(9, seed=2)
X = np.vstack(PARTS)[ORDER]
X[::7, 2] = np.nan
TISSUES = np.array(["liver"] * 90 + ["lung"] * 70 + ["rare"] * 5 + [""] * 4)[ORDER]
TABLE = frame(X).assign(tissue=TISSUES)
IS_FITTED = np.isin(TISSUES, ["liver", "lung"])


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A folder with the data, and the output of a config with `score: own`."""
    folder = tmp_path_factory.mktemp("own")
    TABLE.to_csv(folder / "x.csv")
    (folder / "job.yaml").write_text(
        "command: programs\ninput: x.csv\noutput: out\n"
        "analysis: {samples_in: rows, group_by: tissue, score: own}\n"
    )
    run("run", "job.yaml", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def own(stored):
    return open_dataset(stored / "out" / "result.zarr").load(scheduler="synchronous")


def in_own_group(scores, result):
    """Of an array of groups x samples x anything."""
    expected = np.full(scores.shape[1:], np.nan)
    for values, group in zip(scores.values, result.group.values, strict=True):
        is_member = result.tissue.values == group
        expected[is_member] = values[is_member]
    return expected


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (fit, {"n_components": 2, "sparsity": 5, "compare": True}),
        (fit, {"n_components": 1, "sparsity": 9, "covariance": True, "top": 30}),
        (programs, {}),
    ],
)
def test_only_the_scores_differ_from_the_default(method, options):
    every = method(TABLE, group_by="tissue", **options)
    own = method(TABLE, group_by="tissue", score="own", **options)
    scored = [name for name in ("scores", "pearson_scores") if name in every]
    for name in scored:
        assert own[name].dims == ("sample", "component")
        assert_array_equal(own[name], in_own_group(every[name], every))
    lost = np.nan_to_num(in_own_group(every.missing_weight, every))
    assert_allclose(own.missing_weight, lost, atol=1e-15)
    others = [*scored, "missing_weight"]
    assert_same_bits(own.drop_vars(others), every.drop_vars(others))


def test_within_studies_only_the_scores_differ_too(tmp_path):
    studies = np.where(np.arange(len(X)) < 4, "small", np.arange(len(X)) % 3)
    table, options = TABLE.assign(study=studies), {"group_by": "tissue", "within": "study"}
    every = programs(table, **options)
    own = programs(table, score="own", **options)
    assert own.sizes["sample"] == len(X) - 4
    assert_array_equal(own.scores, in_own_group(every.scores, every))
    others = ["scores", "missing_weight"]
    assert_same_bits(own.drop_vars(others), every.drop_vars(others))
    page = cocadask.write_report(own, tmp_path / "report.html").read_text()
    assert not re.search(r"\bnan\b", re.sub(r'"data:[^"]*"', "", page))
    cocadask.write_tables(own, tmp_path / "tables")
    assert len(pd.read_csv(tmp_path / "tables" / "scores.tsv", sep="\t")) == IS_FITTED[4:].sum()


@given(st.integers(0, 2**16), st.integers(1, 6), st.sampled_from([1, 3, 20]), st.integers(1, 50))
def test_bands_and_blocks_of_any_size_give_the_slow_sums(seed, n_groups, width, band):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((50, 20)) < 0.1, np.nan, rng.normal(size=(50, 20)))
    weights = rng.normal(size=(n_groups, 3, 20)) * (rng.random((n_groups, 3, 20)) < 0.2)
    labels = rng.integers(-1, n_groups, 50)
    members = members_of(as_text(range(n_groups)), as_text(labels))
    job = Job(Serial(Budget(1024 * MIB, 1)), stages=None)
    codes, found = encode_features(job, by_columns(job, values, ""), np.arange(20), Spearman())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sizes.Shape, "band", band)
        patch.setattr(sizes, "SCORE_VALUES", width * band)
        scores = score_samples(job, codes, weights, 50 - found.n_missing, 50, members)
    expected = np.einsum("sf,scf->sc", slow_normal_scores(values), weights[labels])
    expected[labels < 0] = np.nan
    assert_allclose(scores.values, expected, atol=1e-12)


def test_workers_give_the_same_bits(client):
    options = {"group_by": "tissue", "score": "own"}
    assert_same_bits(fit(TABLE, 2, 5, **options), fit(TABLE, 2, 5, threads=1, **options))


def test_it_needs_groups():
    with pytest.raises(InputError, match=r"score \(--score\) needs group_by"):
        fit(X, score="own")
    with pytest.raises(InputError, match="not fitted by groups"):
        project(fit(X, 1, 3), X, score="own")


def test_the_export_has_each_fitted_sample_once(stored, own):
    path = stored / "out" / "tables" / "scores.tsv"
    table = pd.read_csv(path, sep="\t", index_col="sample", float_precision="round_trip")
    assert sorted(table.index) == sorted(TABLE.index[IS_FITTED])
    assert (table.group == table.tissue).all()
    assert_array_equal(table.component_1, own.scores.sel(sample=table.index.values, component=1))
    assert table.component_2.isna().groupby(table.group).mean().to_dict() == {"liver": 0, "lung": 1}


def test_the_report_and_the_plots_show_a_group_alone(stored, own):
    page = (stored / "out" / "report.html").read_text()
    assert "scored on those of its own group" in page
    assert "other samples" not in page
    assert not re.search(r"\bnan\b", re.sub(r'"data:[^"]*"', "", page))
    ax = cocadask.plot.scores(own, color="tissue", group="liver", ax=Figure().add_subplot())
    (points,) = ax.collections
    assert_array_equal(points.get_offsets(), own.scores.values[TISSUES == "liver"])


def test_annotate_leaves_out_the_cells_of_other_groups(own):
    cells = anndata.AnnData(frame(X).iloc[::-1])
    cocadask.annotate(cells, own, group="lung")
    expected = np.where(TISSUES == "lung", own.scores.sel(component=1), np.nan)
    assert_array_equal(cells.obs["program_1"], expected[::-1])


def test_project_scores_as_the_result_did_unless_told_otherwise(stored, own):
    job = "project", "out/result.zarr", "x.csv", "--samples-in", "rows", "-o"
    said = run(*job, "own.zarr", cwd=stored).stderr
    assert "9 samples in no group of the result scored NaN" in said
    found = open_dataset(stored / "own.zarr")
    assert_array_equal(found.scores, own.scores)
    assert_array_equal(found.fitted_group, own.fitted_group)
    run("export", "own.zarr", "-o", "projected", cwd=stored)
    assert len(pd.read_csv(stored / "projected" / "scores.tsv", sep="\t")) == IS_FITTED.sum()

    every = programs(TABLE, group_by="tissue")
    assert_array_equal(project(own, frame(X), score="all").scores, every.scores)
    assert_array_equal(project(every, TABLE, score="own").scores, own.scores)
    one = TABLE[TISSUES == "lung"].iloc[:1]
    assert_array_equal(project(own, one).scores, own.scores.sel(sample=one.index.values))


def test_project_reads_a_column_of_numbers_as_the_groups():
    table = frame(X).assign(study=np.where(TISSUES == "liver", 1, 2))
    result = fit(table, 1, 4, group_by="study", score="own")
    assert_array_equal(project(result, table).scores, result.scores)


def test_project_needs_the_groups_of_the_new_samples(own):
    with pytest.raises(InputError, match=r"column 'tissue'.*--sample-table.*--score\) to 'all'"):
        project(own, frame(X))
    with pytest.raises(InputError, match="the input has 'Liver', and the result 'liver', 'lung'"):
        project(own, frame(X).assign(tissue="Liver"))
    with pytest.warns(DataWarning, match="9 samples in no group"):
        project(own, TABLE)


def test_a_config_keeps_the_fits_when_the_scoring_changes(tmp_path):
    TABLE.to_csv(tmp_path / "x.csv")
    for score in ("all", "own"):
        options = (
            f"samples_in: rows, sparsity: 4, n_components: 1, group_by: tissue, score: {score}"
        )
        (tmp_path / "job.yaml").write_text(f"input: x.csv\noutput: out\nanalysis: {{{options}}}")
        said = run("run", "job.yaml", cwd=tmp_path).stderr
    assert re.search(r"groups: .* 2 of 2 blocks reused", said)
    assert open_dataset(tmp_path / "out" / "result.zarr").scores.dims == ("sample", "component")


def test_the_default_is_refused_for_many_groups_with_the_way_out(tmp_path):
    def dry_run(n_groups, *flags, code):
        store, n, dims = (
            zarr.open_group(tmp_path / "x", mode="w"),
            80 * n_groups,
            ("sample", "gene"),
        )
        store.create_array("x", shape=(n, 3500), chunks=(n, 32), dtype="f4", dimension_names=dims)
        store.create_array("study", data=np.arange(n) // 80 + 1, dimension_names=dims[:1])
        job = "programs", "x", "-o", "out", "--group-by", "study", "--threads", 1, "--dry-run"
        return run(*job, *flags, cwd=tmp_path, code=code).stderr

    def least_memory(n_groups):
        said = dry_run(n_groups, "--score", "own", "--memory", "200MiB", code=2)
        return SIZE.convert(re.search(r"--memory (\S+B)", said)[1])

    refusal = dry_run(400, "--memory", "2GiB", code=2)
    assert "Most is for the stage 'selected-score' with all 400 groups" in refusal
    assert "With --score own it would have enough." in refusal
    dry_run(400, "--memory", "2GiB", "--score", "own", code=0)
    assert least_memory(4000) < 10 * least_memory(400)


@pytest.mark.slow
def test_many_groups_stay_within_their_plan(tmp_path):
    """The default's scores alone would take 50 x 50,000 x 4 x 8 bytes, which is 80 MB."""
    labels = np.random.default_rng(0).permutation(50_000) // 1000
    data = xr.DataArray(planted(50_000, 12), {"study": ("sample", labels)}, ("sample", "gene"))
    options = {"group_by": "study", "threads": 1, "memory": "220MiB", "init": "eigenvector"}
    with pytest.raises(InputError, match="With --score own it would have enough"):
        fit(data, 4, 2, **options)
    tracemalloc.start()
    result = fit(data, 4, 2, score="own", output=tmp_path / "out", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * MIB
    assert np.isfinite(result.scores).all()
