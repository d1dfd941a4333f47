import csv
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import frame, planted, store_projection

import cocadask
from cocadask import DataWarning, InputError
from cocadask.report.export import workbook
from cocadask.report.export.write import export, export_names
from cocadask.report.page.html import write_report


def read(path, **options):
    return pd.read_csv(path, sep="\t", float_precision="round_trip", **options)


def read_gmt(path):
    lines = (line.split("\t") for line in path.read_text(encoding="utf-8").splitlines())
    return {name: members for name, _, *members in lines}


@pytest.mark.parametrize("prefix", ["", "pearson_"])
def test_numbers_come_back_to_the_last_bit(grouped, tmp_path, prefix):
    export(grouped, tmp_path)
    loadings, scores, components = (
        read(tmp_path / f"{prefix}{name}.tsv") for name in ("loadings", "scores", "components")
    )
    for group in ("lung", "liver"):
        stored = cocadask.open_dataset(grouped).sel(group=group)
        rows = loadings[loadings.group == group]
        place = rows.component - 1, stored.indexes["feature"].get_indexer(rows.feature)
        dense = np.zeros(stored.loadings.shape)
        dense[place] = rows.loading
        assert_array_equal(dense, stored[f"{prefix}loadings"])
        assert_array_equal(rows.gene_symbol, stored.gene_symbol.values[place[1]])
        if not prefix:
            assert_array_equal(rows.selection_frequency, stored.selection_frequency.values[place])

        rows = scores[scores.group == group]
        assert_array_equal(rows[["component_1", "component_2"]], stored[f"{prefix}scores"])
        assert_array_equal(rows.in_group, stored.tissue == group)
        for name in ("sample", "batch", "age", "tissue"):
            assert_array_equal(rows[name], stored[name])

        rows = components[components.group == group]
        checks = [] if prefix else ["reproducibility", "p_value", "still_rising"]
        for name in ("variance", "adjusted_variance", "variance_ratio", "converged", *checks):
            assert_array_equal(rows[name], stored[prefix + name])


def test_tuning_permutations_and_what_was_dropped(checked, tmp_path):
    export(checked, tmp_path)
    stored, tuning = cocadask.open_dataset(checked), read(tmp_path / "tuning.tsv")
    tried = stored.candidate_sparsity.values > 0
    assert_array_equal(tuning.held_out_variance, stored.held_out_variance.values[tried])
    assert_array_equal(tuning.sparsity[tuning.recommended], stored.recommended_sparsity)
    null = read(tmp_path / "permutations.tsv").set_index(["component", "permutation"])
    assert_array_equal(null.null_variance.to_xarray(), stored.null_variance)
    assert read(tmp_path / "dropped.tsv").values.tolist() == [["feature", "g23", "constant"]]


def test_associations_are_within_each_group(grouped, tmp_path):
    export(grouped, tmp_path)
    links = read(tmp_path / "associations.tsv")
    assert set(links.annotation) == {"batch", "age", "sample_mean", "sample_deviation"}
    scores = read(tmp_path / "scores.tsv").query("group == 'liver' and in_group")
    batches = [rows[["component_1", "component_2"]] for _, rows in scores.groupby("batch")]
    found = links.query("group == 'liver' and annotation == 'batch'")
    assert_allclose(found.p_value, stats.f_oneway(*batches).pvalue)


def test_gene_sets(batched, tmp_path):
    export(batched, tmp_path)
    loadings = read(tmp_path / "loadings.tsv")
    whole, signed, symbols = (
        read_gmt(tmp_path / f"gene_sets{kind}.gmt") for kind in ("", "_signed", "_symbols")
    )
    for number, rows in loadings.groupby("component"):
        name = f"component_{number}"
        assert whole[name] == list(rows.feature)
        assert signed[f"{name}_UP"] == list(rows.feature[rows.loading > 0])
        assert signed.get(f"{name}_DN", []) == list(rows.feature[rows.loading < 0])
    assert "component_1_DN" not in signed
    assert signed["component_2_DN"] == ["g2"]
    expected = set(loadings.gene_symbol) - {"A /// B", "'---"} | {"A", "B"}
    assert set().union(*symbols.values()) == expected
    assert {"g0", "g1"} <= set(loadings.feature)


def test_names_stay_text(awkward, names, tmp_path):
    written = export(awkward, tmp_path)
    for path in (path for path in written if path.suffix != ".xlsx"):
        lines = path.read_text(encoding="utf-8").splitlines()
        rows = list(csv.reader(lines, delimiter="\t", strict=True))
        assert len(rows) == len(lines)
        assert path.suffix == ".gmt" or len({len(row) for row in rows}) == 1
        for cell in (cell for row in rows for cell in row):
            if cell.lstrip().startswith(tuple("=+-@")):
                assert cell == repr(float(cell))

    every = {*names["awkward"], *names["ordinary"]}
    features = set(read(tmp_path / "loadings.tsv", dtype=str, keep_default_na=False).feature)
    assert len(features) == len(every)
    assert features >= {*names["ordinary"], "'=1+1", '"=1+1"', "a,=1+1", "long" * 200}
    sets = read_gmt(tmp_path / "gene_sets.gmt")
    assert [len(members) for members in sets.values()] == [len(every)] * 4

    book = openpyxl.load_workbook(tmp_path / "results.xlsx")
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n", "b"}
    cells = {cell.value for cell in book["loadings"]["C"]}
    assert cells >= {name for name in every if name.isprintable()}


def test_the_workbook_holds_the_same_tables(checked, tmp_path):
    export(checked, tmp_path)
    sheets = pd.read_excel(tmp_path / "results.xlsx", sheet_name=None)
    assert set(sheets) == {path.stem for path in tmp_path.glob("*.tsv")}
    for name, sheet in sheets.items():
        expected = read(tmp_path / f"{name}.tsv")
        pd.testing.assert_frame_equal(sheet, expected, check_dtype=False, rtol=1e-15, atol=0)


def test_a_table_too_long_for_a_sheet_is_not_cut(plain, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 40)
    with pytest.warns(DataWarning, match=r"scores table is too large .* Read scores\.tsv"):
        export(plain, tmp_path)
    assert openpyxl.load_workbook(tmp_path / "results.xlsx")["scores"].max_row == 1
    assert len(read(tmp_path / "scores.tsv")) == 40


def test_like_names_do_not_collide(fit, tmp_path):
    labels = {"component_1": ("sample", ["T cell", "t-cell"] * 15)}
    store = fit(planted(30, 12), 1, 3, labels=labels, group_by="component_1")
    export(store, tmp_path)
    assert list(read(tmp_path / "scores.tsv"))[3:] == ["component_1", "component_1_2"]
    sets = read_gmt(tmp_path / "gene_sets.gmt")
    assert list(sets) == ["t_cell_component_1", "t_cell_2_component_1"]


def test_projected_scores_are_exported_but_have_no_report(grouped, tmp_path):
    store = tmp_path / "scores.zarr"
    store_projection(grouped, frame(planted(7, 24, seed=1)), store)
    written = export(store, tmp_path / "tables")
    assert [path.name for path in written] == ["scores.tsv", "results.xlsx"]
    found = read(written[0])[["component_1", "component_2"]]
    assert_array_equal(found, cocadask.open_dataset(store).scores.values.reshape(-1, 2))
    with pytest.raises(InputError, match=r"is a project store.*fit' or .*programs' or .*tune'"):
        write_report(store, tmp_path / "report.html")


def test_an_annotation_is_never_taken_for_a_variable_of_its_name(plain, tmp_path):
    new = frame(planted(5, 12)).to_xarray().to_dataarray("feature").T
    notes = {name: ("index", np.arange(5.0)) for name in ("variance", "loadings", "p_value")}
    store_projection(plain, new.assign_coords(notes), tmp_path / "new")
    assert [path.name for path in export(tmp_path / "new", tmp_path / "tables")] == [
        "scores.tsv",
        "results.xlsx",
    ]
    assert_array_equal(read(tmp_path / "tables" / "scores.tsv").variance, np.arange(5))


def test_the_early_check_knows_every_file_of_an_export(grouped, tmp_path):
    written = cocadask.write_tables(grouped, tmp_path, gene_sets={"some": ["g0", "g1"]})
    of_programs = {"membership.tsv"}
    assert {path.name for path in written} == set(export_names(False)) - of_programs
    result = cocadask.programs(planted(), within=np.arange(120) % 2)
    names = {path.name for path in cocadask.write_tables(result, tmp_path / "studies")}
    assert names - set(export_names(False)) == set(export_names(True)) - set(export_names(False))


@pytest.mark.slow
def test_the_early_check_loads_no_large_library():
    script = (
        "import sys, cocadask.report.folder\n"
        "print(*{'matplotlib', 'openpyxl', 'pandas', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


def test_a_sample_without_values_is_marked_in_the_table_and_on_the_page(fit, page, tmp_path):
    X = planted()
    X[7], X[9, 0] = np.nan, np.nan
    store = fit(X, 1, 6)
    export(store, tmp_path)
    expected = np.zeros(len(X))
    expected[[7, 9]] = 1, cocadask.open_dataset(store).loadings.values[0, 0] ** 2
    assert_allclose(read(tmp_path / "scores.tsv").missing_weight, expected)
    assert "Scores that rest on few values: s7." in page(store).text


def test_missing_weight_is_that_of_the_rows_own_group(fit, tmp_path):
    X = np.vstack([planted(60), planted(60, seed=1)[:, ::-1]])
    X[100, :12] = np.nan  # The modules of the group that this sample is not in.
    labels = {"kind": ("sample", np.repeat(["a", "b"], 60))}
    export(fit(X, 1, 5, labels=labels, group_by="kind"), tmp_path)
    scores = read(tmp_path / "scores.tsv").set_index(["sample", "group"])
    assert scores.missing_weight["s100"].to_dict() == pytest.approx({"a": 1, "b": 0})
