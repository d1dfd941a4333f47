"""`match`, and what `run` says when it replaces a result."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from support import frame, run

import cocadask
from cocadask import InputError


def cohort(strengths, seed=0, n=300, overall=0.0):
    """Simulated: module m is the genes 20 m to 20 m + 19."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 150)) + overall * rng.normal(size=(n, 1))
    factors = rng.normal(size=(n, len(strengths))) * strengths
    X[:, : 20 * len(strengths)] += factors.repeat(20, axis=1)
    return frame(X)


def pairs(table):
    return table[["component", "match"]].fillna(0).values.tolist()


FIRST, SECOND = cohort([2, 1.3, 0.9, 0]), cohort([0.9, 2, 0, 1.3], seed=1)
EXPECTED = [[1, 3], [2, 1], [3, 0], [0, 2]]


@pytest.mark.parametrize(
    "find", [lambda X: cocadask.programs(X, 3), lambda X: cocadask.fit(X, 3, 20)]
)
def test_partners_are_found_and_the_rest_is_listed(find):
    table = cocadask.match(cocadask.programs(FIRST, 3), find(SECOND.iloc[:, ::-1]))
    assert pairs(table) == EXPECTED
    assert table.n_shared.tolist() == [20, 20, 0, 0]
    assert table.similarity[:2].min() > 0.95


def test_the_similarity_is_the_cosine_of_squared_memberships_over_the_genes_of_either():
    a, b = cocadask.programs(FIRST, 1), cocadask.programs(cohort([2], seed=2), 1, max_size=5)
    either = (a.loadings[0] + b.loadings[0]).values > 0
    u, v = (r.membership.values[0, either] ** 2 for r in (a, b))
    table = cocadask.match(a, b)
    assert table.similarity[0] == pytest.approx(u @ v / np.hypot.reduce(u) / np.hypot.reduce(v))
    assert table.similarity[0] > 0.99  # By their loadings it would be 0.5.
    assert table.n_shared[0] == 5


def test_programs_that_only_correlate_are_no_partners():
    a = cocadask.programs(cohort([1.5, 0], overall=0.8), 1, max_size=20)
    b = cocadask.programs(cohort([0, 1.5], seed=1, overall=0.8), 1, max_size=20)
    assert pairs(cocadask.match(a, b)) == [[1, 0], [0, 1]]


def test_probes_are_matched_with_genes():
    doubled = SECOND.values.repeat(2, axis=1) + np.random.default_rng(0).normal(size=(300, 300))
    var = pd.DataFrame({"symbol": SECOND.columns.repeat(2)}, [f"{i}_at" for i in range(300)])
    genes, probes = cocadask.programs(FIRST, 3), cocadask.programs(AnnData(doubled, var=var), 3)
    assert pairs(cocadask.match(genes, probes)) == EXPECTED
    assert pairs(cocadask.match(probes, genes)) == [[1, 2], [2, 0], [3, 1], [0, 3]]
    with pytest.raises(InputError, match="share no feature"):
        cocadask.match(genes, cocadask.programs(SECOND.add_suffix("x"), 1))
    with pytest.raises(InputError, match="Only one of the results has names"):
        cocadask.match(genes, cocadask.programs(SECOND.values, 1))


def test_each_group_is_compared_with_a_single_fit_or_with_its_namesake():
    both = pd.concat([FIRST, SECOND], ignore_index=True)
    xy, xz = (cocadask.programs(both, 3, group_by=np.repeat(list(g), 300)) for g in ("xy", "xz"))
    table = cocadask.match(cocadask.programs(FIRST, 3), xy)
    assert pairs(table[table.group == "y"]) == EXPECTED
    found = cocadask.match(xy, xz).dropna()
    assert (found.group.tolist(), pairs(found)) == (["x"] * 3, [[1, 1], [2, 2], [3, 3]])


def test_the_command_leaves_a_missing_partner_blank(tmp_path):
    for name, table in (("a", FIRST), ("b", SECOND)):
        cocadask.programs(table, 3, output=tmp_path / name)
    assert "similarity" in run("match", "a", "b", "-o", "pairs.tsv", cwd=tmp_path).stdout
    assert (tmp_path / "pairs.tsv").read_text().splitlines()[3:] == ["3\t\t\t0", "\t2\t\t0"]
    run("match", "a", "b", "-o", "a/pairs.tsv", code=2, cwd=tmp_path)


@pytest.mark.slow
def test_run_says_which_program_was_which_and_spares_the_users_files(tmp_path):
    def night(table):
        table.T.to_csv(tmp_path / "in.tsv", sep="\t")
        return run("run", "c.yaml", "--threads", 1, cwd=tmp_path).stderr

    def tables():
        return {path.name: path.read_text() for path in (tmp_path / "out").glob("changes*")}

    (tmp_path / "c.yaml").write_text("command: programs\ninput: in.tsv\noutput: out\n")
    assert "earlier" not in night(FIRST)
    (tmp_path / "out" / "changes.tsv").write_text("mine")
    said = night(SECOND)
    assert "program 1 was program 2; program 3 was program 1; program 2 is new; the earlier" in said
    assert pairs(pd.read_csv(tmp_path / "out" / "changes-2.tsv", sep="\t")) == EXPECTED
    before = tables()
    assert "earlier" not in night(SECOND)
    assert tables() == before
    assert "other features" in night(FIRST.add_suffix("x"))
    assert tables() == {"changes.tsv": "mine"}
