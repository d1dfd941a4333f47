"""What every job does around its stages."""

import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cocadask.data import Data, Matrix
from cocadask.errors import DamagedStoreError, InputError
from cocadask.jobs.request import Request, Target, is_location
from cocadask.options.resources import Resources
from cocadask.planning import costs
from cocadask.planning.budget import MemoryShortageError
from cocadask.readers.listing import needs_ingest
from cocadask.runtime.connect import connect
from cocadask.runtime.dask_settings import dask_setting
from cocadask.runtime.executor import Executor
from cocadask.runtime.fingerprint import Fingerprint, steady_inputs
from cocadask.runtime.job import Job
from cocadask.stages.columns import shape_of
from cocadask.store.location import Location, local_path, shown
from cocadask.store.output import Output, discarding_damage, new_output, remove_leftovers
from cocadask.store.provenance import describe_run
from cocadask.store.reader import read_store
from cocadask.store.writer import DatasetWriter

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger("cocadask")


@dataclass(frozen=True)
class Source:
    """An input, which is a location or a Python object, and a key to its content."""

    value: Any
    key: str


class TooManyLabelsError(Exception):
    """The labels of a matrix were not built, so its job can be planned only without them."""

    def __init__(self, values: Matrix, shortage: MemoryShortageError) -> None:
        super().__init__(values, shortage)
        self.values, self.shortage = values, shortage


Build = Callable[[Job, Output, list[Source]], None]


def write_store(request: Request, target: Target, build: Build) -> None:
    """Have `build` fill a store, unless the output is already the result of the same job."""
    started, request = time.perf_counter(), replace(request, is_stored=True)
    status = request.status_at(target)
    if status == "up to date":
        _confirm(target.output)
        return
    shared, force = target.cache and target.cache.parent, target.force or status == "outdated"
    with connect(target.resources, target.cluster, shared) as executor:
        _check_inputs(request, executor)
        with (
            new_output(target.output, request.kind, force=force) as output,
            _within_reach(executor, request, output.scratch.parent) as work,
        ):
            job = Job(executor, target.cache or work / output.scratch.name, hold=output.hold)
            _build(request, build, job, output, started)
            output.provenance["updatable"] = target.cache is not None
            if type(work) is not type(output.scratch):  # A relayed path equals the plain one.
                output.provenance["hidden_from_workers"] = True


def compute_dataset(request: Request, resources: Resources, build: Build) -> "xr.Dataset":
    """Have `build` fill a Dataset in memory. Any work files are temporary."""
    writer = DatasetWriter(request.kind)
    provenance = build_in_memory(request, resources, build, writer)
    return writer.finish({**describe_run(), **provenance, "updatable": False})


def build_in_memory(
    request: Request,
    resources: Resources,
    build: Build,
    writer: DatasetWriter,
    parent: Path | None = None,
) -> dict[str, Any]:
    """Returns the run record. Work files go to a temporary folder, in `parent` if that is given."""
    started = time.perf_counter()
    with connect(resources) as executor, temporary_folder(parent) as folder:
        _check_inputs(request, executor)
        output = Output(writer, folder)
        with _within_reach(executor, request, folder) as work:
            _build(request, build, Job(executor, work), output, started)
    return output.provenance


@contextmanager
def _within_reach(executor: Executor, request: Request, folder: Path) -> Iterator[Path]:
    """The work folder for tasks. They must see it themselves, unless the input is from Python."""
    if any(map(is_location, request.sources)):
        executor.check_visible(folder)
        yield folder
    else:
        with executor.sharing(folder) as shared:
            yield shared


@contextmanager
def temporary_folder(parent: Path | None = None) -> Iterator[Path]:
    parent = parent or dask_setting("temporary-directory")
    with tempfile.TemporaryDirectory(prefix="cocadask-", dir=parent) as folder:
        yield Path(folder).resolve()


def admit_labels(job: Job, values: Matrix) -> None:
    """Refuse a matrix whose labels alone exceed the memory bound, before they are built."""
    budget, cost = job.executor.budget, costs.lay_out(shape_of(values))
    if budget.shared and cost.kept > budget.task * budget.slots:
        try:
            cost.fit(budget)
        except MemoryShortageError as shortage:
            raise TooManyLabelsError(values, shortage) from None


def _check_inputs(request: Request, executor: Executor) -> None:
    """Refuse inputs that are absent, or that workers cannot see, before anything is written."""
    folders = (local_path(source) for source in request.sources if is_location(source))
    executor.check_visible(*(f for f in folders if f and f.is_dir() and not needs_ingest(f)))
    request.fingerprints(executor)


def _build(request: Request, build: Build, job: Job, output: Output, started: float) -> None:
    executor, folder = job.executor, job.folder
    assert folder is not None
    prints = request.fingerprints(executor)
    sources = [Source(source, prints[i].key) for i, source in enumerate(request.sources)]
    output.provenance["options"] = {k: v for o in request.options for k, v in o.record().items()}
    with steady_inputs(folder, prints), discarding_damage(folder):
        build(job, output, sources)
    output.provenance.update(
        job=request.key(executor),
        labels=request.label_keys(executor),
        path_names=request.path_names,
        inputs=list(map(_describe, request.inputs, prints)),
        resources={"memory": executor.budget.memory, "tasks": executor.budget.slots},
        workers=executor.describe_workers(),
        stages=job.stages,
        seconds=round(time.perf_counter() - started, 3),
    )


def _confirm(output: Location) -> None:
    try:
        read_store(output).verify()
    except DamagedStoreError as error:
        raise InputError(f"{error} To do that, add --force.") from error
    remove_leftovers(output)
    log.info("%s is up to date", shown(output))


def _describe(source: Any, mark: Fingerprint) -> dict[str, str]:
    if not is_location(source):
        source = source.values if isinstance(source, Data) else source
        return {"source": f"{type(source).__module__.partition('.')[0]}.{type(source).__name__}"}
    return {"source": str(local_path(source) or shown(source)), "fingerprint": mark.digest}
