"""Options that say where a job runs and what it may use. They never change what it estimates."""

import re
from dataclasses import dataclass
from typing import Any

from cocadask.errors import InputError
from cocadask.options.declare import Kind, Options, choice, integer, option, text

MIB = 2**20


def _bytes(value: Any) -> int:
    """Read a size as Dask does: GB is 10^9, and GiB is 2^30. A bare G, as in SLURM, is GiB."""
    match = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?)\s*(?:([kmgt])(i?b?)|b)?", str(value).lower())
    if match is None:
        raise ValueError
    amount, prefix, suffix = match.groups()
    base: int = 1000 if suffix == "b" else 1024
    return int(float(amount) * base ** " kmgt".index(prefix or " "))


SIZE = Kind("a size such as 700MiB or 4GB", "SIZE", _bytes)


def _address(value: Any) -> str:
    match = re.fullmatch(r"(?:([\w.-]*):)?(\d+)", str(value))
    if match is None or int(match[2]) > 65535:
        raise ValueError
    return f"{match[1] or '127.0.0.1'}:{match[2]}"


def format_bytes(size: float) -> str:
    """A size as `--memory` takes it, rounded up.

    >>> format_bytes(700 * MIB), format_bytes(3.21 * 2**30)
    ('700MiB', '3.3GiB')
    """
    if size < 2**30:
        return f"{-(-size // MIB):.0f}MiB"
    return f"{-(-size * 10 // 2**30) / 10:.1f}GiB"


@dataclass(frozen=True, kw_only=True)
class Resources(Options):
    title = "Resources"

    memory: int | str | None = option(
        None,
        SIZE,
        "Bound on the resident memory of the whole job on this machine, or of each worker on "
        "a cluster. [default: what the job was allocated, or half of the machine's]",
    )
    threads: int | None = option(
        None, integer(1), "Threads to use. [default: the CPUs that the job was allocated]"
    )
    workers: int | None = option(
        None, integer(1), "Run on a local distributed cluster of N one-thread workers."
    )
    scheduler: str | None = option(
        None, text("ADDRESS"), "Run on the Dask cluster at this address, or in this scheduler file."
    )
    wait: int = option(600, integer(1), "Seconds without a worker after which the job stops.")
    dashboard: str | None = option(
        None,
        Kind("a port, or a host and a port such as 0.0.0.0:8787", "[HOST:]PORT", _address),
        "Serve Dask's dashboard for --workers or a job queue, by default on loopback.",
    )

    def check(self) -> None:
        given = [name for name in ("threads", "workers", "scheduler") if getattr(self, name)]
        if len(given) > 1:
            raise InputError(
                f"{' and '.join(map(self.named, given))} each say where to run. Give one of them."
            )


@dataclass(frozen=True, kw_only=True)
class Strategy(Options):
    title = "Resources"

    matrix: str = option(
        "auto",
        choice("auto", "stored", "free"),
        "Solve on the stored correlation matrix, or compute its columns from the ranks as needed.",
    )
