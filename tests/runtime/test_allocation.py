import os
import subprocess
import sys

import pytest

from cocadask.runtime import allocation
from cocadask.runtime.allocation import allocated_memory


def test_the_memory_at_which_a_cgroup_throttles_bounds_the_default(tmp_path, monkeypatch):
    for name in ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)
    files = {
        "proc/self/cgroup": "0::/user/job\n",
        "sys/fs/cgroup/user/memory.high": f"{2**28}\n",
        "sys/fs/cgroup/user/job/memory.high": "max\n",
        "sys/fs/cgroup/user/job/memory.max": f"{2**29}\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert allocated_memory(tmp_path) == 2**28


@pytest.mark.parametrize(
    ("line", "files", "expected"),
    [
        ("0::/pod/job", {"pod/cpu.max": "150000 100000", "pod/job/cpu.max": "max 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("3:cpu,cpuacct:/id", {"cpu/cpu.cfs_quota_us": "300", "cpu/cpu.cfs_period_us": "100"}, 3),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 64),
    ],
)
def test_a_cpu_quota_counts_at_any_level(tmp_path, monkeypatch, line, files, expected):
    monkeypatch.setattr(allocation, "_usable_cpus", lambda: 64)
    monkeypatch.setattr(allocation, "_number", lambda variable: 0)
    texts = {"proc/self/cgroup": line} | {f"sys/fs/cgroup/{k}": v for k, v in files.items()}
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert allocation.allocated_cpus(tmp_path) == expected


@pytest.mark.slow
@pytest.mark.parametrize("where", ["environment", "home"])
def test_a_setting_of_dask_counts_before_dask_is_imported(tmp_path, where):
    environment = {**os.environ, "HOME": str(tmp_path)}
    if where == "home":
        (tmp_path / ".config/dask").mkdir(parents=True)
        (tmp_path / ".config/dask/mine.yaml").write_text("num_workers: 1")
    else:
        environment["DASK_NUM_WORKERS"] = "1"
    code = "from cocadask.runtime.allocation import *; print(allocated_cpus())"
    assert subprocess.check_output([sys.executable, "-c", code], env=environment).strip() == b"1"
