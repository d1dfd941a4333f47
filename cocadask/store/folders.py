"""Folder operations that work alike on a file system and on an object store.

A remote folder is a `UPath`, which has the interface of `Path` and an fsspec file system `fs`.
"""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

from zarr.storage import FsspecStore, LocalStore, StorePath

from cocadask.errors import InputError
from cocadask.store import durable, s3

_UNFINISHED = ".unfinished"

_CLUTTER = re.compile(
    r"\.snakemake_timestamp|\.DS_Store|\._.+|\.directory|[Tt]humbs\.db|[Dd]esktop\.ini|"
    rf"\.gitkeep|lost\+found|\.nfs[0-9a-f]+|\.[0-9a-f]{{16}}\{_UNFINISHED}"
)


def is_clutter(name: str) -> bool:
    """Whether a name is one that workflow managers, file browsers or file systems leave about."""
    return _CLUTTER.fullmatch(name) is not None


def entries(folder: Path) -> list[Path]:
    """What a folder holds, but for clutter. On S3, a folder may also be listed within itself."""
    return [e for e in folder.iterdir() if not is_clutter(e.name) and e.name and e != folder]


def _remote(path: Path) -> Any:
    """The fsspec file system of a remote folder, or None."""
    return getattr(path, "fs", None)


def is_remote(path: Path) -> bool:
    return _remote(path) is not None


def zarr_path(folder: Path) -> StorePath:
    if is_remote(folder):
        return StorePath(FsspecStore.from_url(str(folder), {"use_listings_cache": False}))
    return StorePath(LocalStore(folder))


def read(path: Path) -> bytes:
    """A whole file. Opening an object takes two requests, and fails if it is replaced between."""
    return bytes(_remote(path).cat_file(str(path))) if is_remote(path) else path.read_bytes()


@contextmanager
def writing(path: Path, *, sync: bool = False) -> Iterator[BinaryIO]:
    """A file that is never seen in part: it takes its place when the block ends without error.

    With `sync` it then also survives a power cut.
    """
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
        if sync:
            durable.sync(unfinished)
        unfinished.replace(path)
    except BaseException:
        unfinished.unlink(missing_ok=True)
        raise
    if sync:
        durable.sync_name(path)


def write_atomically(path: Path, *parts: Any, sync: bool = False) -> None:
    with writing(path, sync=sync) as file:
        file.writelines(parts)


def require_writable(path: Path) -> None:
    """Refuse a folder that cannot be written in, or could not be made."""
    if is_remote(path):
        return
    folder = next(place for place in (path, *path.parents) if os.path.lexists(place))
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        fault = "it is read-only" if folder.is_dir() else "it is not a folder"
        raise InputError(f"Cannot write in {folder}: {fault}. Choose another output path.")


def remove(path: Path) -> None:
    """Remove exactly this file or folder, if it is there. Whatever stays is an error."""
    if is_remote(path):
        s3.remove(_remote(path), str(path))
    elif path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def copy(source: Path, target: Path) -> None:
    """Copy a folder of files that will not change, sharing their bytes where that is possible."""
    if is_remote(source):
        s3.copy(_remote(source), str(source), str(target))
    else:
        shutil.copytree(source, target, copy_function=_link_or_copy)


def _link_or_copy(source: str, target: str) -> None:
    if source.endswith(_UNFINISHED):  # Its writer was killed.
        return
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
