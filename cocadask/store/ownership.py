"""Who may write an output: what a job does with whatever is already there."""

import json
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from cocadask.errors import InputError, listing
from cocadask.store import folders
from cocadask.store.location import Location, below, is_within, local_path, shown, writable_path
from cocadask.store.lock import LOCK
from cocadask.store.schema import MARK, bears_mark

Status = Literal["absent", "outdated", "up to date"]

# What a stored result is to the job that finds it. It is "superseded" if an earlier release made it
# for this job and got its labels wrong, and "unknown" if the job's input cannot be compared.
Relation = Literal["same", "superseded", "other", "unknown"]


def output_status(
    location: Location,
    inputs: Iterable[Location],
    relation_of: Callable[[dict[str, Any]], Relation],
    *,
    force: bool,
    updates: bool,
) -> Status:
    """Refuses an output that may not be written. A job that `updates` replaces its like."""
    earlier, may_replace = existing_store(location, inputs), force
    if earlier is not None and not force:
        provenance = earlier.get("provenance", {})
        relation = relation_of(provenance)
        if relation == "same" and earlier[MARK]["complete"]:
            return "up to date"
        # The same job is incomplete if it was stopped while copying its result into place.
        is_ours = relation in ("same", "superseded")
        may_replace = is_ours or bool(updates and provenance.get("updatable"))
        if relation == "unknown" and not may_replace:
            raise InputError(
                f"{shown(location)} exists. Whether it is the result of this input cannot be told, "
                "since the input is lazy or on a web server. Choose another output path, or "
                "replace it with --force (force=True in Python)."
            )
    check_replaceable(location, may_replace)
    _check_publishable(writable_path(location))
    return "absent" if earlier is None else "outdated"


def _check_publishable(path: Path) -> None:
    """Refuse now what would otherwise fail, or be lost, once the work is done."""
    protect_work_folders(path)
    if not folders.is_remote(path):
        for outer in path.parent.parents:  # A store's variables are replaced whole.
            if bears_mark(_attributes(outer)):
                raise InputError(
                    f"The output {path} is within a variable of the store {outer}. "
                    "Choose another output path."
                )
    for folder in (path.parent, path):
        folders.require_writable(folder)
    if not folders.is_remote(path) and path.is_dir():
        for variable in filter(Path.is_dir, folders.entries(path)):
            folders.require_writable(variable)


def protect_work_folders(path: Path) -> None:
    """Refuse an output in a job's work folder, which that job clears."""
    for folder in (path, *path.parents):
        # Of the folder that `run` holds, it clears only the stages.
        held = folder.parent if folder.name == "stages" else folder
        if (folder.name == "stages" or folder.name.endswith(".partial")) and (held / LOCK).exists():
            raise InputError(
                f"The output {path} is within {folder}, where a job keeps its work files. "
                "Choose another output path."
            )


def existing_store(location: Location, inputs: Iterable[Location] = ()) -> dict[str, Any] | None:
    """The attributes of our store at an output location, or None if the location is free.

    Refuses a location that holds anything else, or that overlaps an input.
    """
    path = writable_path(location)
    for source in inputs:
        protect_input(source, path, work_folder(path))
    if not path.exists() or (path.is_dir() and not folders.entries(path)):
        return None
    if not bears_mark(attributes := _attributes(path)):
        raise InputError(
            f"{shown(location)} exists and is not a cocadask store, so not even --force replaces "
            "it. Choose another output path."
        )
    return attributes


def _attributes(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((path / "zarr.json").read_bytes())["attributes"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def check_replaceable(location: Location, force: bool) -> None:
    """Refuse an output that holds a store, unless `force` is given and all in it is ours."""
    attributes = existing_store(location)
    if attributes is None:
        return
    if not force:
        raise InputError(
            f"{shown(location)} exists, and is not the result of this input and these options. "
            "Choose another output path, or replace it with --force (force=True in Python)."
        )
    ours = {"zarr.json", *attributes[MARK]["variables"]}
    names = (entry.name for entry in folders.entries(writable_path(location)))
    # A store that was never finished does not list its variables yet.
    if attributes[MARK].get("complete") and (foreign := sorted(set(names) - ours)):
        raise InputError(
            f"{shown(location)} also holds {listing(foreign)}, which cocadask did not write and "
            "will not remove. Move that elsewhere, or choose another output path."
        )


def protect_input(source: Location, output: Path, *work: Path) -> None:
    """Refuse an output within an input, and an input within what the job replaces or clears."""
    replaced = [output, *work]
    if not folders.is_remote(output) and (output / "zarr.json").is_file():
        replaced += folders.entries(output)  # A variable may be mounted elsewhere on its own.
    is_at_risk = not folders.is_remote(output) and output.exists()
    parts = [source, *_link_targets(source)] if is_at_risk else [source]
    if is_within(str(output), source) or any(
        is_within(part, *map(str, replaced)) for part in parts
    ):
        raise InputError(
            f"The output {shown(str(output))} overlaps the input {shown(source)}, which is never "
            "changed. Choose another output path."
        )


def _link_targets(source: Location) -> set[Path]:
    """What the links within a store lead to. A file is known by its folder, since those are few."""
    found, path = set(), local_path(source)
    waiting = [str(path)] if path is not None and path.is_dir() else []
    while waiting:
        with suppress(OSError), os.scandir(waiting.pop()) as entries:
            for entry in entries:
                if entry.is_symlink():
                    target = Path(entry.path).resolve()
                    found.add(target if entry.is_dir() else target.parent)
                elif entry.is_dir():
                    waiting.append(entry.path)
    return found


def work_folder(path: Path) -> Path:
    return path.parent / f"{path.name}.partial"


def protect_from_export(inputs: Iterable[Location], output: Location, names: Iterable[str]) -> None:
    """Refuse to export files of these names over one that is now an input."""
    replaced = [below(output, name) for name in names]
    for source in inputs:
        if is_within(source, *replaced):
            raise InputError(
                f"The input {shown(source)} would be replaced by the export to {shown(output)}. "
                "Copy it elsewhere, and give the copy."
            )
