"""Progress and logs on standard error: bars on a terminal, and otherwise plain or JSON lines."""

import json
import logging
import os
import sys
import threading
import time
import warnings
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import click

from cocadask.errors import without_secrets

if TYPE_CHECKING:
    from cocadask.jobs.request import Target

log = logging.getLogger("cocadask")

_BAR = 30
_CLEAR_LINE = "\r\033[K"
_SECONDS_BETWEEN_LINES, _LONGEST_SILENCE = 10, 25.0


class _Handler(logging.Handler):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self.as_json, self._run = as_json, os.urandom(8).hex()
        self._bars = sys.stderr.isatty() and not as_json
        self._started = self._last_line = time.monotonic()
        self._doing = ""  # The stage that is running, with its last progress.

    def break_silences(self) -> None:
        """Show that the job is alive, in whatever long step it is. This runs on its own thread."""
        while self in log.handlers:
            if time.monotonic() - self._last_line >= _LONGEST_SILENCE:
                doing = f" ({self._doing})" if self._doing else ""
                seconds = time.monotonic() - self._started
                log.info("Still running after %d s%s", seconds, doing, extra={"is_passing": True})
            time.sleep(_LONGEST_SILENCE / 25)

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if hasattr(record, "begins"):
            self._doing = record.begins
            return
        if "stage" in getattr(record, "record", ()):  # It has ended.
            self._doing = ""
        if hasattr(record, "progress"):
            self._doing = message
            stage, done, total = record.progress
            if self._bars:
                bar = "#" * (_BAR * done // total)
                self._write(f"{stage} [{bar:{_BAR}}] {done:,}/{total:,}", end="")
                return
            if time.monotonic() - self._last_line < _SECONDS_BETWEEN_LINES:
                return
        if self._bars and self._doing and hasattr(record, "is_passing"):
            self._write(message, end="")
            return
        if self.as_json:
            self._write(json.dumps(_as_json(record, message, self._run)))
            return
        if record.levelno >= logging.WARNING:
            message = f"{record.levelname.capitalize()}: {message}"
        if record.exc_info:
            message += "\n" + logging.Formatter().formatException(record.exc_info)
        self._write(message)

    def _write(self, text: str, end: str = "\n") -> None:
        self._last_line = time.monotonic()
        start = _CLEAR_LINE if self._bars else ""
        with suppress(OSError):  # A closed pipe or a full log disk must not end a long job.
            print(start + without_secrets(text), end=end, file=sys.stderr, flush=True)


def _as_json(record: logging.LogRecord, message: str, run: str) -> dict[str, Any]:
    entry = {
        "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
        "level": record.levelname.lower(),
        "run_id": run,
        "message": message,
        **getattr(record, "record", {}),
    }
    if record.exc_info:
        entry["traceback"] = logging.Formatter().formatException(record.exc_info)
    return entry


def configure(arguments: list[str]) -> None:
    """Send this process's logs and warnings to standard error.

    The format is looked up before the arguments are parsed, so that a mistake in them has it too.
    """
    words = [word for argument in arguments for word in argument.split("=", 1)]
    formats = [value for flag, value in pairwise(words) if flag == "--log-format"]
    log.handlers[:] = [handler := _Handler(as_json=formats[-1:] == ["json"])]
    threading.Thread(target=handler.break_silences, daemon=True).start()
    log.setLevel(logging.DEBUG)
    log.propagate = False
    # What matters of other libraries' logs arrives as an error.
    logging.root.handlers[:] = [logging.NullHandler()]
    warnings.showwarning = lambda message, *where, **more: log.warning("%s", message)


def close(exit_code: int, reason: str, message: str = "") -> None:
    """Write the last line of a run. A plain log has one only if there is something to say."""
    outcome = "success" if exit_code == 0 else "stopped" if exit_code > 128 else "failure"
    record = {"outcome": outcome, "reason": reason, "exit_code": exit_code}
    if message or any(isinstance(h, _Handler) and h.as_json for h in log.handlers):
        log.log(
            logging.ERROR if message else logging.INFO,
            "%s",
            message or ("Done." if exit_code == 0 else "Ended."),
            exc_info=reason == "internal_error",
            extra={"record": record},
        )
    log.handlers[:] = [logging.NullHandler()]  # Tasks that are still running must not follow it.


def silence_dask(target: "Target") -> None:
    """`distributed` would write its own lines, in its own format, to standard error."""
    if not (target.cluster or target.resources.workers or target.resources.scheduler):
        return
    import dask.config

    if not dask.config.get("logging", None):
        dask.config.set({"logging": {"distributed": "critical", "distributed.client": "critical"}})


log_format = click.option(
    "--log-format",
    type=click.Choice(["plain", "json"]),
    expose_value=False,
    help="Log plain text, or one JSON object a line. [default: plain]",
)
