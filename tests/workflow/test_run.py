"""`cocadask run`: configs, and what a change redoes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import frame, planted, real_array, run

from cocadask import InputError, open_dataset
from cocadask.jobs.config import read_config
from cocadask.store.lock import LOCK

CONFIGS = Path(__file__).parents[2] / "configs"
HEAD = "input: x.csv\noutput: out\n"


def config_of(tmp_path, text, encoding="utf-8"):
    (tmp_path / "run.yaml").write_text(text, encoding)
    return read_config(str(tmp_path / "run.yaml"))


def redone(done):
    lines = map(json.loads, done.stderr.splitlines())
    return [line["stage"] for line in lines if "stage" in line and line["reused"] < line["blocks"]]


@pytest.mark.parametrize("name", ["microarray", "geo-series", "slurm"])
def test_the_shipped_configs_are_valid(name):
    config = read_config(str(CONFIGS / f"{name}.yaml"))
    assert config.output.is_relative_to(CONFIGS.parent)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_values_stay_as_written_and_paths_follow_the_file(tmp_path, encoding):
    text = """
input: [a.csv, ../b.csv]
output: out
analysis: {group-by: no, groups: [NO, 007], solver: spca, ridge: 1e-3, psd: Yes, top: ~,
           components: 3, sample_table: s.tsv}
resources:
cluster: {system: slurm, memory: 4GB, walltime: 1:00:00}
"""
    config = config_of(tmp_path, text, encoding)
    grouping, model = config.analysis.grouping, config.analysis.model
    assert (grouping.group_by, grouping.groups) == ("no", ("NO", "007"))
    assert (model.ridge, model.psd, model.n_components) == (0.001, True, 3)
    assert config.inputs[0] == str(tmp_path / "a.csv")
    assert config.analysis.reading.sample_table == str(tmp_path / "s.tsv")
    assert config.cluster.walltime == "1:00:00"


def test_flags_override_the_resources(tmp_path):
    config = config_of(tmp_path, HEAD + "resources: {workers: 4, memory: 1GB, wait: 5}")
    resources = config.overridden({"threads": "2", "memory": "2GB"}).resources
    assert (resources.workers, resources.threads, resources.memory, resources.wait) == (
        None,
        2,
        2e9,
        5,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HEAD + "analysis: {sparsty: 5}",
            "Unknown key 'sparsty' in 'analysis'. Did you mean 'sparsity'",
        ),
        (HEAD + "analyses: {}", "Did you mean 'analysis'"),
        (HEAD + "analysis: {memory: 1GB}", "Move it to the section 'resources'"),
        (HEAD + "top: 5", "Move it to the section 'analysis'"),
        (HEAD + "analysis:\n  top: 5\n  top: 6", "line 5, column 3: 'top' is given twice"),
        (HEAD + "analysis: {components: 1, n_components: 2}", "two spellings"),
        (HEAD + "analysis: {top: many}", "whole number"),
        (HEAD + "analysis: {top: {a: b}}", "whole number"),
        (HEAD + "analysis: {psd: maybe}", "true or false"),
        (HEAD + "analysis: [top]", "key: value"),
        (HEAD + "analysis:\n\ttop: 5", "line 4, column 1"),
        (HEAD + "cluster: {system: slurm}", "needs the key 'memory'"),
        (HEAD + "cluster: {system: pbs, memory: 1GB}\nresources: {workers: 2}", "Keep one"),
        ("output: out", "Give 'input'"),
        ("", "key: value"),
    ],
)
def test_a_bad_config_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"run.yaml: .*{message}"):
        config_of(tmp_path, text)


@pytest.mark.slow
def test_only_the_stages_after_a_change_are_redone(tmp_path):
    frame(planted()).T.to_csv(tmp_path / "x.csv")
    report = tmp_path / "out" / "report.html"

    def run_with(analysis, code=0):
        (tmp_path / "run.yaml").write_text(HEAD + f"analysis: {{log2: true, {analysis}}}")
        return run("run", tmp_path / "run.yaml", "--log-format", "json", code=code)

    first = ["ingest", "log2", "rank", "correlate"]
    last = ["solve", "score", "distribution", "heatmap"]
    assert redone(run_with("sparsity: 5")) == [*first, "solve", "moments", *last[1:]]
    written = report.stat().st_mtime_ns
    assert redone(run_with("sparsity: 5")) == []
    assert report.stat().st_mtime_ns == written
    assert redone(run_with("sparsity: 6")) == last
    assert report.stat().st_mtime_ns > written
    assert redone(run_with("sparsity: 6, top: 20")) == ["survey", "rank", "correlate", *last]

    run_with("sparsity: 99", code=2)
    assert open_dataset(tmp_path / "out" / "result.zarr").sizes["feature"] == 20
    frame(planted(seed=1)).T.to_csv(tmp_path / "x.csv")
    assert redone(run_with("sparsity: 6"))[0] == "ingest"
    assert not (tmp_path / "out" / "work" / "stages" / "survey").exists()


@pytest.mark.slow
def test_renamed_batches_and_damaged_stages_are_noticed(tmp_path):
    for name, rows in (("a", slice(60)), ("b", slice(60, None))):
        frame(planted())[rows].T.to_csv(tmp_path / f"{name}.csv")
    config, result = tmp_path / "run.yaml", tmp_path / "out" / "result.zarr"
    config.write_text("input: [a.csv, b.csv]\noutput: out")
    run("run", config)
    (result / "distribution/c/0/0").write_bytes(b"")  # Which is the stage's own file too.
    assert "add --force" in run("run", config, code=2).stderr
    shutil.rmtree(result)
    assert "have been removed" in run("run", config, code=1).stderr

    (tmp_path / "a.csv").rename(tmp_path / "control.csv")
    config.write_text("input: [control.csv, b.csv]\noutput: out")
    run("run", config)
    assert open_dataset(result).load().batch.values[0] == "control"


def test_run_does_not_replace_a_result_that_it_did_not_make(tmp_path):
    frame(planted()).T.to_csv(tmp_path / "x.csv")
    run("fit", "x.csv", "-o", "out/result.zarr", "--components", 1, cwd=tmp_path)
    (tmp_path / "run.yaml").write_text(HEAD)
    assert "--force" in run("run", tmp_path / "run.yaml", code=2).stderr


def test_an_edited_table_stops_a_run_before_it_replaces_the_result(tmp_path):
    frame(planted()).T.to_csv(tmp_path / "x.csv")
    config, out = tmp_path / "run.yaml", tmp_path / "out"
    config.write_text(HEAD + "analysis: {sparsity: 5}")
    run("run", config)
    (out / "tables" / "scores.tsv").write_text("mine")
    shutil.rmtree(out / "work")
    run("run", config)  # Nothing is stale, so nothing is in the way.
    (out / "work" / "stages" / "rank").mkdir(parents=True)
    (out / "work" / LOCK).touch()

    config.write_text(HEAD + "analysis: {sparsity: 6}")
    for flags in ([], ["--force"], ["--dry-run"]):
        assert "'scores.tsv'" in run("run", config, *flags, code=2).stderr
    assert open_dataset(out / "result.zarr").provenance["options"]["sparsity"] == 5
    assert (out / "work" / "stages" / "rank").exists()
    assert (out / "tables" / "scores.tsv").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "steps"),
    [
        ("bladder", "remove_batch: sva, protect: label, surrogates: 2, min_group_size: 8"),
        ("chowdary", "log2: true, log2_offset: 1, merge: highest"),
    ],
)
def test_the_whole_workflow_on_real_arrays(shared, tmp_path, name, steps):
    arrays = shared / "data" / "arrays"
    (tmp_path / "run.yaml").write_text(
        f"""
input: {arrays / name}.tsv.gz
output: .
analysis: {{sample_table: {arrays / name}.samples.tsv, platform: {arrays}/GPL96.txt.gz, {steps},
            top: 2000, group_by: label, sparsity: 30, compare: true}}
resources: {{memory: 1GiB}}
"""
    )
    run("run", tmp_path / "run.yaml")
    result = open_dataset(tmp_path / "result.zarr").load()
    assert result.provenance["shape"] == [len(real_array(shared, name)), 12_632]
    assert set(result.group.values) == set(result.label.values)
    assert (np.count_nonzero(result.loadings, axis=-1) == 30).all()
    assert (result.variance.sel(component=1) > 20).all()
    leader = result.feature.values[result.loadings.values[0, 0].argmax()]
    assert leader in (tmp_path / "report.html").read_text()
    assert leader in (tmp_path / "tables" / "gene_sets.gmt").read_text()

    done = run("project", "result.zarr", arrays / f"{name}.tsv.gz", "-o", "new.zarr", cwd=tmp_path)
    assert ("cannot be repeated" in done.stderr) == (name == "bladder")
    if name == "chowdary":
        assert_allclose(open_dataset(tmp_path / "new.zarr").scores, result.scores, atol=1e-12)
