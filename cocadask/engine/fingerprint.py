"""Know an input by its content, so that a changed file at the same path is a different input."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

from cocadask.engine.executor import Executor
from cocadask.errors import InputError, JobError
from cocadask.options.resources import MIB
from cocadask.store.location import Location, local_path, not_found, remote_versions, shown

_BYTES_PER_TASK = 32 * MIB


@dataclass(frozen=True)
class Fingerprint:
    digest: str
    location: Location | None = None
    listing: object = None  # Sizes and times, or the versions that an object store reports.

    def check_unchanged(self) -> None:
        """Refuse to finish a job whose input was rewritten while it was being read."""
        if self.location is not None and _listing(self.location) != self.listing:
            raise JobError(
                f"{shown(self.location)} changed while the job was reading it. "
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
    if path.is_file():  # Workers need not see it, since the client reads it.
        return Fingerprint(_hash_files([path])[0], location, listing)

    executor.check_visible(path)
    batches: list[list[Path]] = []
    room = 0
    for name, size, _ in listing:
        if room <= 0:
            batches.append([])
            room = _BYTES_PER_TASK
        batches[-1].append(path / name)
        room -= int(size) + 4096
    hashes = [digest for batch in executor.map(_hash_files, batches) for digest in batch]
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
        yield name, status.st_size, status.st_mtime_ns


def _hash_files(paths: list[Path]) -> list[str]:
    digests = []
    for path in paths:
        with path.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return digests


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()
