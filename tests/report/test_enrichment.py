from math import comb

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from released.cases import invoke
from support import frame, planted

import cocadask
from cocadask import DataWarning, InputError


def tail(shared, in_set, chosen, universe):
    ways = (
        comb(in_set, k) * comb(universe - in_set, chosen - k) for k in range(shared, chosen + 1)
    )
    return sum(ways) / comb(universe, chosen)


def test_p_and_q_values_among_the_analysed_features():
    result, rng = cocadask.fit(frame(planted()), 2, 5, top=25), np.random.default_rng(0)
    sets = {f"set{i}": {f"g{j}" for j in rng.integers(0, 80, 2 + i)} for i in range(30)}
    sets |= {"module": {f"g{j}" for j in range(6)}, "elsewhere": {"TP53"}}
    table, universe = cocadask.enrichment(result, sets), set(result.feature.values)
    tested = {name: genes & universe for name, genes in sets.items() if genes & universe}
    for number, rows in table.groupby("component"):
        chosen = set(result.feature.values[result.loadings.sel(component=number) != 0])
        p = pd.Series({n: tail(len(g & chosen), len(g), 5, 25) for n, g in tested.items()})
        p = p.sort_values()
        q = (p * len(p) / np.arange(1, len(p) + 1))[::-1].cummin()
        assert set(rows.gene_set) == {name for name, genes in tested.items() if genes & chosen}
        assert_allclose(rows.p_value, p[rows.gene_set])
        assert_allclose(rows.q_value, q[rows.gene_set])
        assert rows.p_value.is_monotonic_increasing
        for row in rows.itertuples():
            assert set(row.genes.split()) == tested[row.gene_set] & chosen
            assert row.fold_enrichment == pytest.approx(row.n_shared / (5 * row.n_set / 25))


@pytest.mark.parametrize("spell", [str, str.lower])
def test_probes_count_once_for_their_symbols(programs, spell):
    genes = map(spell, ["G0", "G2", "H2", "G4", "G30", "ABSENT"])
    (row,) = cocadask.enrichment(programs, {"liver": genes}).itertuples()
    assert (row.component, row.n_shared, row.n_set, row.n_component) == (1, 3, 4, 7)
    assert row.p_value == pytest.approx(tail(3, 4, 7, 39))


def test_sets_of_probes_match_by_name(programs):
    (row,) = cocadask.enrichment(programs, {"liver": ["p0", "p1", "p3"]}).itertuples()
    assert (row.n_shared, row.n_component, row.n_universe) == (3, 8, 40)


def test_few_matches_are_told_with_examples_from_both_sides(programs, page):
    sets = {"entrez": ["7157", "4609"]}
    with pytest.warns(DataWarning, match="names 0 of the 39 .* such as 'G0'.* have '7157', '4609'"):
        assert cocadask.enrichment(programs, sets).empty
    with pytest.warns(DataWarning):
        assert "Few names match the gene sets" in page(programs, gene_sets=sets).text


def test_each_group_is_tested(grouped):
    table = cocadask.enrichment(grouped, {"module": [f"g{i}" for i in range(11)]})
    assert set(table.group) == {"lung", "liver"}


@pytest.mark.parametrize("sets", [[], {}, {"a": "TP53"}, [["TP53"]], 3, pd.DataFrame({"a": ["b"]})])
def test_what_holds_no_gene_sets_is_refused(plain, sets):
    with pytest.raises(InputError, match="`gene_sets`"):
        cocadask.enrichment(plain, sets)


def test_the_flag_repeats(programs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.gmt").write_text("liver\tna\tG0\tG4\tG5\tG6\n")
    (tmp_path / "b.gmt").write_text("lung\tna\tp10\tp11\tp12\n")
    invoke(f"export {programs} -o tables --gene-sets a.gmt --gene-sets b.gmt")
    table = pd.read_csv("tables/enrichment.tsv", sep="\t")
    assert table[["component", "gene_set"]].values.tolist() == [[1, "liver"], [2, "lung"]]
    expected = cocadask.enrichment(programs, ["a.gmt", "b.gmt"])
    pd.testing.assert_frame_equal(table, expected, check_dtype=False)

    ranking = pd.read_csv("tables/ranking.tsv", sep="\t").query("component == 1")
    assert ranking.direction.tolist() == ["with"] * 8 + ["against"]
    assert ranking.feature.tolist()[-1] == "p8"
    assert ranking.membership.is_monotonic_decreasing
    assert "component_1_DN\t" in (tmp_path / "tables" / "gene_sets_signed.gmt").read_text()


@pytest.mark.slow
def test_run_follows_its_gene_sets_without_fitting_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame(planted(60, 20)).T.to_csv("data.csv")
    config = "input: data.csv\noutput: out\nanalysis: {components: 1, sparsity: 6}\n"
    sets, report = tmp_path / "sets.gmt", tmp_path / "out" / "report.html"
    table = tmp_path / "out" / "tables" / "enrichment.tsv"

    def run(more):
        (tmp_path / "job.yaml").write_text(config + more)
        invoke("run job.yaml")
        return (tmp_path / "out" / "result.zarr" / "zarr.json").stat().st_mtime_ns

    sets.write_text("g0,g1\n")
    with pytest.raises(InputError, match="has no tab"):
        run("gene_sets: sets.gmt")
    assert not (tmp_path / "out").exists()
    fitted = run("")
    for name, key in (("Ribosome", "sets.gmt"), ("Spliceosome", "[sets.gmt]")):
        sets.write_text(f"{name}\tna\tg0\tg1\tg2\tg3\n")
        assert run(f"gene_sets: {key}") == fitted
        assert name in report.read_text(encoding="utf-8")
        assert name in table.read_text()
    written = report.stat().st_mtime_ns
    run("gene_sets: sets.gmt")
    assert report.stat().st_mtime_ns == written
    assert run("") == fitted
    assert not table.exists()
    with pytest.raises(InputError, match="Give 'gene_sets' at the top level"):
        run("gene-sets: sets.gmt")
