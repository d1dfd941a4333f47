"""Build a store beside its destination, and move it into place only when it is complete."""

import json
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import locket

from cocadask.errors import InputError, listing
from cocadask.store.location import Location, local_path, shown
from cocadask.store.provenance import describe_run
from cocadask.store.schema import MARK
from cocadask.store.writer import StoreWriter

_LOCK = "cocadask.lock"


@dataclass(frozen=True)
class Output:
    """A store being built, a folder for intermediate arrays, and what to record about the job."""

    store: StoreWriter
    scratch: Path
    provenance: dict[str, Any] = field(default_factory=dict)


@contextmanager
def new_output(
    location: Location, kind: str, *, force: bool = False, inputs: Iterable[Location] = ()
) -> Iterator[Output]:
    """Build a store in `<location>.partial`, and publish it if the block ends without an error.

    Whatever is at `location` stays untouched until then, so a job that fails loses nothing, even
    with `force`.
    """
    path = local_path(location)
    if path is None:
        raise InputError(f"The output {shown(location)} is a URL. Give a path on a file system.")
    work = path.parent / f"{path.name}.partial"
    for source in inputs:
        _protect_input(source, path, work)
    _check_replaceable(path, force)

    with _work_folder(work):
        output = Output(StoreWriter(work / "store", kind), work / "scratch")
        output.scratch.mkdir()
        yield output
        output.store.finish({**describe_run(), **output.provenance})
        _check_replaceable(path, force)  # A long job leaves time for something to appear there.
        if path.exists():
            path.rename(work / "replaced")
        (work / "store").rename(path)


def _protect_input(source: Location, path: Path, work: Path) -> None:
    origin = local_path(source)
    if origin is None:
        return
    if origin.is_relative_to(path) or path.is_relative_to(origin) or origin.is_relative_to(work):
        raise InputError(
            f"The output {path} overlaps the input {shown(source)}, which is never changed. "
            "Choose another output path."
        )


def _check_replaceable(path: Path, force: bool) -> None:
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    try:
        variables = json.loads((path / "zarr.json").read_bytes())["attributes"][MARK]["variables"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} exists and is not a cocadask store, so not even --force replaces it. "
            "Choose another output path."
        ) from None
    if not force:
        raise InputError(f"{path} exists. Choose another output path, or replace it with --force.")
    ours = {"zarr.json", ".DS_Store", *variables}
    if foreign := sorted(entry.name for entry in path.iterdir() if entry.name not in ours):
        raise InputError(
            f"{path} also holds {listing(foreign)}, which cocadask did not write and will not "
            "remove. Move that elsewhere, or choose another output path."
        )


@contextmanager
def _work_folder(work: Path) -> Iterator[None]:
    """Own an empty work folder. The lock ends with its process, so a dead job never blocks."""
    if work.exists() and not (work / _LOCK).exists() and (work.is_file() or any(work.iterdir())):
        raise InputError(
            f"{work} is needed for work files, but holds something else. "
            "Move it, or choose another output path."
        )
    lock = locket.lock_file(work / _LOCK, timeout=0)
    try:
        work.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except locket.LockError:
        raise InputError(
            f"Another job is writing {work.with_suffix('')}. "
            "Wait for it to end, or choose another output path."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write in {work.parent}: {error.strerror}. Choose another output path."
        ) from error
    try:
        _empty(work)
        yield
    finally:
        # The lock file marks the folder as ours, so it goes last, and only if all else went.
        _empty(work)
        lock.release()
        if all(entry.name == _LOCK for entry in work.iterdir()):
            shutil.rmtree(work, ignore_errors=True)


def _empty(work: Path) -> None:
    for entry in work.iterdir():
        if entry.name != _LOCK:
            shutil.rmtree(entry, ignore_errors=True)
