"""Results as Datasets: the page and tables, the plots, and AnnData."""

import anndata
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from support import frame, planted

import cocadask
from cocadask import DataWarning, InputError


@pytest.fixture(scope="module")
def result(programs):
    return cocadask.open_dataset(programs).load()


@pytest.fixture
def ax():
    return Figure().add_subplot()


def texts(labels):
    return [label.get_text() for label in labels]


@pytest.mark.slow
def test_a_dataset_gives_the_files_of_its_store(grouped, page, tmp_path):
    dataset = cocadask.open_dataset(grouped).load()
    assert page(dataset).html == page(grouped).html
    ours, theirs = (
        cocadask.write_tables(r, tmp_path / n) for r, n in ((dataset, "a"), (grouped, "b"))
    )
    assert [file.read_bytes() for file in ours[:-1]] == [file.read_bytes() for file in theirs[:-1]]
    with pytest.raises(InputError, match="is within the result"):
        cocadask.write_report(dataset, grouped / "report.html")


def test_a_result_in_memory_with_clusters_added(page):
    result = cocadask.fit(planted(), 1, 6)
    clusters = pd.Categorical(np.where(result.scores[:, 0] > 0, "up", "down"))
    clusters[0] = None
    found = page(result.assign_coords(cluster=("sample", clusters)))
    assert "up (cluster," in found.text.replace("\N{NO-BREAK SPACE}", " ")
    assert found.tables["links"][1][:2] == ["cluster", "2 categories, in 119 samples"]


@pytest.mark.parametrize(
    "cut",
    [
        lambda result: result.scores,
        lambda result: result.sel(component=[2]),
        lambda result: result.sel(component=1),
        lambda result: result.isel(sample=slice(9)),
        lambda result: result.isel(feature=slice(3, None)),
        lambda result: result.drop_vars("loadings"),
        lambda result: result.transpose(),
    ],
)
def test_a_part_of_a_result_is_refused(result, cut, tmp_path):
    with pytest.raises(InputError, match="Give the whole Dataset"):
        cocadask.write_tables(cut(result), tmp_path)


def test_scores_are_coloured_by_what_they_follow(result, ax):
    assert cocadask.plot.scores(result, (2, 1), ax=ax) is ax
    for name, points in zip(texts(ax.get_legend().get_texts()), ax.collections, strict=True):
        assert_array_equal(points.get_offsets(), result.scores[result.tissue == name, ::-1])
    ax.clear()
    cocadask.plot.scores(result, color="age", ax=ax)
    assert_array_equal(ax.collections[-1].get_array(), result.age)


def test_loadings_are_ranked_by_membership(programs, result, ax):
    cocadask.plot.loadings(programs, n_features=4, ax=ax)
    shown = [*np.argsort(-result.membership.values[0])[:3], 8]
    assert_array_equal([bar.get_width() for bar in ax.patches], result.loadings[0, shown])
    assert_array_equal(ax.lines[-1].get_xdata(), result.membership[0, shown])


def test_the_heatmap_survives_sorting(result):
    drawn = [
        cocadask.plot.heatmap(each, 2, ax=Figure().add_subplot())
        for each in (result, result.sortby("age").sortby("feature"))
    ]
    assert texts(drawn[0].get_xticklabels()) == ["lung", "liver", "skin"]
    assert texts(drawn[0].get_yticklabels()) == texts(drawn[1].get_yticklabels())
    values = [ax.images[0].get_array() for ax in drawn]
    assert_array_equal(*values)
    assert values[0][:, :30].mean() > 0.3


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("name", ["scores", "loadings", "heatmap"])
def test_plots_draw_any_name(awkward, names, name, ax):
    getattr(cocadask.plot, name)(awkward, group=names["awkward"][2], ax=ax)
    ax.figure.draw_without_rendering()
    assert ax.has_data()


def test_plots_name_what_there_is(result, grouped):
    with pytest.raises(InputError, match="programs are numbered from 1 to 2"):
        cocadask.plot.loadings(result, 0)
    with pytest.raises(InputError, match="no annotation 'tisue', but 'tissue'"):
        cocadask.plot.heatmap(result, by="tisue")
    with pytest.raises(InputError, match=r"each of 'lung', 'liver'. Set `group`"):
        cocadask.plot.scores(grouped)


def test_annotate_matches_by_name_and_can_be_saved(tmp_path):
    X = frame(planted())
    result, adata = cocadask.programs(X, top=30), anndata.AnnData(X.iloc[100::-1, ::-1])
    cocadask.annotate(adata, result)
    adata.write_h5ad(tmp_path / "cells.h5ad")
    saved = anndata.read_h5ad(tmp_path / "cells.h5ad")
    assert_array_equal(saved.obsm["X_program"], result.scores[100::-1])
    assert_array_equal(saved.obs[["program_1", "program_2"]], result.scores[100::-1])
    for name, fill in (("loadings", 0), ("membership", np.nan)):
        expected = result[name].to_pandas().T.reindex(saved.var_names, fill_value=fill)
        assert_array_equal(saved.varm[f"program_{name}"], expected)
    assert_array_equal(saved.uns["program"]["strength"], result.strength)

    with pytest.warns(DataWarning, match="lacks 51 cells"):
        cocadask.annotate(saved, cocadask.programs(X[:50], 1))
    assert list(saved.obs) == ["program_1"]
    assert saved.obs.program_1.isna().tolist() == [True] * 51 + [False] * 50


def test_projected_programs_are_still_called_programs():
    X = frame(planted())
    adata = anndata.AnnData(X[100:])
    cocadask.annotate(adata, cocadask.project(cocadask.programs(X[:100], 1), adata))
    assert (list(adata.obs), list(adata.varm)) == (["program_1"], [])


def test_annotate_matches_a_bare_array_by_position():
    adata = anndata.AnnData(frame(planted()))
    result = cocadask.fit(adata.X, 1, 5, top=20)
    cocadask.annotate(adata, result, key_added="coca")
    assert_array_equal(adata.obs.coca_1, result.scores[:, 0])
    assert_array_equal(adata.varm["coca_loadings"][result.input_position], result.loadings.T)


def test_annotate_changes_nothing_that_is_the_users(result):
    adata = anndata.AnnData(frame(planted(90)))
    with pytest.raises(InputError, match="leaves 'p0', 'p1' unclear, since names repeat"):
        cocadask.annotate(adata, result)
    adata.var_names = "other-" + adata.var_names
    with pytest.raises(InputError, match=r"None of `adata.var_names`, such as 'other-g0'.* 'p0'"):
        cocadask.annotate(adata, result)
    adata.obs["program_2"] = "mine"
    with pytest.raises(InputError, match="already has 'program_2'"):
        cocadask.annotate(adata, result)
    assert (list(adata.obs), list(adata.obsm), list(adata.uns)) == (["program_2"], [], [])


def test_an_annotated_object_gives_its_result_again(tmp_path):
    import anndata

    X = np.random.default_rng(0).normal(size=(100, 30))
    X[:50, :5] += 3
    adata = anndata.AnnData(X)
    first = cocadask.programs(adata, output=tmp_path / "out")
    cocadask.annotate(adata, first)
    assert cocadask.programs(adata, output=tmp_path / "out").provenance == first.provenance
    assert "program_1" not in cocadask.programs(adata).coords
    with pytest.raises(cocadask.InputError, match="is a measurement"):
        cocadask.plot.heatmap(first.assign_coords(age=("sample", X[:, -1])), by="age")


def test_a_gene_set_on_the_negative_side_is_marked(tmp_path):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 200))
    X[:, :16] += rng.normal(size=(100, 1)) * np.repeat([2, -2], 8)
    result = cocadask.fit(X, 1, 16)
    signs = np.sign(result.loadings[0].to_series())
    sets = {"up": list(signs.index[signs > 0]), "down": list(signs.index[signs < 0])}
    table = cocadask.enrichment(result, sets).set_index("gene_set")
    assert table["n_negative"].to_dict() == {"up": 0, "down": 8}
    page = cocadask.write_report(result, tmp_path / "page.html", gene_sets=sets).read_text()
    assert ("↓ down" in page, "↓ up" in page) == (True, False)
