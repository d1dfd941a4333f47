"""A config's job, whose stages outlive it, so that a change redoes only what follows from it."""

from collections.abc import Callable

from cocadask.analysis.options import Analysis
from cocadask.analysis.partners import Compared
from cocadask.errors import InputError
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


def _earlier(target: Target) -> Compared | None:
    try:
        return Compared.of(read_store(target.output, "fit"))
    except InputError:  # It is absent or damaged, and must not keep the job from replacing it.
        return None


def run_config(
    config: Config,
    request: Request,
    target: Target,
    present: Callable[[bool], None],
    compare: Callable[[Compared | None], None],
) -> None:
    """Bring the result up to date, and call present(is_stale) for what is made from it.

    Once there is a new result, `compare` gets the one that it replaced, if there was any.
    """
    assert target.cache is not None
    existing_store(target.output, request.locations)
    for source in request.locations:
        protect_input(source, target.cache)
    work = target.cache.parent
    with own_folder(work):
        for certificate in work.glob("tls-*"):  # A killed job leaves its own behind.
            folders.remove(certificate)
        forced = work / "forced"  # So that a forced run which was stopped can be continued.
        status = request.status_at(target)
        if target.force and not forced.exists():
            folders.remove(target.cache)  # Only now that the job is known not to be refused there.
            forced.touch()
        earlier = None if status == "up to date" else _earlier(target)
        workflow_of(config).fulfil(request, target, config.analysis)
        forced.unlink(missing_ok=True)
        if status != "up to date":
            compare(earlier)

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
