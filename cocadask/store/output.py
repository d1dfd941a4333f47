"""Build a store beside its destination, and move it into place only when it is complete."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cocadask.errors import DamagedStoreError, InputError, JobError
from cocadask.store import folders
from cocadask.store.location import Location, is_within, writable_path
from cocadask.store.lock import LOCK, Hold, locked
from cocadask.store.ownership import check_replaceable, work_folder
from cocadask.store.provenance import describe_run
from cocadask.store.publish import publish
from cocadask.store.writer import StoreWriter, Writer


@dataclass(frozen=True)
class Output:
    """A store being built, a folder for intermediate arrays, and what to record about the job."""

    store: Writer
    scratch: Path
    provenance: dict[str, Any] = field(default_factory=dict)
    hold: Hold = field(default_factory=Hold)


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
    with own_folder(work) as hold:
        try:
            if not path.exists() and (work / "replaced").exists():  # Killed between two renames.
                (work / "replaced").rename(path)
                check_replaceable(location, force)
            for leftover in ("store", "replaced"):
                folders.remove(work / leftover)
            store = StoreWriter(work / "store", kind)
            output = Output(store, work / "scratch", hold=hold)
            output.scratch.mkdir(exist_ok=True)
            with discarding_damage(output.scratch):
                yield output
            hold.confirm()
            store.finish({**describe_run(), **output.provenance}, sync=True)
            check_replaceable(location, force)  # A long job leaves time for something to appear.
            hold.confirm()
            publish(work / "store", path, work / "replaced")
        except InputError:
            if is_new:
                hold.confirm()
                _clear(work)
            raise
        hold.confirm()
        _clear(work)


def remove_leftovers(location: Location) -> None:
    """Remove the work folder of a job that was killed just after it published its store."""
    work = work_folder(writable_path(location))
    if (work / LOCK).exists() and not (work / "store").exists():
        with own_folder(work):
            _clear(work)


@contextmanager
def own_folder(work: Path) -> Iterator[Hold]:
    """Hold a work folder against other jobs. It is removed if the block leaves it empty."""
    if work.exists() and not (work / LOCK).exists() and (work.is_file() or folders.entries(work)):
        raise InputError(
            f"{work} is needed for work files, but holds something else. "
            "Move it, or choose another output path."
        )
    with locked(work) as hold:
        try:
            yield hold
        finally:
            # The lock file marks the folder as ours, so it goes last, and only if all else went.
            with suppress(OSError, JobError):
                if all(entry.name == LOCK for entry in folders.entries(work)):
                    hold.confirm()
                    folders.remove(work)


@contextmanager
def discarding_damage(scratch: Path) -> Iterator[None]:
    """Remove a stage whose array turns out to be damaged, so that the next attempt redoes it."""
    try:
        yield
    except DamagedStoreError as error:
        for stage in scratch.iterdir():
            if is_within(error.store, str(stage)):
                folders.remove(stage)
                raise JobError(
                    f"Work files in {stage} were damaged ({error.fault}), and have been removed. "
                    "Run the command again."
                ) from error
        raise


def _clear(work: Path) -> None:
    for entry in folders.entries(work):
        if entry.name != LOCK:
            folders.remove(entry)
