"""A config's job, whose stages outlive it, so that a change redoes only what follows from it."""

from collections.abc import Callable

from cocadask.analysis.options import Analysis
from cocadask.jobs.config import Config
from cocadask.jobs.request import Request, Target
from cocadask.jobs.studies import OfStudies
from cocadask.jobs.workflow import Workflow
from cocadask.store import folders
from cocadask.store.output import own_folder
from cocadask.store.ownership import existing_store, protect_input
from cocadask.store.reader import read_store
from cocadask.workflow.fit import FIT_TO_REPORT


def workflow_of(config: Config) -> Workflow[Analysis]:
    if config.studies:
        return OfStudies(FIT_TO_REPORT.kind, FIT_TO_REPORT.fill, studies=config.studies)
    return FIT_TO_REPORT


def target_of(config: Config, force: bool, check_report: Callable[[], None]) -> Target:
    result, stages = config.output / "result.zarr", config.output / "work" / "stages"
    return Target(result, config.resources, force, stages, config.cluster, check_report)


def run_config(
    config: Config, request: Request, target: Target, present: Callable[[bool], None]
) -> None:
    """Bring the result up to date, and call present(is_stale) for what is made from it."""
    assert target.cache is not None
    existing_store(target.output, request.locations)
    for source in request.locations:
        protect_input(source, target.cache)
    work = target.cache.parent
    with own_folder(work):
        for certificate in work.glob("tls-*"):  # A killed job leaves its own behind.
            folders.remove(certificate)
        forced = work / "forced"  # So that a forced run which was stopped can be continued.
        if target.force and not forced.exists():
            request.status_at(target)
            folders.remove(target.cache)  # Only now that the job is known not to be refused there.
            forced.touch()
        workflow_of(config).fulfil(request, target, config.analysis)
        forced.unlink(missing_ok=True)

        provenance = read_store(target.output).provenance
        note = config.output / ".cocadask-presented"  # Not in `work`, which users may delete.
        parts = provenance["job"], provenance["created"], *provenance.get("labels", ())
        version = " ".join(parts).encode()
        is_stale = not note.exists() or note.read_bytes() != version
        present(is_stale)
        if is_stale:
            used = {record["stage"] for record in provenance["stages"]}
            for stage in list(target.cache.glob("*")):
                if stage.name not in used:
                    folders.remove(stage)
            folders.write_atomically(note, version, sync=True)
