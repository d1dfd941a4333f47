"""Know an input by its content, so that a changed file at the same path is a different input."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

from cocadask.errors import InputError, JobError
from cocadask.options.resources import MIB
from cocadask.readers.arrays.zarr_store import label_locations
from cocadask.readers.listing import needs_ingest
from cocadask.runtime.executor import Executor
from cocadask.store import folders
from cocadask.store.arrays import out_of_sight
from cocadask.store.location import Location, local_path, not_found, open_filesystem, shown

_BYTES_PER_TASK = 32 * MIB
_UNKNOWN = "unknown-"

# Each file's name, its size, and its times or whatever else changes when it is written.
Listing = list[tuple[str, int, object]]


@dataclass(frozen=True)
class Fingerprint:
    digest: str
    location: Location | None = None
    listing: object = None
    labels: tuple["Fingerprint", ...] = ()  # Of the arrays beside it that label it.
    digest_with_clutter: str | None = None  # As release 1.0.0 took it.

    @property
    def is_known(self) -> bool:
        return not self.digest.startswith(_UNKNOWN)

    @property
    def label_digest(self) -> str:
        names = (Path(shown(label.location or "")).name for label in self.labels)
        return _hash(list(zip(names, (label.digest for label in self.labels), strict=True)))

    @property
    def key(self) -> str:
        """To the values together with their labels."""
        return _hash((self.digest, self.label_digest)) if self.labels else self.digest


@contextmanager
def steady_inputs(folder: Path, prints: Sequence[Fingerprint]) -> Iterator[None]:
    """Let no work file outlive a change to the input during the attempt that wrote it.

    Its key would name the content that was hashed, and it would hold something else. So a note
    stands until the inputs are seen unchanged at the end, and an attempt that finds another's note
    trusts the folder only if the inputs have not been touched since.
    """
    prints = [part for mark in prints for part in (mark, *mark.labels)]
    note, state = folder / "unconfirmed", _hash([mark.listing for mark in prints]).encode()
    if note.exists() and note.read_bytes() != state:
        for stage in [entry for entry in folders.entries(folder) if entry.name != note.name]:
            folders.remove(stage)
    folders.write_atomically(note, state)
    try:
        yield
    except InputError:  # Which a changing input could well be the cause of.
        _require_unchanged(prints)
        folders.remove(note)
        raise
    _require_unchanged(prints)
    folders.remove(note)


def _require_unchanged(prints: Sequence[Fingerprint]) -> None:
    for mark in prints:
        if mark.location is not None and _without_clutter(_listing(mark.location)) != mark.listing:
            raise JobError(
                f"{shown(mark.location)} changed while the job was reading it. "
                "Run the command again once it is no longer being written."
            )


def unique() -> Fingerprint:
    """For an input whose content cannot be known cheaply. It matches no other."""
    return Fingerprint(f"{_UNKNOWN}{uuid4().hex}")


def fingerprint(executor: Executor, location: Location) -> Fingerprint:
    """Of a file or a folder, and for an array in a Zarr group also of its labels there."""
    mark = _of_files(executor, location)
    if not mark.is_known or needs_ingest(location):
        return mark
    labels = tuple(_of_files(executor, label) for label in label_locations(location))
    return replace(mark, labels=labels)


def _of_files(executor: Executor, location: Location) -> Fingerprint:
    """SHA-256 over a file, or over the names and contents of a folder's files."""
    path, listing = local_path(location), _listing(location)
    if path is not None and path.is_file():
        return Fingerprint(_hash_files([path])[0], location, _without_clutter(listing))
    if path is None and not listing:
        return unique()
    files: Sequence[tuple[Any, ...]] = listing
    if path is not None:
        files = _hash_folder(executor, path, listing)
    elif (remote := open_filesystem(location)) and "s3" not in remote[0].protocol:
        # S3's entity tags are digests already. Other servers' times and tags say nothing sure.
        files = [(name, _hash_object(*remote, name)) for name, *_ in listing]
    digest, steady = _hash(_without_clutter(files)), _without_clutter(listing)
    return Fingerprint(digest, location, steady, digest_with_clutter=_hash(files))


def _hash_folder(executor: Executor, path: Path, listing: Listing) -> list[tuple[str, str]]:
    batches: list[list[Path]] = []
    # Several tasks for each thread or worker, so that none is left with the last large one.
    share = sum(size for _, size, _ in listing) // (4 * executor.budget.slots)
    room = 0
    for name, size, _ in listing:
        if room <= 0:
            batches.append([])
            room = min(max(share, 4 * MIB), _BYTES_PER_TASK)
        batches[-1].append(path / name)
        room -= int(size) + 4096
    # Workers need not see what the client alone will read.
    results = (
        map(_hash_files, batches)
        if needs_ingest(path)
        else executor.map(partial(_hash_in_folder, path), batches)
    )
    hashes = [digest for batch in results for digest in batch]
    return list(zip((name for name, *_ in listing), hashes, strict=True))


def _without_clutter(files: Iterable[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    return [file for file in files if not folders.is_clutter(file[0].rpartition("/")[2])]


def _listing(location: Location) -> Listing:
    path = local_path(location)
    if path is None:
        return _remote_listing(location)
    if not path.exists():
        raise not_found(location)
    try:
        return sorted(_walk(path, ""))
    except OSError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}. Check it.") from error


def _remote_listing(location: Location) -> Listing:
    if (remote := open_filesystem(location)) is None:
        return []
    filesystem, root = remote
    versions = ("ETag", "etag", "CRC", "mtime", "created")
    return sorted(
        (name.removeprefix(root), about["size"], next(filter(None, map(about.get, versions)), None))
        for name, about in filesystem.find(root, detail=True).items()
    )


def _walk(path: Path | os.DirEntry[str], name: str) -> Iterator[tuple[str, int, object]]:
    if path.is_dir():
        for entry in list(os.scandir(path)):
            if entry.name not in (".DS_Store", "lost+found"):
                yield from _walk(entry, f"{name}/{entry.name}".lstrip("/"))
    else:
        status = path.stat()
        times = status.st_mtime_ns, status.st_ctime_ns  # Copies keep only the first.
        yield name, status.st_size, times


def _hash_object(filesystem: Any, root: str, name: str) -> str:
    content = hashlib.sha256()
    with filesystem.open(root + name, "rb") as file:
        while block := file.read(4 * MIB):
            content.update(block)
    return content.hexdigest()


def _hash_in_folder(folder: Path, paths: list[Path]) -> list[str]:
    if not folder.exists():
        raise out_of_sight(str(folder))
    return _hash_files(paths)


def _hash_files(paths: list[Path]) -> list[str]:
    digests = []
    for path in paths:
        with path.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return digests


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()
