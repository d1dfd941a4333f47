"""Options of the `cluster` section, which starts workers as jobs of a batch system."""

import re
from dataclasses import dataclass
from typing import Any

from cocadask.errors import InputError
from cocadask.options.declare import SWITCH, Kind, Options, choice, integer, option
from cocadask.options.resources import SIZE


def _word(value: Any) -> str:
    """These go into a job script unquoted, where anything else could become a command."""
    if not re.fullmatch(r"[\w@%+=:,./][\w@%+=:,./-]*", str(value)):
        raise ValueError
    return str(value)


def _lines(value: Any) -> tuple[str, ...]:
    lines = (value,) if isinstance(value, str) else tuple(value)
    if not all(isinstance(line, str) and line.isprintable() for line in lines):
        raise ValueError
    return lines


_WORD = Kind("one word, without spaces or shell characters", "WORD", _word)
_LINES = Kind("a list of single lines", "LINE", _lines)


@dataclass(frozen=True, kw_only=True)
class Queue(Options):
    system: str | None = option(
        None, choice("slurm", "pbs", "sge", "lsf", "local"), "'local' runs jobs as subprocesses."
    )
    jobs: int = option(1, integer(1), "Jobs to submit.")
    cores: int = option(1, integer(1), "Cores of each job, which runs one worker on each.")
    memory: int | str | None = option(None, SIZE, "Memory of each job.")
    walltime: str | None = option(None, _WORD, "Time limit of each job, such as 02:00:00.")
    queue: str | None = option(None, _WORD, "Queue or partition.")
    account: str | None = option(None, _WORD, "Account or project to charge.")
    interface: str | None = option(None, _WORD, "Network interface, such as ib0.")
    extra_directives: tuple[str, ...] | None = option(None, _LINES, "Directives to add.")
    skip_directives: tuple[str, ...] | None = option(
        None, _LINES, "Leave out generated directives that contain any of these."
    )
    prologue: tuple[str, ...] | None = option(None, _LINES, "Shell lines to run before the worker.")
    tls: bool = option(True, SWITCH, "Authenticate and encrypt, with a certificate for this run.")

    def check(self) -> None:
        for name in ("system", "memory"):
            if getattr(self, name) is None:
                raise InputError(f"The cluster section needs the key {name!r}. Add it.")

    @classmethod
    def named(cls, name: str) -> str:
        return f"cluster: {name}"
