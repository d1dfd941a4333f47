"""An output replaces no input and no other job's work, is synced, and is refused early."""

import errno
import json
import os
import subprocess
from pathlib import Path

import dask.array as da
import pytest
import xarray as xr
import zarr
from support import COMMAND, assert_same_bits, frame, planted

from cocadask import DataWarning, InputError, JobError, fit, open_dataset
from cocadask.report.files import publish
from cocadask.store import durable
from cocadask.store.location import below, is_within, parent_of
from cocadask.store.output import new_output

X = planted(30, 12)


def write_data(path, force=False):
    with new_output(path, "data", force=force) as output:
        output.store.write("expression", X)
        output.store.write("sample", [f"s{i}" for i in range(30)])
        output.store.write("feature", [f"g{i}" for i in range(12)])


def with_mounts(script, folder):
    """Run a shell script in a mount namespace of its own, with the command as $@."""
    if subprocess.run(["sh", "-c", "unshare -m true"], capture_output=True).returncode:
        pytest.skip("cannot make a private mount")
    command = ["unshare", "-m", "sh", "-ec", script, "sh", *COMMAND]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)


@pytest.mark.slow
def test_a_folder_is_known_under_another_name(tmp_path):
    write_data(tmp_path / "study" / "data")
    script = 'mkdir alias; mount --bind study alias; "$@" fit study/data -o alias/data --force'
    assert "overlaps the input" in with_mounts(script, tmp_path).stderr


@pytest.mark.slow
def test_a_mount_point_takes_a_result_unless_it_is_read_only(tmp_path):
    write_data(tmp_path / "data")
    script = """mkdir volume out; mount --bind volume out; "$@" fit data -o out --sparsity 4
        mount -o remount,bind,ro out; echo again >&2; "$@" fit data -o out --force"""
    refusal = with_mounts(script, tmp_path).stderr.partition("again\n")[2]
    assert refusal.startswith("Error: Cannot write in")
    assert open_dataset(tmp_path / "volume").loadings.values.shape == (2, 12)


@pytest.mark.parametrize(
    "opened",
    [
        lambda path: zarr.open_array(path / "expression"),
        lambda path: da.from_zarr(path / "expression")[:20],
        lambda path: xr.open_zarr(path, consolidated=False).expression * 2,
        lambda path: f"simplecache::file://{path}",
    ],
)
def test_an_input_is_protected_however_it_was_opened(tmp_path, opened):
    write_data(tmp_path / "data")
    with pytest.raises(InputError, match="overlaps the input"):
        fit(opened(tmp_path / "data"), 1, 4, output=tmp_path / "data", force=True)


def test_nothing_is_written_where_another_job_would_clear_it(tmp_path):
    with new_output(tmp_path / "first", "data") as first:
        first.store.write("sample", ["a"])
        for name in ("store", "mine/result.zarr"):
            with pytest.raises(InputError, match="keeps its work files"):
                fit(X, 1, 4, output=tmp_path / "first.partial" / name, force=True)


@pytest.mark.parametrize(
    ("member", "folder"),
    [
        ("s3://bucket/a.zarr/x", "s3://bucket/a.zarr"),
        ("https://host/a.zarr/x?token=1/2", "https://host/a.zarr?token=1/2"),
        ("zip://x::s3://bucket/a.zip", "zip://::s3://bucket/a.zip"),
        ("simplecache::s3://bucket/a/x", "simplecache::s3://bucket/a"),
    ],
)
def test_urls_have_parents_and_members(member, folder):
    assert (parent_of(member), below(folder, "x")) == (folder, member)
    assert is_within(member, folder)
    assert parent_of("s3://bucket") is parent_of("zip::a.zip") is None


@pytest.mark.parametrize("is_mounted", [False, True])
def test_data_are_synced_then_the_mark_then_the_name(tmp_path, monkeypatch, is_mounted):
    write_data(output := tmp_path / "out")
    synced = []

    def sync(path, real=durable.sync):
        root = (output if is_mounted else tmp_path / "out.partial" / "store") / "zarr.json"
        mark = root.exists() and json.loads(root.read_text())["attributes"]["cocadask"]["complete"]
        synced.append((path.stat().st_ino, mark))
        assert "scratch" not in path.parts
        real(path)

    monkeypatch.setattr(durable, "sync", sync)
    monkeypatch.setattr(os.path, "ismount", lambda path: is_mounted)
    write_data(output, force=True)
    for part in output.glob("*/**/*"):
        assert (part.stat().st_ino, False) in synced, part
    inodes = [inode for inode, _ in synced]
    last = {
        path: -inodes[::-1].index(path.stat().st_ino) for path in (output / "zarr.json", tmp_path)
    }
    assert last[output / "zarr.json"] < last[tmp_path]


def test_a_report_is_synced_before_it_takes_its_name(tmp_path, monkeypatch):
    page, synced = tmp_path / "report.html", []
    monkeypatch.setattr(durable, "sync", lambda path: synced.append((path, page.exists())))
    with Path(__file__).open("rb") as content:
        publish(content, page)
    assert (synced[0][0].parent, synced[0][1]) == (tmp_path, False)
    assert (tmp_path, True) in synced


@pytest.mark.parametrize("number", [errno.ENOLCK, 524])
def test_a_file_system_without_locks_is_used_with_a_warning(tmp_path, monkeypatch, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", flock)
    with pytest.warns(DataWarning, match="has no file locks"):
        write_data(tmp_path / "out")
    assert open_dataset(tmp_path / "out").sizes["sample"] == 30


def test_work_files_that_a_power_cut_emptied_are_redone(tmp_path, monkeypatch):
    frame(X).T.to_csv(source := tmp_path / "x.csv")
    with monkeypatch.context() as killed:
        killed.delattr("cocadask.store.output.publish")
        with pytest.raises(NameError):
            fit(source, 1, 4, output=tmp_path / "out")
    for metadata in (tmp_path / "out.partial").rglob("zarr.json"):
        metadata.write_bytes(b"")
    with pytest.raises(JobError, match="were damaged"):
        fit(source, 1, 4, output=tmp_path / "out")
    assert_same_bits(fit(source, 1, 4, output=tmp_path / "out"), fit(source, 1, 4))
