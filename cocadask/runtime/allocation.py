"""The CPUs and the memory that this job was given, which may be far less than the machine has."""

import math
import os
import re
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import psutil

from cocadask.runtime.dask_settings import dask_setting

# Set by SLURM, PBS Pro, Torque, SGE and LSF.
_CPU_VARIABLES = ("SLURM_CPUS_PER_TASK", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")


def allocated_cpus(root: Path = Path("/")) -> int:
    """The least of CPU affinity, cgroup quota, batch scheduler and Dask's `num_workers`."""
    limits = [_usable_cpus(), dask_setting("num_workers"), *_cpu_quotas(root)]
    limits += map(_number, _CPU_VARIABLES)
    if not _number("SLURM_CPUS_PER_TASK"):
        limits.append(_number("SLURM_CPUS_ON_NODE"))
    return min(int(limit) for limit in limits if limit)


def allocated_memory(root: Path = Path("/")) -> int:
    """Bytes that a cgroup or SLURM allows; without either, half of the machine's."""
    physical = int(psutil.virtual_memory().total)
    cpus = _number("SLURM_CPUS_ON_NODE") or _number("SLURM_CPUS_PER_TASK") or 1
    slurm = _number("SLURM_MEM_PER_NODE") or _number("SLURM_MEM_PER_CPU") * cpus
    limits = [limit for limit in (slurm * 2**20, *_memory_limits(root)) if 0 < limit < physical]
    return min(limits, default=physical // 2)


def _number(variable: str) -> int:
    digits = re.match(r"\d+", os.environ.get(variable, ""))
    return int(digits[0]) if digits else 0


def _usable_cpus() -> int:
    if hasattr(process := psutil.Process(), "cpu_affinity"):  # macOS has none.
        return len(process.cpu_affinity())
    return os.cpu_count() or 1


def _cpu_quotas(root: Path) -> Iterator[int]:
    for folder in _cgroups(root, "cpu"):
        names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"  # Of version 2, and of 1.
        words = " ".join(_text(folder / name) for name in names).split()
        if len(words) == 2 and words[0].isdigit():
            yield math.ceil(int(words[0]) / int(words[1]))


def _memory_limits(root: Path) -> Iterator[int]:
    # Above memory.high a process is not killed, but slowed almost to a halt.
    names = "memory.max", "memory.high", "memory.limit_in_bytes"
    for folder, name in product(_cgroups(root, "memory"), names):
        if (limit := _text(folder / name).strip()).isdigit():
            yield int(limit)


def _cgroups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, in version 1 or 2."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            for mount in {controllers, controller} if controllers else {""}:
                yield from (root / "sys/fs/cgroup" / mount / part for part in (own, *own.parents))


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
