"""Build a store beside its destination, and move it into place only when it is complete."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cocadask.errors import DamagedStoreError, InputError, JobError, listing
from cocadask.store import folders
from cocadask.store.location import Location, is_within, shown, writable_path
from cocadask.store.lock import LOCK, locked
from cocadask.store.provenance import describe_run
from cocadask.store.schema import MARK, bears_mark
from cocadask.store.writer import StoreWriter


@dataclass(frozen=True)
class Output:
    """A store being built, a folder for intermediate arrays, and what to record about the job."""

    store: StoreWriter
    scratch: Path
    provenance: dict[str, Any] = field(default_factory=dict)


def existing_store(location: Location, inputs: Iterable[Location] = ()) -> dict[str, Any] | None:
    """The attributes of our store at an output location, or None if the location is free.

    Refuses a location that holds anything else, or that overlaps an input.
    """
    path = writable_path(location)
    for source in inputs:
        _protect_input(source, path)
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return None
    try:
        attributes: dict[str, Any] = json.loads((path / "zarr.json").read_bytes())["attributes"]
    except (OSError, ValueError, KeyError, TypeError):
        attributes = {}
    if not bears_mark(attributes):
        raise InputError(
            f"{shown(location)} exists and is not a cocadask store, so not even --force replaces "
            "it. Choose another output path."
        )
    return attributes


def check_replaceable(location: Location, force: bool) -> None:
    """Refuse an output that holds a store, unless `force` is given and all in it is ours."""
    attributes = existing_store(location)
    if attributes is None:
        return
    if not force:
        raise InputError(
            f"{shown(location)} exists, and is not the result of this input and these options. "
            "Choose another output path, or replace it with --force."
        )
    ours = {"zarr.json", ".DS_Store", *attributes[MARK]["variables"]}
    names = (entry.name for entry in writable_path(location).iterdir())
    # A store that was never finished does not list its variables yet.
    if attributes[MARK].get("complete") and (foreign := sorted(set(names) - ours)):
        raise InputError(
            f"{shown(location)} also holds {listing(foreign)}, which cocadask did not write and "
            "will not remove. Move that elsewhere, or choose another output path."
        )


@contextmanager
def new_output(location: Location, kind: str, *, force: bool = False) -> Iterator[Output]:
    """Build a store in `<location>.partial`, and publish it if the block ends without an error.

    Whatever is at `location` stays untouched until then, so a job that fails loses nothing, even
    with `force`. Its scratch folder stays too, for the next attempt to continue from.
    """
    path = writable_path(location)
    check_replaceable(location, force)
    work = work_folder(path)
    is_new = not work.exists()
    with own_folder(work) as confirm_lock:
        try:
            if not path.exists() and (work / "replaced").exists():  # Killed between two renames.
                (work / "replaced").rename(path)
                check_replaceable(location, force)
            for leftover in ("store", "replaced"):
                folders.remove(work / leftover)
            output = Output(StoreWriter(work / "store", kind), work / "scratch")
            output.scratch.mkdir(exist_ok=True)
            with discarding_damage(output.scratch):
                yield output
            confirm_lock()
            output.store.finish({**describe_run(), **output.provenance})
            check_replaceable(location, force)  # A long job leaves time for something to appear.
            folders.publish(work / "store", path, work / "replaced")
        except InputError:
            if is_new:
                _clear(work)
            raise
        _clear(work)


def remove_leftovers(location: Location) -> None:
    """Remove the work folder of a job that was killed just after it published its store."""
    work = work_folder(writable_path(location))
    if (work / LOCK).exists() and not (work / "store").exists():
        with own_folder(work):
            _clear(work)


@contextmanager
def own_folder(work: Path) -> Iterator[Callable[[], None]]:
    """Hold a work folder against other jobs. It is removed if the block leaves it empty."""
    if work.exists() and not (work / LOCK).exists() and (work.is_file() or any(work.iterdir())):
        raise InputError(
            f"{work} is needed for work files, but holds something else. "
            "Move it, or choose another output path."
        )
    with locked(work) as confirm:
        try:
            yield confirm
        finally:
            # The lock file marks the folder as ours, so it goes last, and only if all else went.
            with suppress(OSError):
                if all(entry.name == LOCK for entry in work.iterdir()):
                    folders.remove(work)


@contextmanager
def discarding_damage(scratch: Path) -> Iterator[None]:
    """Remove a stage whose array turns out to be damaged, so that the next attempt redoes it."""
    try:
        yield
    except DamagedStoreError as error:
        for stage in scratch.iterdir():
            if f"{stage}/" in f"{error.store}/":
                folders.remove(stage)
                raise JobError(
                    f"Work files in {stage} were damaged ({error.fault}), and have been removed. "
                    "Run the command again."
                ) from error
        raise


def work_folder(path: Path) -> Path:
    return path.parent / f"{path.name}.partial"


def _clear(work: Path) -> None:
    for entry in list(work.iterdir()):
        if entry.name != LOCK:
            folders.remove(entry)


def _protect_input(source: Location, path: Path) -> None:
    output, work = str(path), str(work_folder(path))
    if is_within(source, output) or is_within(source, work) or is_within(output, source):
        raise InputError(
            f"The output {shown(output)} overlaps the input {shown(source)}, which is never "
            "changed. Choose another output path."
        )
