"""Progress travels as log records, so the library holds no state and draws nothing itself."""

import logging

log = logging.getLogger("cocadask")


def report_start(stage: str) -> None:
    log.debug("%s begins", stage, extra={"begins": stage})


def report_progress(label: str, done: int, total: int) -> None:
    log.debug("%s: %d of %d", label, done, total, extra={"progress": (label, done, total)})
