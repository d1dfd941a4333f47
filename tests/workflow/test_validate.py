import numpy as np
import pandas as pd
import pytest
import zarr
from anndata import AnnData
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse
from support import frame, run, slow_normal_scores

import cocadask
from cocadask import DataWarning, InputError


def cohort(modules, n=150, d=200, seed=0, overall=0.0):
    """Simulated: module m is the genes 10 m to 10 m + 9, and all genes may share a factor."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d)) + overall * rng.normal(size=(n, 1))
    for m in modules:
        X[:, 10 * m : 10 * m + 10] += (1.3 - 0.1 * m) * rng.normal(size=(n, 1))
    return frame(X)


def genes(start, stop):
    return [f"g{i}" for i in range(start, stop)]


SETS = {"kept": genes(0, 10), "broken": genes(10, 20), "tiny": ["g0", "g1", "nowhere"]}
NEW = cohort([0, 2], seed=4, overall=1)


@pytest.fixture(scope="module")
def result():
    return cocadask.programs(cohort([0, 1, 2], n=400), 3)


def test_broken_programs_are_absent_although_a_global_factor_makes_them_coherent(result):
    table = cocadask.validate(result, np.exp(NEW).iloc[:, ::-1])
    assert table.verdict.tolist() == ["holds", "absent", "holds"]
    assert table.coherence[1] > 0.4
    assert table.component.tolist() == [1, 2, 3]
    assert_frame_equal(table, cocadask.validate(result, NEW))


def test_figures_agree_with_a_slow_version():
    new = NEW.assign(g1=-NEW.g1, g3=7.0)
    varied = new.drop(columns="g3")
    R = pd.DataFrame(slow_normal_scores(varied.values), columns=varied.columns).corr()
    table = cocadask.validate({**SETS, "large": genes(50, 170)}, new)
    for row, members in ((0, sorted(set(SETS["kept"]) - {"g3"})), (3, genes(50, 170))):
        largest = np.linalg.eigvalsh(R.loc[members, members])[-1]
        assert_allclose(table.coherence[row], (largest - 1) / (len(members) - 1), atol=1e-4)
    assert table[["size", "n_features"]].values.tolist() == [[10, 9], [10, 10], [3, 2], [120, 120]]
    assert table.verdict.tolist()[:3] == ["holds", "absent", "too few genes"]

    rng = np.random.default_rng(5)
    draws = [rng.choice(len(R), 9, replace=False) for _ in range(1000)]
    null = [(np.linalg.eigvalsh(R.values[np.ix_(d, d)])[-1] - 1) / 8 for d in draws]
    assert_allclose(table.chance[0], np.mean(null), atol=0.4 * np.std(null))
    assert_allclose(table.z[0], (table.coherence[0] - np.mean(null)) / np.std(null), rtol=0.3)


def test_a_small_set_is_not_hidden_by_a_factor_that_genes_follow_unequally():
    rng = np.random.default_rng(0)
    new = cohort([], n=300) + np.outer(rng.normal(size=300), np.tile([0.5, 1, 1, 2], 50))
    new.iloc[:, :4] += rng.normal(size=(300, 1))
    table = cocadask.validate({"kept": genes(0, 4), "broken": genes(4, 8)}, new)
    assert table.verdict.tolist() == ["holds", "absent"]
    assert table.z[0] < 3 < table.partial_z[0]

    scores = slow_normal_scores(new.values)
    factor = np.linalg.svd(scores, full_matrices=False)[0][:, :1]
    R = np.corrcoef((scores - factor @ (factor.T @ scores)).T)
    sets = [np.arange(4), *(rng.choice(200, 4, replace=False) for _ in range(1000))]
    own, *null = (np.linalg.eigvalsh(R[np.ix_(s, s)])[-1] for s in sets)
    assert_allclose(table.partial_z[0], (own - np.mean(null)) / np.std(null), rtol=0.3)


def test_a_component_keeps_its_signs():
    training = cohort([0])
    training.iloc[:, :5] *= -1
    fitted = cocadask.fit(training, 1, 10)
    R = np.corrcoef(slow_normal_scores(training.values[:, :10]).T)
    same = cocadask.validate(fitted, training)
    assert_allclose(same.coherence, np.abs(R[np.triu_indices(10, 1)]).mean(), atol=1e-4)
    assert same.verdict.tolist() == ["holds"]
    assert cocadask.validate(fitted, cohort([0], seed=1)).verdict.tolist() == ["absent"]


def test_each_study_gets_what_it_would_get_alone(result):
    second = 100 + cohort([1], n=600, seed=2).drop(columns=genes(20, 29)).add_prefix("b", axis=0)
    both = pd.concat([NEW.assign(study="a"), second.assign(study="b")])
    both = both.sample(frac=1, random_state=0)
    table = cocadask.validate(result, both, within="study").sort_values(["study", "component"])
    expected = ["holds", "absent", "holds", "absent", "holds", "too few genes"]
    assert table.verdict.tolist() == expected
    alone = cocadask.validate(result, NEW)
    assert_frame_equal(table[:3].drop(columns="study").reset_index(drop=True), alone)


def test_a_result_of_studies_gets_its_own_coherence_back():
    table = cohort([0, 1]).assign(centre=np.arange(150) % 3)
    fitted = cocadask.programs(table, 2, within="centre")
    found = cocadask.validate(fitted, table).pivot(index="study", columns="component")
    assert_allclose(found["coherence"], fitted.coherence, atol=1e-12)


def test_groups_have_rows_of_their_own():
    table = pd.concat([cohort([0]), cohort([1], seed=3)], ignore_index=True)
    fitted = cocadask.programs(table, 1, group_by=["x"] * 150 + ["y"] * 150)
    found = cocadask.validate(fitted, NEW)
    assert found[["group", "verdict"]].values.tolist() == [["x", "holds"], ["y", "absent"]]


@pytest.mark.parametrize("level", [-1, 4])
def test_depth_does_not_count_as_coherence(result, level):
    rng = np.random.default_rng(0)
    mean = np.exp(level + 0.7 * cohort([0, 2], n=600).values + rng.normal(0, 0.7, (600, 1)))
    cells = AnnData(sparse.csr_matrix(rng.poisson(mean)), var=pd.DataFrame(index=NEW.columns))
    table = cocadask.validate(result, cells)
    assert table.verdict.tolist()[::2] == ["holds", "holds"]
    assert table.verdict[1] != "holds"
    assert table.coherence[1] < 0.06


def test_a_panel_is_not_its_own_yardstick(result):
    panel = cocadask.validate(result, cohort([0], seed=1).iloc[:, :22])
    assert panel.verdict.tolist() == ["holds", "absent", "too few genes"]
    with pytest.warns(DataWarning, match="under 10 other genes"):
        alone = cocadask.validate(result, NEW.iloc[:, :10])
    assert set(alone.verdict) == {"too few genes"}


def test_one_probe_of_several_genes_counts_once():
    var = pd.DataFrame({"symbol": ["A /// B /// C", *genes(1, 200)]}, NEW.columns + "_at")
    table = cocadask.validate({"family": ["A", "B", "C"]}, AnnData(NEW.values, var=var))
    assert table[["n_features", "verdict"]].values.tolist() == [[1, "too few genes"]]


def test_the_seed_changes_chance_alone_and_resources_nothing(result, client):
    on_cluster = cocadask.validate(result, NEW)
    assert_frame_equal(cocadask.validate(result, NEW, threads=1), on_cluster, check_exact=True)
    other = cocadask.validate(result, NEW, threads=1, seed=1)
    assert (other.coherence == on_cluster.coherence).all()
    assert (other.z != on_cluster.z).all()


def test_only_the_needed_genes_are_read(tmp_path, monkeypatch):
    from cocadask.stages.columns import Columns

    X = np.random.default_rng(0).normal(size=(2100, 4000)).astype(np.float32)
    zarr.create_array(tmp_path / "x.zarr", data=X, chunks=(2100, 100))
    seen, read = set(), Columns.read
    monkeypatch.setattr(Columns, "read", lambda c, f: seen.update(f.tolist()) or read(c, f))
    table = cocadask.validate({"some": map(str, range(2000, 2010))}, tmp_path / "x.zarr", threads=1)
    assert table.n_features.tolist() == [10]
    assert 1000 < len(seen) < 1200


def test_names_that_do_not_match_are_refused_or_told(result):
    with pytest.raises(InputError, match=r"none of the result's features.*--platform"):
        cocadask.validate(result, NEW.add_suffix("_at"))
    with pytest.raises(InputError, match="have no names"):
        cocadask.validate(result, NEW.values)
    with pytest.warns(DataWarning, match="any letter case"):
        assert cocadask.validate(SETS, NEW.rename(columns=str.upper)).verdict[0] == "holds"
    with pytest.warns(DataWarning, match="only 3 of the 103 genes"):
        cocadask.validate({"a": genes(0, 3), "b": genes(500, 600)}, NEW)
    with pytest.raises(InputError, match="has 5 samples"):
        cocadask.validate(result, NEW[:5])


def test_the_command_writes_text_as_text_and_replaces_only_its_own_table(tmp_path):
    NEW.T.to_csv(tmp_path / "new.tsv", sep="\t")
    (tmp_path / "sets.txt").write_text("=1+1\tna\t" + "\t".join(SETS["kept"]) + "\n")
    command = "validate", "sets.txt", "new.tsv", "--threads", 1, "-o"
    assert "holds" in run(*command, "table.tsv", cwd=tmp_path).stdout
    table = pd.read_csv(tmp_path / "table.tsv", sep="\t", float_precision="round_trip")
    expected = cocadask.validate(tmp_path / "sets.txt", tmp_path / "new.tsv")
    assert_frame_equal(table, expected.assign(component="'=1+1"), check_exact=True)

    assert "is up to date" in run(*command, "table.tsv", cwd=tmp_path).stderr
    assert "--force" in run(*command, "table.tsv", "--seed", 1, code=2, cwd=tmp_path).stderr
    run(*command, "table.tsv", "--seed", 1, "--force", cwd=tmp_path)
    assert pd.read_csv(tmp_path / "table.tsv", sep="\t").z[0] != table.z[0]
    (tmp_path / "mine.tsv").write_text("notes")
    for name in ("mine.tsv", "new.tsv", "sets.txt"):
        before = (tmp_path / name).read_bytes()
        run(*command, name, "--force", code=2, cwd=tmp_path)
        assert (tmp_path / name).read_bytes() == before
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.parametrize("usual", [0, np.nan])
def test_two_samples_do_not_make_a_set_hold(usual):
    new = NEW.copy()
    new.iloc[:, 10:20] = usual
    new.iloc[:2, 10:20] = np.array([[5.0], [9.0]])
    assert cocadask.validate(SETS, new).verdict.tolist()[:2] == ["holds", "too few genes"]


def test_stacked_studies_that_are_ranked_as_one_get_a_warning(result):
    batch = pd.DataFrame({"batch": np.repeat(["a", "b"], 75)}, NEW.index)
    cocadask.validate(result, NEW, sample_table=batch)
    stacked = NEW + np.repeat(np.random.default_rng(0).normal(0, 4, (2, 200)), 75, axis=0)
    with pytest.warns(DataWarning, match="'batch' explains .*--within"):
        cocadask.validate(result, stacked, sample_table=batch)
    with pytest.warns(DataWarning, match="'batch' explains .*--within"):
        cocadask.project(result, stacked, sample_table=batch, rerank=True)
    cocadask.validate(result, stacked, sample_table=batch, within="batch")
