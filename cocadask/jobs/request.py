"""What a job is asked for, and what that means for a store that is already at its output."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeGuard

from cocadask.options.declare import Options
from cocadask.options.queue import Queue
from cocadask.options.resources import Resources
from cocadask.runtime.connect import local_budget
from cocadask.runtime.executor import Executor, Threads
from cocadask.runtime.fingerprint import Fingerprint, fingerprint, unique
from cocadask.runtime.job import result_key
from cocadask.store.location import Location, name_of
from cocadask.store.output import check_replaceable, existing_store
from cocadask.store.schema import MARK

Fate = Literal["created", "replaced", "kept"]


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


class Identity(NamedTuple):
    prints: list[Fingerprint]  # Of the request's inputs.
    key: str


@dataclass(frozen=True)
class Request:
    """A kind of store, made from some sources, which are locations or Python objects."""

    kind: str
    sources: Sequence[Any]
    options: Sequence[Options]

    @property
    def inputs(self) -> list[Any]:
        """The sources, and then the files that the options name."""
        return [*self.sources, *(file for group in self.options for file in group.files())]

    @property
    def locations(self) -> list[Location]:
        return [place for place in map(_location_of, self.inputs) if place is not None]

    def identify(self, executor: Executor) -> Identity:
        prints = [fingerprint(executor, i) if is_location(i) else unique() for i in self.inputs]
        names = batch_names(self.sources) if self.kind != "project" else []
        chosen = {name: value for group in self.options for name, value in group.identity().items()}
        return Identity(prints, result_key(self.kind, [p.digest for p in prints], names, chosen))


def fate_of_output(request: Request, target: Target) -> tuple[Fate, Identity | None]:
    """What the job will do with its output, and its identity if that had to be found out.

    Refuses an output that may not be written. No cluster is started for this.
    """
    earlier, identity = existing_store(target.output, request.locations), None
    may_replace = target.force
    if earlier is not None and not target.force:
        threads = Resources(threads=target.resources.threads)
        identity = request.identify(Threads(local_budget(threads)))
        provenance = earlier.get("provenance", {})
        is_same_job = provenance.get("job") == identity.key
        if is_same_job and earlier[MARK]["complete"]:
            return "kept", identity
        # The same job is incomplete if it was stopped while copying its result to an object store.
        may_replace = is_same_job or bool(target.cache and provenance.get("updatable"))
    check_replaceable(target.output, may_replace)
    if target.check_report:
        target.check_report()
    return "created" if earlier is None else "replaced", identity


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
