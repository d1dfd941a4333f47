"""A config's studies as one input. Each is read and prepared in a stage of its own.

That stage's key is of the study's own files and options. So `run` keeps it for as long as those
stay the same, whatever happens to the other studies.
"""

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cocadask.analysis.options import Analysis
from cocadask.data import Axis, Data
from cocadask.errors import DamagedStoreError, InputError, counted, warn
from cocadask.jobs.inputs import annotated, open_input, outline_input
from cocadask.jobs.request import Request, path_names
from cocadask.jobs.runner import Source
from cocadask.jobs.workflow import Workflow
from cocadask.options.declare import Options
from cocadask.options.reading import Reading
from cocadask.planning import sizes
from cocadask.planning.budget import MemoryShortageError
from cocadask.planning.costs import Cost, StageCost
from cocadask.prepare import compendium
from cocadask.prepare.compendium import Layout, Part
from cocadask.prepare.counts.depth import depth_range
from cocadask.prepare.pipeline import Preparation
from cocadask.prepare.step import Step
from cocadask.readers.annotations import stacked_annotations
from cocadask.readers.outline import Unread
from cocadask.runtime.job import Job, Record, Stage, digest, result_key
from cocadask.solvers.panels import spans
from cocadask.stages.columns import by_columns, copy_features
from cocadask.store import folders
from cocadask.store.chunks import ChunkedArray
from cocadask.store.reader import read_store
from cocadask.store.schema import stored_name
from cocadask.store.writer import StoreWriter

_ROWS = 128  # Of a prepared study's chunks, which are stacked a band of samples at a time.
_MOST_FAULTS = 10


@dataclass(frozen=True)
class Study:
    name: str
    inputs: Sequence[str]
    reading: Reading
    preparation: Sequence[Step]

    @property
    def files(self) -> list[str]:
        return [*self.inputs, *(file for section in self._sections for file in section.files())]

    def identity(self) -> list[Any]:
        """With the content of its files, all that determines the prepared study."""
        chosen = {k: v for section in self._sections for k, v in section.identity().items()}
        roles = [k for s in self._sections for k, v in s.record().items() if v in s.files()]
        return [len(self.inputs), path_names(self.inputs), chosen, roles]

    @property
    def _sections(self) -> list[Options]:
        return [self.reading, *self.preparation]


@dataclass(frozen=True)
class OfStudies(Workflow[Analysis]):
    """A workflow whose input is some studies, stacked."""

    studies: Sequence[Study] = ()

    def request(self, inputs: Sequence[Any], settings: Analysis) -> Request:
        files = [file for study in self.studies for file in study.files]
        parts = [(study.name, study.identity()) for study in self.studies]
        return Request(self.kind, files, self.options(settings), parts=parts)

    def open(self, job: Job, sources: Sequence[Source], settings: Analysis) -> tuple[Data, str]:
        known, faults = {source.value: source for source in sources}, dict[str, str]()
        parts, records, keys = [], [], []
        for study in self.studies:
            with _noting(study, faults):
                part, record, key = _prepared(job, study, known)
                parts.append(part)
                records.append(record)
                keys.append((study.name, key))
        layout, coverage = _laid_out(parts, faults, settings), settings.grouping.min_coverage
        values = compendium.stack_values(job, parts, layout, key := digest(keys, coverage))
        compendium.warn_of_shared_samples(parts, values)
        data = Data(values, compendium.stack_samples(parts), layout.features, studies=records)
        return _annotated(data, settings.reading), key

    def outline(self, job: Job, inputs: Sequence[str], settings: Analysis) -> tuple[Data, Cost]:
        parts, faults, costs = [], dict[str, str](), Cost()
        platforms: dict[str, Axis] = {}
        for study in self.studies:
            with _noting(study, faults):
                data, reading = outline_input(job, study.inputs, study.reading)
                preparation = Preparation.of(data, study.preparation, job.executor.budget)
                platforms.setdefault(key := _platform(preparation.features), preparation.features)
                parts.append(
                    Part(
                        study.name,
                        _unread(preparation.shape),
                        data.samples,
                        partial(platforms.__getitem__, key),
                        key,
                    )
                )
                costs += reading + preparation.cost
        features, samples = (
            _laid_out(parts, faults, settings).features,
            compendium.stack_samples(parts),
        )
        shape = sizes.Shape(len(samples), len(features), compendium.stacked_dtype(parts).itemsize)
        memory = max((stage.task_bytes for stage in costs.stages(job.executor.budget)), default=0)
        stage = StageCost("studies", len(parts), memory, sum(p.values.disk_bytes for p in parts))
        data = _annotated(Data(_unread(shape), samples, features), settings.reading)
        return data, Cost(lambda _: [stage]) + compendium.stacking_cost(shape)


def _annotated(data: Data, reading: Reading) -> Data:
    """With the one sample table for all studies, whose own `study` must not replace theirs."""
    if not reading.sample_table:
        return data
    names, others = data.samples.names, dict(data.samples.annotations)
    labels, homes = others.pop("study"), dict[str, str]()
    for name, label in zip(names.tolist(), labels.tolist(), strict=True):
        if homes.setdefault(name, label) != label:
            raise InputError(
                f"Both {homes[name]!r} and {label!r} have a sample {name!r}, so one table cannot "
                "describe them. Give each entry of 'studies' its own 'sample_table'."
            )
    samples = annotated(replace(data, samples=Axis(names, others)), reading).samples
    return replace(data, samples=Axis(names, stacked_annotations([samples], {"study": labels})))


@contextmanager
def _noting(study: Study, faults: dict[str, str]) -> Iterator[None]:
    """Go on to the next study, so that one message can name all that are unusable."""
    try:
        yield
    except (DamagedStoreError, MemoryShortageError):
        raise
    except InputError as error:
        faults[study.name] = str(error)


def _laid_out(parts: Sequence[Part], faults: Mapping[str, str], analysis: Analysis) -> Layout:
    layout = compendium.lay_out(parts, analysis.grouping.min_coverage) if parts else None
    if layout and not faults and not layout.faults:
        return layout
    causes = [
        f"{name!r}: {fault}"
        for name, fault in {**faults, **(layout.faults if layout else {})}.items()
    ]
    more = [f"And {len(causes) - _MOST_FAULTS:,} more."] if len(causes) > _MOST_FAULTS else []
    lead = (
        f"{counted(len(causes), 'study')} cannot be used, so nothing was replaced. Mend or remove "
        "each; the other studies need not be read again."
    )
    raise InputError("\n".join([lead, *causes[:_MOST_FAULTS], *more]))


def _prepared(
    job: Job, study: Study, known: Mapping[str, Source]
) -> tuple[Part, dict[str, Any], str]:
    """The study, what the provenance says of it, and a key to both."""
    name = f"study-{stored_name(study.name)}-{result_key(study.name)[:6]}"
    keys = [known[file].key for file in study.files]
    with job.stage(name, keys, study.identity()) as stage:
        sources = [known[file] for file in study.inputs]
        found = json.loads(str(stage.once(partial(_prepare, stage, study, sources))["json"]))
    assert stage.folder is not None
    for entry in folders.entries(stage.folder):  # What led up to it is no longer needed.
        if entry.is_dir() and entry.name != "data.zarr":
            folders.remove(entry)
    for message in found["warnings"]:
        warn(f"Study {study.name!r}: {message}")
    store = read_store(str(stage.folder / "data.zarr"))
    values = ChunkedArray.of(store.arrays["expression"], stage.folder / "data.zarr" / "expression")
    features = partial(store.read_axis, "feature")
    part = Part(study.name, values, store.read_axis("sample"), features, found["platform"])
    return part, {"name": study.name, **found["record"]}, stage.key


def _prepare(stage: Stage, study: Study, sources: Sequence[Source]) -> Record:
    job = stage.subjob()
    assert job.folder is not None
    threads = job.executor.budget.threads
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        data, key = open_input(job, sources, study.reading)
        preparation = Preparation.of(data, study.preparation, job.executor.budget)
        prepared = preparation.run(job, key)
    columns = by_columns(job, prepared.data.values, prepared.key)
    record = {"preparation": prepared.record, "is_counts": preparation.normalises}
    if not preparation.normalises and (ratio := depth_range(job.executor, prepared.raw or columns)):
        record["unequal_depth"] = ratio

    folders.remove(path := job.folder / "data.zarr")
    writer, shape = StoreWriter(path, "data"), (columns.n_samples, columns.n_features)
    dtype, chunks = (
        np.result_type(columns.values.dtype, np.float32),
        (min(_ROWS, shape[0]), columns.width),
    )
    array = ChunkedArray.create(path / "expression", shape, dtype, chunks, compress=True)
    job.executor.map(partial(copy_features, columns, array), spans(shape[1], columns.width))
    writer.declare("expression", array)
    writer.write_axis("sample", data.samples)
    writer.write_axis("feature", prepared.data.features)
    writer.finish({})
    job.executor.budget = replace(job.executor.budget, threads=threads)  # The next may be smaller.
    messages = list(dict.fromkeys(str(warning.message) for warning in caught))
    found = {"record": record, "platform": _platform(prepared.data.features), "warnings": messages}
    return {"json": np.array(json.dumps(found))}


def _platform(features: Axis) -> str:
    return result_key(features.names, dict(features.annotations))


def _unread(shape: sizes.Shape) -> Unread:
    n, d, size = shape.n_samples, shape.n_features, max(shape.itemsize, 4)
    return Unread((n, d), np.dtype(f"f{size}"), None, None, n * d * size)
