"""`studies:` in a config: many files, each prepared once and in its own way, to one result."""

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_array_equal
from support import assert_same_bits, frame, planted, run

import cocadask


def study(seed, n=40):
    table = np.log(frame(planted(n, 120, (12, 9), seed))).round(3) + 3 * seed
    return table.rename(index=lambda name: f"{name}-{seed}")


def save(table, path):
    path.parent.mkdir(exist_ok=True)
    table.T.to_csv(path, sep="\t", index_label="gene")


def run_config(folder, studies, *flags, code=0, output="out", **analysis):
    config = {"command": "programs", "studies": studies, "output": output, "analysis": analysis}
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return run("run", folder / "config.yaml", *flags, code=code)


def result(folder, output="out"):
    return cocadask.open_dataset(folder / output / "result.zarr").load()


def read_again(folder):
    stages = result(folder).provenance["stages"]
    return [s["stage"].split("-")[1] for s in stages if "study-" in s["stage"] and not s["reused"]]


@pytest.fixture
def folder(tmp_path):
    for seed, name in enumerate("abc"):
        save(study(seed), tmp_path / "in" / f"{name}.tsv")
    return tmp_path


@pytest.mark.slow
def test_each_study_is_prepared_in_its_own_way_and_matched_by_name(tmp_path):
    rng = np.random.default_rng(0)
    plain, genes = study(0), study(0).columns
    probes = pd.concat([study(1), study(1) + 1], axis=1).set_axis(
        [f"p{i}" for i in range(240)], axis=1
    )
    counts = pd.DataFrame(rng.poisson(60 * np.exp(study(2) - 6)), study(2).index, genes)
    shouting = study(3).iloc[:, :15:-1].rename(columns=str.upper)
    twice = pd.concat([study(4), study(4)[["g0"]] + 2], axis=1)
    for name, table in {"GSE1_series_matrix": probes, "counts": counts, "up": shouting}.items():
        save(table, tmp_path / f"{name}.tsv")
    save(plain, tmp_path / "plain.tsv")
    save(twice, tmp_path / "twice.tsv")
    pd.DataFrame({"ID": probes.columns, "Gene symbol": [*genes, *genes]}).to_csv(
        tmp_path / "platform.tsv", sep="\t", index=False
    )
    pd.DataFrame({"age": range(40), "study": "x"}, plain.index).to_csv(tmp_path / "notes.csv")
    entries = [
        {"input": "GSE1_series_matrix.tsv", "platform": "platform.tsv"},
        {"input": "counts.tsv", "normalise": "ratios", "name": "<b>sequenced"},
        {"input": "plain.tsv", "sample_table": "notes.csv"},
        "up.tsv",
        "twice.tsv",
    ]
    assert "stack" in run_config(tmp_path, entries, "--dry-run").stdout
    done = run_config(tmp_path, entries)
    assert "in any letter case" in done.stderr
    found = result(tmp_path)
    assert found.study.values.tolist() == ["GSE1", "<b>sequenced", "plain", "up", "twice"]
    assert found.study_lacks.values.tolist() == [0, 0, 0, 16, 0]
    assert_array_equal(found.age[80:120], range(40))
    assert set(found.study_in_file.values) == {"", "x"}

    factors = (counts / np.exp(np.log(counts).mean())).median(axis=1)
    tables = [study(1), counts.div(factors, axis=0), plain, study(3).iloc[:, 16:], study(4)]
    stacked = pd.concat(tables)[found.feature.values.tolist()]
    expected = cocadask.programs(stacked, within=np.repeat(range(5), 40))
    assert_array_equal(found.loadings != 0, expected.loadings != 0)
    np.testing.assert_allclose(found.scores, expected.scores, atol=1e-9)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "Merged 240 of 240 probes to 120 genes" in page
    assert "<b>sequenced" not in page


@pytest.mark.slow
def test_only_a_new_or_changed_study_is_read_and_the_bits_are_those_of_a_fresh_run(folder):
    run_config(folder, ["in/*.tsv"], top=60)
    assert read_again(folder) == ["a", "b", "c"]
    assert "is up to date" in run_config(folder, ["in/*.tsv"], top=60).stderr
    save(study(5).iloc[:, 3:], folder / "in" / "a0.tsv")
    save(study(6), folder / "in" / "b.tsv")
    (folder / "in" / "c.tsv").unlink()
    run_config(folder, ["in/*.tsv"], top=60)
    assert read_again(folder) == ["a0", "b"]
    assert len(list((folder / "out" / "work" / "stages").glob("study-*"))) == 3
    run_config(folder, ["in/*.tsv"], "--threads", 1, "--memory", "400MiB", output="fresh", top=60)
    assert_same_bits(result(folder), result(folder, "fresh"))


@pytest.mark.slow
def test_unusable_studies_are_named_together_and_the_old_result_stays(folder):
    run_config(folder, ["in/*.tsv"])
    before = result(folder)
    save(study(4).add_prefix("probe"), folder / "in" / "foreign.tsv")
    (folder / "in" / "empty.tsv").write_text("")
    save(study(5), folder / "in" / "good.tsv")
    message = run_config(folder, ["in/*.tsv"], code=2).stderr
    assert "2 studies cannot be used" in message
    assert "'empty': " in message
    assert "'foreign': It shares 0 features with 'a'" in message
    assert result(folder).provenance == before.provenance
    (folder / "in" / "empty.tsv").unlink()
    save(study(4, n=4), folder / "in" / "foreign.tsv")
    assert "Left out 1 study of under 10 samples" in run_config(folder, ["in/*.tsv"]).stderr
    assert read_again(folder) == ["foreign"]


@pytest.mark.slow
def test_a_study_s_warnings_name_it_also_when_it_is_not_read_again(folder):
    depth = np.geomspace(1, 9, 40)[:, None]
    save((50 * depth * np.exp(study(0))).round(), folder / "in" / "a.tsv")
    entries = [{"input": "in/a.tsv", "log2": None}, "in/c.tsv"]
    for count in (1, 2):
        said = run_config(folder, entries, log2=True, n_components=count).stderr
        assert "The study 'a' looks like raw counts" in said
        assert "Study 'c': log2 was taken, but" in said
    assert read_again(folder) == []


@pytest.mark.parametrize(
    ("studies", "analysis", "message"),
    [
        ("in/a.tsv", {}, "must be a list"),
        ([{"name": "a"}], {}, "Entry 1 of 'studies': Give 'input'"),
        (["in/a.tsv", {"input": "in/b.tsv", "top": 5}], {}, "Entry 2.*section 'analysis'"),
        ([{"input": "in/a.tsv", "platfrom": "x"}], {}, "Did you mean 'platform'"),
        (["in/a.tsv", "in/*.tsv"], {}, "a.tsv is in 2 of 'studies'"),
        (["in/a.tsv", {"input": "in/b.tsv", "name": "a"}], {}, "are called 'a'"),
        ([{"input": "in/a.tsv", "normalise": "total"}], {"log2": True}, "takes log2 itself"),
        (["in/a.tsv"], {"within": "batch"}, "Leave out 'within'"),
        (["in/a.tsv", "in/gone.tsv"], {}, "gone.tsv"),
    ],
)
def test_a_bad_list_is_refused_before_any_work(folder, studies, analysis, message):
    said = pd.Series(run_config(folder, studies, code=2, **analysis).stderr)
    assert said.str.contains(message).all(), said[0]
    assert not list(folder.glob("out/work/stages/study-*"))


def test_genes_that_the_largest_study_lacks_are_paired_in_any_spelling(tmp_path):
    for seed in range(5):
        table = study(seed, 40 if seed else 50).iloc[:, 0 if seed else 12 :]
        versioned = table.rename(columns=lambda name, v=seed: f"ENSG{int(name[1:]):011}.{v}")
        save(versioned, tmp_path / "in" / f"{seed}.tsv")
    run_config(tmp_path, ["in/*.tsv"])
    found = result(tmp_path)
    assert (found.sizes["feature"], sorted(found["size"].values)) == (120, [9, 12])


def test_the_odd_study_is_blamed_although_it_is_the_largest(folder):
    save(study(3).T.rename(index=str.upper), folder / "in" / "turned.tsv")
    message = run_config(folder, ["in/*.tsv"], code=2).stderr
    assert "1 study cannot be used" in message
    assert "'turned': It shares 0 features" in message


def test_one_table_for_all_neither_replaces_the_studies_nor_confuses_their_samples(folder):
    names = [name for seed in range(3) for name in study(seed).index]
    pd.DataFrame({"study": np.resize(["P", "Q"], 120)}, names).to_csv(folder / "all.csv")
    run_config(folder, [{"input": "in/*.tsv", "name": None}], sample_table="all.csv")
    found = result(folder)
    assert found.study.values.tolist() == list("abc")
    assert found.study_in_file.values[:2].tolist() == ["P", "Q"]
    save(study(4).set_axis(study(0).index), folder / "in" / "d.tsv")
    refused = run_config(folder, ["in/*.tsv"], code=2, sample_table="all.csv")
    assert "Both 'a' and 'd' have a sample" in refused.stderr


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        (study(4).set_axis(study(0).index), None),
        (study(0)[10:], "same name and values: 'a and d'"),
        (study(4) * 0, "absent or constant in 'd'"),
    ],
)
def test_a_study_that_adds_nothing_gets_a_warning(folder, table, warning):
    save(table, folder / "in" / "d.tsv")
    log = run_config(folder, ["in/*.tsv"]).stderr
    assert warning in log if warning else "Warning" not in log
