"""Put files in place whole, and replace only those that cocadask wrote."""

import hashlib
import json
import re
import shutil
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from cocadask.errors import InputError, listing
from cocadask.store import folders
from cocadask.store.location import Location, is_within, shown, writable_path
from cocadask.store.ownership import protect_work_folders

# A table has no room for a mark of ours, so this file lists the digests of those that we wrote.
MANIFEST = ".cocadask-export.json"
_TABLE_NAME = re.compile(r"\w+\.(tsv|gmt|xlsx)")

_PAGE_MARK = b'<meta name="generator" content="cocadask'


def destination(output: Location, result: Location) -> Path:
    """The path of an output, which must lie outside the store that it is made from."""
    path = writable_path(output)
    if is_within(str(path), result):
        raise InputError(
            f"The output {shown(output)} is within the result {shown(result)}, which is never "
            "changed. Choose another output path."
        )
    protect_work_folders(path)
    return path


def check_page(path: Path, force: bool) -> None:
    """Refuse a path at which a report may not be written."""
    folders.require_writable(path.parent)
    if not path.exists():
        return
    if not _is_our_page(path):
        raise InputError(
            f"{path} exists and is not a cocadask report, so not even --force replaces it. "
            "Move it, or choose another output path."
        )
    if not force:
        raise InputError(
            f"{path} exists. Choose another output path, or replace it with --force "
            "(force=True in Python)."
        )


def check_tables(folder: Path, names: Sequence[str], force: bool) -> dict[str, list[str]]:
    """Refuse a folder that may not take these files. Returns our earlier ones, with digests."""
    if folder.is_file():
        raise InputError(f"{folder} is a file, and the tables need a folder. Choose another path.")
    folders.require_writable(folder)
    ours = _read_manifest(folder)[0]
    present = [name for name in sorted({*names, *ours}) if _is_taken(folder / name)]
    if foreign := [name for name in present if _digest(folder / name) not in ours.get(name, ())]:
        raise InputError(
            f"{folder} holds {listing(foreign)}, which cocadask did not write or which changed "
            "since, so not even --force replaces it. Move that, or choose another output path."
        )
    if present and not force:
        raise InputError(
            f"{folder} holds an earlier export. Choose another output path, or replace it with "
            "--force (force=True in Python)."
        )
    return {name: ours[name] for name in present}


def publish_tables(files: Sequence[Path], folder: Path, force: bool) -> list[Path]:
    """Copy finished files into a folder, in the place of all those of an earlier export."""
    new = {file.name: [_digest(file)] for file in files}
    earlier = check_tables(folder, list(new), force)
    # Whenever this is stopped, every file that is there can still be recognised as ours.
    either = {name: earlier.get(name, []) + new.get(name, []) for name in earlier | new}
    _write_manifest(folder, either, complete=False)
    for name in earlier:  # First, so that tables of two results never lie side by side.
        folders.remove(folder / name)
    for file in files:
        with file.open("rb") as content:
            publish(content, folder / file.name)
    _write_manifest(folder, new, complete=True)
    return [folder / name for name in new]


def has_tables(folder: Path) -> bool:
    """Whether an export into a folder finished, and none of its files has gone since."""
    ours, is_complete = _read_manifest(folder)
    return is_complete and all((folder / name).exists() for name in ours)


def publish(content: BinaryIO, path: Path) -> None:
    try:
        with folders.writing(path, sync=True) as file:
            shutil.copyfileobj(content, file)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"Cannot write in {path.parent}: {error.strerror}. Choose another output path."
        ) from error


def _is_our_page(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _PAGE_MARK in file.read(256)


def _is_taken(path: Path) -> bool:
    return path.exists() or path.is_symlink()


def _digest(path: Path) -> str:
    if not path.is_file() or path.is_symlink():
        return ""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(2**20):
            digest.update(block)
    return digest.hexdigest()


def _read_manifest(folder: Path) -> tuple[dict[str, list[str]], bool]:
    """The digests that each of our files may have, and whether the export finished."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        listed = manifest["sha256"].items()
        ours = {name: list(digests) for name, digests in listed if _TABLE_NAME.fullmatch(name)}
        return ours, manifest["complete"] is True
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}, False  # Then no file counts as ours, and none is replaced.


def _write_manifest(folder: Path, digests: dict[str, list[str]], complete: bool) -> None:
    text = json.dumps({"complete": complete, "sha256": digests}, indent=1)
    publish(BytesIO(text.encode()), folder / MANIFEST)
