"""What a job is asked for: its inputs and options, and where it writes."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeGuard

from cocadask.data import Axis, label_texts
from cocadask.errors import InputError
from cocadask.options.declare import Options
from cocadask.options.queue import Queue
from cocadask.options.reading import Reading
from cocadask.options.resources import Resources
from cocadask.readers.arrays import zarr_objects, zarr_store
from cocadask.readers.listing import input_files, needs_ingest
from cocadask.runtime.connect import local_budget
from cocadask.runtime.executor import Executor, Threads
from cocadask.runtime.fingerprint import Fingerprint, fingerprint, unique
from cocadask.runtime.job import result_key
from cocadask.runtime.object_keys import object_fingerprint
from cocadask.store.location import Location
from cocadask.store.ownership import Relation, Status, output_status
from cocadask.store.reader import read_store
from cocadask.store.schema import stored_name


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
    is_stored: bool = False  # Only then is a Python object worth hashing.
    parts: Sequence[Any] = ()  # If the sources are not simply joined: JSON values that say how.
    _prints: list[Fingerprint] | None = None

    @property
    def inputs(self) -> list[Any]:
        """The sources, and then the files that the options name."""
        return [*self.sources, *(file for group in self.options for file in group.files())]

    @property
    def locations(self) -> list[Location]:
        return [place for source in self.inputs for place in _locations_of(source)]

    def fingerprints(self, executor: Executor) -> list[Fingerprint]:
        """Of the inputs, which are hashed only once."""
        if self._prints is None:
            self._prints = [self._fingerprint(executor, source) for source in self.inputs]
        return self._prints

    def _fingerprint(self, executor: Executor, source: Any) -> Fingerprint:
        if is_location(source):
            return fingerprint(executor, source)
        return object_fingerprint(executor, source) if self.is_stored else unique()

    def key(self, executor: Executor) -> str:
        """With `label_keys`, a key to all that determines the result."""
        return self._key([mark.digest for mark in self.fingerprints(executor)])

    def label_keys(self, executor: Executor) -> list[str]:
        """For labels that lie outside their input. In `key`, they would change released keys."""
        return [mark.label_digest for mark in self.fingerprints(executor) if mark.labels]

    @cached_property
    def path_names(self) -> dict[str, list[str]]:
        if self.parts:
            return {}
        return path_names(self.sources[1:] if self.kind == "project" else self.sources)

    def _key(self, digests: list[str]) -> str:
        names = self.parts or (_batch_names(self.sources) if self.kind != "project" else [])
        chosen = {name: value for group in self.options for name, value in group.identity().items()}
        return result_key(self.kind, digests, names, chosen)

    def status_at(self, target: Target) -> Status:
        """Refuses an output that may not be written. No cluster is started for this."""
        threads = Threads(local_budget(Resources(threads=target.resources.threads)))
        relation, updates = (
            partial(self._relation, threads, target.output),
            target.cache is not None,
        )
        status = output_status(
            target.output, self.locations, relation, force=target.force, updates=updates
        )
        if status != "up to date" and target.check_report:
            target.check_report()
        return status

    def _relation(
        self, executor: Executor, output: Location, provenance: dict[str, Any]
    ) -> Relation:
        prints = self.fingerprints(executor)
        if not all(mark.is_known for mark in prints):
            return "unknown"
        earlier_key = self._key([mark.digest_with_clutter or mark.digest for mark in prints])
        if provenance.get("job") not in (self.key(executor), earlier_key):
            return "other"
        if self._is_renamed(output, provenance.get("path_names", {})):
            return "other"
        if "labels" in provenance:
            return "same" if provenance["labels"] == self.label_keys(executor) else "other"
        # Release 1.0.0 kept no key to labels from outside the input, so the labels themselves tell.
        labelled = [source for source, mark in zip(self.inputs, prints, strict=True) if mark.labels]
        return "same" if all(self._has_labels(output, s) for s in labelled) else "superseded"

    def _is_renamed(self, output: Location, earlier: dict[str, list[str]]) -> bool:
        """Inputs may move, unless the stored samples or batches are named after their old paths."""
        now = self.path_names
        changed = {key: set(names) for key, names in earlier.items() if names != now.get(key)}
        if not changed or "sample" not in (store := read_store(output)).arrays:
            return False
        samples = store.read_axis("sample")
        stored = {**samples.annotations, "sample": samples.names}
        return any(key in stored and set(stored[key]) <= old for key, old in changed.items())

    def _has_labels(self, output: Location, source: Location) -> bool:
        samples_in = next((o.samples_in for o in self.options if isinstance(o, Reading)), None)
        try:
            store = read_store(output)
            with warnings.catch_warnings(action="ignore"):  # The job gives them, if it has to run.
                data = zarr_store.read(source, samples_in)
        except InputError:
            return False
        axes = {"sample": data.samples, "feature": data.features}
        return all(_is_among(store.read_axis(d), axes[d]) for d in axes if d in store.arrays)


def _is_among(stored: Axis, given: Axis) -> bool:
    """Whether some of the given entries, in their order, bear exactly the stored labels."""
    keys = [key for key in given.annotations if stored_name(key) in stored.annotations]
    ours = [stored.names, *(stored.annotations[stored_name(key)] for key in keys)]
    theirs = [given.names, *(given.annotations[key] for key in keys)]
    remaining = zip(*map(label_texts, theirs), strict=True)
    return all(entry in remaining for entry in zip(*map(label_texts, ours), strict=True))


def is_location(source: object) -> TypeGuard[Location]:
    return isinstance(source, str | os.PathLike)


def are_files(inputs: Sequence[object]) -> bool:
    return len(inputs) > 1 or (is_location(inputs[0]) and needs_ingest(inputs[0]))


def path_names(inputs: Sequence[Any]) -> dict[str, list[str]]:
    """The names that files would give to samples or batches, some of which are their folders'."""
    if not inputs or not are_files(inputs):
        return {}
    from cocadask.readers.file_names import batch_labels, sample_names

    names = [file.name for file in input_files(inputs, None)]
    return {"sample": sample_names(names), "batch": batch_labels(names)}


def _batch_names(inputs: Sequence[Any]) -> list[str]:
    """Files that are joined name their batches, so those names are part of the data."""
    return [Path(source).name for source in inputs] if len(inputs) > 1 else []


def _locations_of(source: Any) -> Sequence[Location]:
    """Where an input lives, also if it is an object that reads from a store."""
    return [source] if is_location(source) else zarr_objects.locations(source)
