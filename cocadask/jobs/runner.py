"""What every job that writes a store does around its stages."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from cocadask.data import Data
from cocadask.errors import DamagedStoreError, InputError
from cocadask.jobs.request import Request, Target, fate_of_output, is_location
from cocadask.options.declare import Options
from cocadask.readers.formats.recognise import needs_ingest
from cocadask.runtime.connect import connect
from cocadask.runtime.fingerprint import Fingerprint, steady_inputs
from cocadask.runtime.job import Job
from cocadask.store.location import Location, local_path, shown
from cocadask.store.output import Output, discarding_damage, new_output, remove_leftovers
from cocadask.store.reader import read_store

log = logging.getLogger("cocadask")


@dataclass(frozen=True)
class Source:
    """An input, which is a location or a Python object, and a key to its content."""

    value: Any
    key: str


Build = Callable[[Job, Output, list[Source]], None]


def produce(
    kind: str, target: Target, sources: Sequence[Any], options: Sequence[Options], build: Build
) -> None:
    """Have `build` fill a store, unless the output is already the result of the same job."""
    started = time.perf_counter()
    request = Request(kind, sources, options)
    fate, identity = fate_of_output(request, target)
    if fate == "kept":
        _confirm(target.output)
        return

    shared = target.cache and target.cache.parent
    with connect(target.resources, target.cluster, shared) as executor:
        folders = (local_path(source) for source in sources if is_location(source))
        executor.check_visible(*(f for f in folders if f and f.is_dir() and not needs_ingest(f)))
        prints, key = identity or request.identify(executor)
        with new_output(target.output, kind, force=target.force or fate == "replaced") as output:
            executor.check_visible(output.store.path)
            folder = target.cache or output.scratch
            job = Job(executor, folder)
            keyed = [Source(source, prints[i].digest) for i, source in enumerate(sources)]
            with steady_inputs(folder, prints), discarding_damage(folder):
                build(job, output, keyed)
            output.provenance.update(
                job=key,
                updatable=target.cache is not None,
                inputs=list(map(_describe, request.inputs, prints)),
                options={k: v for group in options for k, v in group.record().items()},
                resources={"memory": executor.budget.memory, "tasks": executor.budget.slots},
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
