"""Folder operations that work alike on a file system and on an object store.

A remote folder is a `UPath`, which has the interface of `Path` and an fsspec file system `fs`.
"""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

from zarr.storage import FsspecStore, LocalStore, StorePath

from cocadask.store.schema import MARK

_UNFINISHED = ".unfinished"


def _remote(path: Path) -> Any:
    """The fsspec file system of a remote folder, or None."""
    return getattr(path, "fs", None)


def is_remote(path: Path) -> bool:
    return _remote(path) is not None


def zarr_path(folder: Path) -> StorePath:
    return StorePath(FsspecStore.from_url(str(folder)) if is_remote(folder) else LocalStore(folder))


def read(path: Path) -> bytes:
    """A whole file. Opening an object takes two requests, and fails if it is replaced between."""
    return bytes(_remote(path).cat_file(str(path))) if is_remote(path) else path.read_bytes()


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """A file that is never seen in part: it takes its place when the block ends without error."""
    if is_remote(path):  # An object appears whole by itself.
        yield (content := BytesIO())
        path.write_bytes(content.getvalue())
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    # A worker that was given up for dead may still be writing the same file.
    unfinished = path.with_name(f".{os.urandom(8).hex()}{_UNFINISHED}")
    file = unfinished.open("wb")
    try:
        with file:
            yield file
        unfinished.replace(path)
    except BaseException:
        unfinished.unlink(missing_ok=True)
        raise


def write_atomically(path: Path, *parts: Any) -> None:
    with writing(path) as file:
        file.writelines(parts)


def remove(folder: Path) -> None:
    if not folder.exists():
        return
    if is_remote(folder):
        _remote(folder).rm(str(folder), recursive=True)
    elif folder.is_dir():
        shutil.rmtree(folder)
    else:
        folder.unlink()


def copy(source: Path, target: Path) -> None:
    """Copy a folder of files that will not change, sharing their bytes where that is possible."""
    if is_remote(source):
        _remote(source).copy(f"{source}/", f"{target}/", recursive=True)
    else:
        shutil.copytree(source, target, copy_function=_link_or_copy)


def _link_or_copy(source: str, target: str) -> None:
    if source.endswith(_UNFINISHED):  # Its writer was killed.
        return
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def publish(store: Path, destination: Path, attic: Path) -> None:
    """Put a finished store in the place of whatever is at its destination."""
    if not is_remote(store):
        if destination.exists():
            destination.rename(attic)
        store.rename(destination)
        return
    # Objects cannot be renamed together, so the root metadata guards the rest while it is copied.
    root = json.loads((store / "zarr.json").read_bytes())
    root["attributes"][MARK]["complete"] = False
    (destination / "zarr.json").write_text(json.dumps(root))
    for old in list(destination.iterdir()):
        if old.name != "zarr.json":
            remove(old)
    for new in store.iterdir():
        if new.name != "zarr.json":
            copy(new, destination / new.name)
    (destination / "zarr.json").write_bytes((store / "zarr.json").read_bytes())
