"""What a job is asked for: its inputs and options, and where it writes."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeGuard

from cocadask.options.declare import Options
from cocadask.options.queue import Queue
from cocadask.options.resources import Resources
from cocadask.runtime.connect import local_budget
from cocadask.runtime.executor import Executor, Threads
from cocadask.runtime.fingerprint import Fingerprint, fingerprint, unique
from cocadask.runtime.job import result_key
from cocadask.store.location import Location, name_of
from cocadask.store.ownership import Status, output_status


@dataclass(frozen=True)
class Target:
    """Where a job writes, and on what it runs."""

    output: Location
    resources: Resources = field(default_factory=Resources)
    force: bool = False
    # A folder in which stages outlive the job, whose result a later such job then replaces.
    cache: Path | None = None
    cluster: Queue | None = None
    # If a report and tables follow the job: refuses, before the work, a place that is not free.
    check_report: Callable[[], None] | None = None


@dataclass
class Request:
    """A kind of store, made from some sources, which are locations or Python objects."""

    kind: str
    sources: Sequence[Any]
    options: Sequence[Options]
    _prints: list[Fingerprint] | None = None

    @property
    def inputs(self) -> list[Any]:
        """The sources, and then the files that the options name."""
        return [*self.sources, *(file for group in self.options for file in group.files())]

    @property
    def locations(self) -> list[Location]:
        return [place for place in map(_location_of, self.inputs) if place is not None]

    def fingerprints(self, executor: Executor) -> list[Fingerprint]:
        """Of the inputs, which are hashed only once."""
        if self._prints is None:
            self._prints = [
                fingerprint(executor, i) if is_location(i) else unique() for i in self.inputs
            ]
        return self._prints

    def key(self, executor: Executor) -> str:
        """A key to all that determines the result."""
        digests = [mark.digest for mark in self.fingerprints(executor)]
        names = batch_names(self.sources) if self.kind != "project" else []
        chosen = {name: value for group in self.options for name, value in group.identity().items()}
        return result_key(self.kind, digests, names, chosen)

    def status_at(self, target: Target) -> Status:
        """Refuses an output that may not be written. No cluster is started for this."""
        threads = Threads(local_budget(Resources(threads=target.resources.threads)))
        key, updates = partial(self.key, threads), target.cache is not None
        status = output_status(
            target.output, self.locations, key, force=target.force, updates=updates
        )
        if status != "up to date" and target.check_report:
            target.check_report()
        return status


def is_location(source: object) -> TypeGuard[Location]:
    return isinstance(source, str | os.PathLike)


def batch_names(inputs: Sequence[Any]) -> list[str]:
    """Files that are joined name their batches, so those names are part of the data."""
    return [Path(source).name for source in inputs] if len(inputs) > 1 else []


def _location_of(source: Any) -> Location | None:
    """Where an input lives, also if it is an open Zarr array or a dataset that xarray opened."""
    if is_location(source):
        return source
    if hasattr(source, "store_path"):
        return name_of(getattr(source.store, "_store", source.store))
    origin = getattr(source, "encoding", {}).get("source")
    return origin if isinstance(origin, str) and origin else None
