import shutil

import pytest

from cocadask import InputError
from cocadask.report import files
from cocadask.report.export.write import export
from cocadask.report.folder import present
from cocadask.report.page.html import write_report


def snapshot(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in paths}


def test_force_replaces_only_a_report(plain, tmp_path):
    path = write_report(plain, tmp_path / "new" / "report.html")
    with pytest.raises(InputError, match="replace it with --force"):
        write_report(plain, path)
    assert write_report(plain, path, force=True) == path

    path.write_text("<p>My notes")
    for output in (path, path.parent):
        with pytest.raises(InputError, match="not even --force"):
            write_report(plain, output, force=True)
    assert [entry.read_text() for entry in path.parent.iterdir()] == ["<p>My notes"]


@pytest.mark.parametrize("write", [write_report, export])
def test_nothing_is_written_within_the_result(plain, tmp_path, write):
    (tmp_path / "link").symlink_to(plain)
    before = snapshot(plain)
    for output in (plain, plain / "zarr.json", plain / "new", tmp_path / "link" / "new"):
        with pytest.raises(InputError, match="within the result"):
            write(plain, output, force=True)
    assert snapshot(plain) == before


def test_force_removes_stale_tables_and_keeps_other_files(checked, plain, tmp_path):
    (tmp_path / "notes.tsv").write_text("mine")
    assert tmp_path / "tuning.tsv" in export(checked, tmp_path)
    with pytest.raises(InputError, match="earlier export"):
        export(plain, tmp_path)
    written = export(plain, tmp_path, force=True)
    assert set(tmp_path.iterdir()) == {*written, tmp_path / "notes.tsv", tmp_path / files.MANIFEST}


@pytest.mark.parametrize("was_ours", [False, True])
def test_a_table_of_the_user_is_never_replaced(plain, tmp_path, was_ours):
    if was_ours:
        export(plain, tmp_path)
    (tmp_path / "scores.tsv").write_text("mine")
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match=r"'scores\.tsv'.*not even --force"):
        export(plain, tmp_path, force=True)
    with pytest.raises(InputError, match="is a file"):
        export(plain, tmp_path / "scores.tsv", force=True)
    with pytest.raises(InputError, match="Cannot write in"):
        export(plain, tmp_path / "scores.tsv" / "tables", force=True)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("n_copied", [0, 2])
def test_a_stopped_export_leaves_whole_files_and_can_be_redone(
    awkward, plain, tmp_path, monkeypatch, n_copied
):
    export(awkward, tmp_path)
    copy, copied = shutil.copyfileobj, []

    def copy_until_stopped(source, target):
        if len(copied) == n_copied:
            target.write(source.read(10))
            raise KeyboardInterrupt
        copied.append(copy(source, target))

    with monkeypatch.context() as patch:
        patch.setattr(files, "shutil", type("Stopping", (), {"copyfileobj": copy_until_stopped}))
        with pytest.raises(KeyboardInterrupt):
            export(plain, tmp_path, force=True)
    assert files.has_tables(tmp_path) == (n_copied == 0)
    written = export(plain, tmp_path, force=True)  # Would refuse a file that is not whole.
    assert set(tmp_path.iterdir()) == {*written, tmp_path / files.MANIFEST}


def test_present_writes_only_what_is_stale_or_missing(plain, tmp_path):
    shutil.copytree(plain, tmp_path / "result.zarr")
    page, scores = tmp_path / "report.html", tmp_path / "tables" / "scores.tsv"
    present(tmp_path, False)
    first = snapshot(tmp_path)
    present(tmp_path, False)
    assert snapshot(tmp_path) == first

    scores.unlink()
    present(tmp_path, False)
    second = snapshot(tmp_path)
    assert second[page] == first[page]
    assert second[scores][1] == first[scores][1]

    present(tmp_path, True)
    assert all(snapshot(tmp_path)[path][0] > second[path][0] for path in (page, scores))
