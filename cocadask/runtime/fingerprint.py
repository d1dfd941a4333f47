"""Know an input by its content, so that a changed file at the same path is a different input."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

from cocadask.errors import InputError, JobError
from cocadask.options.resources import MIB
from cocadask.readers.formats.recognise import needs_ingest
from cocadask.runtime.executor import Executor
from cocadask.store import folders
from cocadask.store.location import Location, local_path, not_found, remote_versions, shown

_BYTES_PER_TASK = 32 * MIB


@dataclass(frozen=True)
class Fingerprint:
    digest: str
    location: Location | None = None
    listing: object = None  # Sizes and times, or the versions that an object store reports.


@contextmanager
def steady_inputs(folder: Path, prints: Sequence[Fingerprint]) -> Iterator[None]:
    """Let no work file outlive a change to the input during the attempt that wrote it.

    Its key would name the content that was hashed, and it would hold something else. So a note
    stands until the inputs are seen unchanged at the end, and an attempt that finds another's note
    trusts the folder only if the inputs have not been touched since.
    """
    note, state = folder / "unconfirmed", _hash([mark.listing for mark in prints]).encode()
    if note.exists() and note.read_bytes() != state:
        for stage in [entry for entry in folder.iterdir() if entry.name != note.name]:
            folders.remove(stage)
    folders.write_atomically(note, state)
    try:
        yield
    except InputError:  # Which a changing input could well be the cause of.
        _require_unchanged(prints)
        note.unlink()
        raise
    _require_unchanged(prints)
    note.unlink()


def _require_unchanged(prints: Sequence[Fingerprint]) -> None:
    for mark in prints:
        if mark.location is not None and _listing(mark.location) != mark.listing:
            raise JobError(
                f"{shown(mark.location)} changed while the job was reading it. "
                "Run the command again once it is no longer being written."
            )


def unique() -> Fingerprint:
    """For an input whose content cannot be known cheaply. It matches no other."""
    return Fingerprint(f"unknown-{uuid4().hex}")


def fingerprint(executor: Executor, location: Location) -> Fingerprint:
    """SHA-256 over a file, or over the names and contents of a folder's files."""
    path, listing = local_path(location), _listing(location)
    if path is None:
        return unique() if not listing else Fingerprint(_hash(listing), location, listing)
    if path.is_file():
        return Fingerprint(_hash_files([path])[0], location, listing)

    batches: list[list[Path]] = []
    room = 0
    for name, size, _ in listing:
        if room <= 0:
            batches.append([])
            room = _BYTES_PER_TASK
        batches[-1].append(path / name)
        room -= int(size) + 4096
    # Workers need not see what the client alone will read.
    results = (
        map(_hash_files, batches) if needs_ingest(path) else executor.map(_hash_files, batches)
    )
    hashes = [digest for batch in results for digest in batch]
    names = [name for name, *_ in listing]
    return Fingerprint(_hash(list(zip(names, hashes, strict=True))), location, listing)


def _listing(location: Location) -> list[tuple[str, int, object]]:
    path = local_path(location)
    if path is None:
        return remote_versions(location)
    if not path.exists():
        raise not_found(location)
    try:
        return sorted(_walk(path, ""))
    except OSError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}. Check it.") from error


def _walk(path: Path | os.DirEntry[str], name: str) -> Iterator[tuple[str, int, object]]:
    if path.is_dir():
        for entry in list(os.scandir(path)):
            if entry.name != ".DS_Store":
                yield from _walk(entry, f"{name}/{entry.name}".lstrip("/"))
    else:
        status = path.stat()
        times = status.st_mtime_ns, status.st_ctime_ns  # Copies keep only the first.
        yield name, status.st_size, times


def _hash_files(paths: list[Path]) -> list[str]:
    digests = []
    for path in paths:
        with path.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return digests


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()
