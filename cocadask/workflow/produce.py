"""What every job that writes a store does around its stages."""

import logging
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeGuard

from cocadask.data import Data
from cocadask.engine.connect import connect, local_budget
from cocadask.engine.executor import Executor, Threads
from cocadask.engine.fingerprint import Fingerprint, fingerprint, steady_inputs, unique
from cocadask.engine.job import Job, result_key
from cocadask.errors import DamagedStoreError, InputError
from cocadask.options.declare import Options
from cocadask.options.queue import Queue
from cocadask.options.resources import Resources
from cocadask.readers.formats import needs_ingest
from cocadask.store.location import Location, local_path, name_of, shown
from cocadask.store.output import (
    Output,
    discarding_damage,
    existing_store,
    new_output,
    remove_leftovers,
)
from cocadask.store.reader import read_store
from cocadask.store.schema import MARK

log = logging.getLogger("cocadask")


@dataclass(frozen=True)
class Target:
    """Where a job writes, and on what it runs."""

    output: Location
    resources: Resources = field(default_factory=Resources)
    force: bool = False
    # A folder in which stages outlive the job, whose result a later such job then replaces.
    cache: Path | None = None
    cluster: Queue | None = None


@dataclass(frozen=True)
class Source:
    """An input, which is a location or a Python object, and a key to its content."""

    value: Any
    key: str


Build = Callable[[Job, Output, list[Source]], None]


def is_location(source: object) -> TypeGuard[Location]:
    return isinstance(source, str | os.PathLike)


def produce(
    kind: str, target: Target, inputs: Sequence[Any], options: Sequence[Options], build: Build
) -> None:
    """Have `build` fill a store, unless the output is already the result of the same job.

    Files that the options name count as inputs too, but `build` gets no source for them.
    """
    started = time.perf_counter()
    n_sources, names = len(inputs), batch_names(inputs) if kind != "project" else []
    inputs = [*inputs, *(file for group in options for file in group.files())]
    locations = [place for place in map(_location_of, inputs) if place is not None]
    identity = {name: value for group in options for name, value in group.identity().items()}
    earlier = existing_store(target.output, locations)

    def identify(executor: Executor) -> tuple[list[Fingerprint], str]:
        prints = [fingerprint(executor, i) if is_location(i) else unique() for i in inputs]
        return prints, result_key(kind, [mark.digest for mark in prints], names, identity)

    known = None
    if earlier is not None and not target.force:  # No cluster is started only to find this out.
        known = identify(Threads(local_budget(Resources(threads=target.resources.threads))))
        if _is_result_of(earlier, known[1]):
            _confirm(target.output)
            return

    shared = target.cache and target.cache.parent
    with connect(target.resources, target.cluster, shared) as executor:
        folders = (local_path(source) for source in inputs[:n_sources] if is_location(source))
        executor.check_visible(*(f for f in folders if f and f.is_dir() and not needs_ingest(f)))
        prints, key = known or identify(executor)
        is_update = target.cache and earlier and earlier.get("provenance", {}).get("updatable")
        replace = target.force or bool(is_update) or _is_unfinished(earlier, key)
        with new_output(target.output, kind, force=replace, inputs=locations) as output:
            executor.check_visible(output.store.path)
            folder = target.cache or output.scratch
            job = Job(executor, folder)
            sources = [Source(i, mark.digest) for i, mark in zip(inputs, prints, strict=True)]
            with steady_inputs(folder, prints), discarding_damage(folder):
                build(job, output, sources[:n_sources])
            output.provenance.update(
                job=key,
                updatable=target.cache is not None,
                inputs=list(map(_describe, inputs, prints)),
                options={k: v for group in options for k, v in group.record().items()},
                resources={"memory": executor.budget.memory, "tasks": executor.budget.slots},
                stages=job.stages,
                seconds=round(time.perf_counter() - started, 3),
            )


def batch_names(inputs: Sequence[Any]) -> list[str]:
    """Files that are joined name their batches, so those names are part of the data."""
    return [Path(source).name for source in inputs] if len(inputs) > 1 else []


def _confirm(output: Location) -> None:
    try:
        read_store(output).verify()
    except DamagedStoreError as error:
        raise InputError(f"{error} To do that, add --force.") from error
    remove_leftovers(output)
    log.info("%s is up to date", shown(output))


def _location_of(source: Any) -> Location | None:
    """Where an input lives, also if it is an open Zarr array or a dataset that xarray opened."""
    if is_location(source):
        return source
    if hasattr(source, "store_path"):
        return name_of(getattr(source.store, "_store", source.store))
    origin = getattr(source, "encoding", {}).get("source")
    return origin if isinstance(origin, str) and origin else None


def _is_result_of(attributes: dict[str, Any] | None, key: str) -> bool:
    return _has_key(attributes, key) and not _is_unfinished(attributes, key)


def _is_unfinished(attributes: dict[str, Any] | None, key: str) -> bool:
    """Whether this same job was stopped while it copied its result to an object store."""
    return attributes is not None and _has_key(attributes, key) and not attributes[MARK]["complete"]


def _has_key(attributes: dict[str, Any] | None, key: str) -> bool:
    return attributes is not None and attributes.get("provenance", {}).get("job") == key


def _describe(source: Any, mark: Fingerprint) -> dict[str, str]:
    if not is_location(source):
        source = source.values if isinstance(source, Data) else source
        return {"source": f"{type(source).__module__.partition('.')[0]}.{type(source).__name__}"}
    return {"source": str(local_path(source) or shown(source)), "fingerprint": mark.digest}
