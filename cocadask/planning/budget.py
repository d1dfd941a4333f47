"""How much memory each task, and the client, may use."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from cocadask.errors import InputError
from cocadask.options.resources import MIB, format_bytes

# What a Python process holds before any data: libraries, BLAS buffers and allocator slack.
PROCESS = 128 * MIB

# What the libraries that read files and draw the report add to that.
FORMAT_LIBRARIES = 96 * MIB


class MemoryShortageError(InputError):
    reason = "too_little_memory"

    def __init__(
        self,
        budget: "Budget",
        needed: int,
        shares: Mapping[str, int] | None = None,  # What the memory is needed for.
        advice: str = "",
    ) -> None:
        super().__init__(budget, needed, shares, advice)
        self.budget, self.needed, self.shares, self.advice = budget, needed, shares, advice

    def __str__(self) -> str:
        whom = "in all" if self.budget.shared else "for each worker"
        cause = f" {largest_shares(self.shares)}" if self.shares else ""
        return (
            f"This job does not fit in {format_bytes(self.budget.memory)} of memory {whom}.{cause} "
            f"Give it at least --memory {format_bytes(self.needed)}.{self.advice}"
        )


def largest_shares(shares: Mapping[str, int]) -> str:
    """A sentence on what takes three quarters of some bytes.

    >>> largest_shares({"a": 2 * MIB, "b": MIB, "c": 6 * MIB})
    'Most is for c (6MiB) and a (2MiB).'
    """
    named, left = [], 0.75 * sum(shares.values())
    for name in sorted(shares, key=lambda name: -shares[name]):
        named.append(f"{name} ({format_bytes(shares[name])})")
        if (left := left - shares[name]) <= 0:
            break
    last = named.pop()
    return f"Most is for {', '.join(named)} and {last}." if named else f"Most is for {last}."


@dataclass(frozen=True)
class Budget:
    """A bound on memory, and who shares it.

    With threads, the client and every task share `memory`. On a local cluster, so do the worker
    processes. On any other cluster, each worker has `memory` for its own `threads`.
    """

    memory: int
    threads: int  # In each process that runs tasks.
    processes: int = 0  # Workers; 0 when tasks run in the client's threads.
    shared: bool = True  # Whether `memory` covers the client and all workers together.
    reserved: int = 0  # Held by the client throughout.
    libraries: int = 0  # Likewise, beyond what any process holds.

    @property
    def slots(self) -> int:
        """Tasks that run at once."""
        return self.threads * max(1, self.processes)

    @property
    def task(self) -> int:
        """Bytes for each running task, including its share of any blocks kept in memory."""
        if not self.shared:
            # Dask makes a worker spill from 0.6 of its limit and pause from 0.8.
            return (int(0.7 * self.memory) - PROCESS) // self.threads
        fixed = PROCESS * (1 + self.processes) + self.reserved + self.libraries
        return (self.memory - fixed) // self.slots

    def of_one_task(self, held: int) -> "Budget":
        """The budget of a job that runs inside one task, and holds some bytes throughout."""
        return Budget(PROCESS + self.task, threads=1, reserved=held)

    def fitted(self, task: int, client: int = 0) -> "Budget":
        """This budget with room for a task and for the client, on fewer threads if need be."""
        budget = replace(self, reserved=client)
        while budget.task < task and budget.threads > 1 and not budget.processes:
            budget = replace(budget, threads=budget.threads - 1)
        if budget.task >= task:
            return budget
        shortfall = task - budget.task
        extra = shortfall * budget.slots if budget.shared else shortfall * budget.threads / 0.7
        raise MemoryShortageError(self, self.memory + int(extra) + MIB)
