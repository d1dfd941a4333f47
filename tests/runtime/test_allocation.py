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
