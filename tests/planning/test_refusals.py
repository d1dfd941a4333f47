"""A refusal names what takes the memory or disk, and its advice does what it says."""

import re
import shutil
from types import SimpleNamespace

import anndata
import numpy as np
import pytest
import zarr
from scipy import sparse
from support import frame, planted, run

import cocadask
from cocadask import InputError
from cocadask.options.resources import MIB, Resources
from cocadask.readers.formats import anndata_matrix

GIB = 2**30


@pytest.fixture
def free_disk(monkeypatch):
    def limit(size):
        monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=size))

    limit(10_000 * GIB)
    return limit


@pytest.fixture
def dry_run(tmp_path, free_disk):
    """Plans a command on a store that has a shape, and no values."""

    def plan(shape, command, *flags, code=2):
        chunks = min(shape[0], 5000), 500
        zarr.create_array(tmp_path / "x", shape=shape, chunks=chunks, dtype="f4", overwrite=True)
        return run(command, "x", "-o", "out", *flags, "--dry-run", cwd=tmp_path, code=code)

    return plan


def stages_in(text):
    return [line.split()[0] for line in text.partition("\nstage")[2].splitlines()[1:]]


def size(text):
    return Resources(memory=text).memory


def advice_in(message):
    """Each piece of advice as flags, with the need that it promises or None for enough."""
    found = re.findall(r"With (--\S+ \S+) it would (?:have enough|need (\S+B))\.", message)
    return {flags: need or None for flags, need in found}


def test_too_little_disk_is_refused_before_any_work(tmp_path, free_disk):
    free_disk(5 * MIB)
    refusal = r"needs \d+MiB of disk .* has 5MiB free. Most is for the stage 'correlate' \("
    with pytest.raises(InputError, match=refusal + ".*With --matrix free it would have enough"):
        cocadask.fit(planted(50, 2000), output=tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("shape", "command", "free", "largest", "options"),
    [
        ((2000, 30_000), "fit", GIB, "correlate", {"--matrix", "--top"}),
        ((2000, 30_000), "correlate", GIB, "correlate", {"--top"}),
        ((2000, 30_000), "tune", GIB, "folds", {"--matrix", "--top"}),
        ((300_000, 5000), "programs", 7 * GIB, "relayout", {"--top"}),
    ],
)
def test_advice_on_disk_can_be_followed(dry_run, free_disk, shape, command, free, largest, options):
    free_disk(free)
    job = shape, command, "--memory", "2GiB", "--threads", 1
    refused = dry_run(*job)
    assert largest in stages_in(refused.stdout)
    assert re.search(f"Most is for .*the stage '{largest}'", refused.stderr)
    advice = advice_in(refused.stderr)
    assert {flags.split()[0] for flags in advice} == options
    for flags, need in advice.items():
        followed = dry_run(*job, *flags.split(), code=2 if need else 0)
        assert need is None or f"needs {need} of disk" in followed.stderr


def test_a_plan_that_lacks_memory_is_shown_with_the_least_that_would_do(dry_run):
    job = (300, 20_000), "fit", "--matrix", "stored", "--threads", 1
    refused = dry_run(*job, "--memory", "250MiB")
    assert stages_in(refused.stdout)[:3] == ["rank", "correlate", "solve"]
    assert re.search(r"Most is for .*the stage 'solve'", refused.stderr)
    least = re.search(r"at least --memory (\S+B)\.", refused.stderr)[1]
    assert f"Memory: {least} in all (the least that would do)" in refused.stdout
    dry_run(*job, "--memory", least, code=0)
    dry_run(*job, "--memory", size(least) - 3 * MIB)
    (flags,) = (flags for flags in advice_in(refused.stderr) if flags.startswith("--top"))
    dry_run(*job, "--memory", "250MiB", *flags.split(), code=0)


def test_workers_are_named_if_they_take_the_memory(dry_run):
    refused = dry_run((100, 100), "fit", "--memory", "1GiB", "--workers", 8).stderr
    assert "Most is for Python and its libraries" in refused
    assert refused.endswith("Without --workers it would have enough.\n")


def test_advice_that_other_options_forbid_is_not_given(dry_run, free_disk):
    free_disk(10 * MIB)
    refused = dry_run((100, 3000), "fit", "--psd", "--sparsity", 2500, "--memory", "4GiB")
    assert "of disk" in refused.stderr
    assert not advice_in(refused.stderr)


def test_a_matrix_whose_labels_would_not_fit_is_planned_without_them(dry_run, tmp_path):
    job = (40_000_000, 1000), "programs", "--memory", "1GiB", "--threads", 1
    refused = dry_run(*job)
    assert "correlate" in stages_in(refused.stdout)
    assert "the labels of samples and features" in refused.stderr
    error = refused.stderr.partition("Error:")[2]
    assert error in run(*job[1:], "x", "-o", "out", cwd=tmp_path, code=2).stderr
    assert "does not fit in 1.0GiB" in dry_run(*job, "--group-by", "study").stderr


def test_a_dry_run_of_a_file_reads_no_values_and_counts_their_disk(
    tmp_path, monkeypatch, free_disk
):
    cells = anndata.AnnData(frame(np.random.default_rng(0).poisson(1, (900, 600)).astype("f4")))
    cells.X = sparse.csr_matrix(cells.X)
    cells.write_h5ad(tmp_path / "x.h5ad")
    monkeypatch.setattr(anndata_matrix.Sparse, "block", None)
    job = "programs", "x.h5ad", "-o", "out", "--normalise", "total", "--top", 20, "--dry-run"
    assert stages_in(run(*job, cwd=tmp_path).stdout)[0] == "ingest"
    free_disk(MIB)
    assert "Most is for the stage 'ingest'" in run(*job, cwd=tmp_path, code=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["x.h5ad"]
