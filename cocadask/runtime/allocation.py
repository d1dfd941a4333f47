"""The CPUs and the memory that this job was given, which may be far less than the machine has."""

import os
import re
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import dask.config
import psutil
from dask.system import cpu_count

# Set by SLURM, PBS Pro, Torque, SGE and LSF.
_CPU_VARIABLES = ("SLURM_CPUS_PER_TASK", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")


def allocated_cpus() -> int:
    """The least of CPU affinity, cgroup quota, batch scheduler and Dask's `num_workers`."""
    limits = [cpu_count(), dask.config.get("num_workers", None), *map(_number, _CPU_VARIABLES)]
    if not _number("SLURM_CPUS_PER_TASK"):
        limits.append(_number("SLURM_CPUS_ON_NODE"))
    return min(int(limit) for limit in limits if limit)


def allocated_memory(root: Path = Path("/")) -> int:
    """Bytes that a cgroup or SLURM allows; without either, half of the machine's."""
    physical = int(psutil.virtual_memory().total)
    cpus = _number("SLURM_CPUS_ON_NODE") or _number("SLURM_CPUS_PER_TASK") or 1
    slurm = _number("SLURM_MEM_PER_NODE") or _number("SLURM_MEM_PER_CPU") * cpus
    limits = [limit for limit in (slurm * 2**20, *_cgroup_limits(root)) if 0 < limit < physical]
    return min(limits, default=physical // 2)


def _number(variable: str) -> int:
    digits = re.match(r"\d+", os.environ.get(variable, ""))
    return int(digits[0]) if digits else 0


def _cgroup_limits(root: Path) -> Iterator[int]:
    """The memory limits of this process's cgroup and of those above it, in version 1 or 2."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        # Above memory.high a process is not killed, but slowed almost to a halt.
        names = ["memory.limit_in_bytes"] if controllers else ["memory.max", "memory.high"]
        own = Path(group.lstrip("/"))
        for folder, name in product((own, *own.parents), names):
            limit = _text(root / "sys/fs/cgroup" / controllers / folder / name).strip()
            if limit.isdigit():
                yield int(limit)


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
