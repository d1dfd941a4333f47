"""Who may write an output: what a job does with whatever is already there."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Literal

from cocadask.errors import InputError, listing
from cocadask.store.location import Location, is_within, shown, writable_path
from cocadask.store.schema import MARK, bears_mark

Status = Literal["absent", "outdated", "up to date"]


def output_status(
    location: Location,
    inputs: Iterable[Location],
    job_key: Callable[[], str],
    *,
    force: bool,
    updates: bool,
) -> Status:
    """Refuses an output that may not be written. A job that `updates` replaces its like."""
    earlier, may_replace = existing_store(location, inputs), force
    if earlier is not None and not force:
        provenance = earlier.get("provenance", {})
        is_same_job = provenance.get("job") == job_key()
        if is_same_job and earlier[MARK]["complete"]:
            return "up to date"
        # The same job is incomplete if it was stopped while copying its result to an object store.
        may_replace = is_same_job or bool(updates and provenance.get("updatable"))
    check_replaceable(location, may_replace)
    return "absent" if earlier is None else "outdated"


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


def _protect_input(source: Location, path: Path) -> None:
    output, work = str(path), str(work_folder(path))
    if is_within(source, output) or is_within(source, work) or is_within(output, source):
        raise InputError(
            f"The output {shown(output)} overlaps the input {shown(source)}, which is never "
            "changed. Choose another output path."
        )


def work_folder(path: Path) -> Path:
    return path.parent / f"{path.name}.partial"
