"""Kill jobs at seeded random moments, and check that each ends with the bits of an unbroken run.

Each trial is killed again and again, under resources that change, until it finishes.
"""

import argparse
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from itertools import cycle
from pathlib import Path

import numpy as np
import psutil
import zarr

from benchmarks.measure import Bench, cocadask, run

JOBS = {
    "fit": ("--components", 4, "--sparsity", 50, "--top", 1200, "--stability", 2),
    "programs": ("--top", 1200, "--stability", 2),
}
RESOURCES = [
    ("--threads", 1, "--memory", "260MiB"),
    ("--threads", 2, "--memory", "380MiB"),
    ("--threads", 2),
    ("--workers", 2),
]


def values(store: Path) -> dict[str, np.ndarray]:
    return {name: array[...] for name, array in zarr.open_group(store, mode="r").arrays()}


def same(a: dict[str, np.ndarray], b: dict[str, np.ndarray]) -> bool:
    return a.keys() == b.keys() and all(
        np.array_equal(a[name], b[name], equal_nan=a[name].dtype.kind == "f") for name in a
    )


def stage_of(output: Path) -> str:
    """Where a killed job was, from what it left."""
    work = output.with_name(f"{output.name}.partial")
    stages = sorted(work.glob("scratch/*/stage.json"), key=lambda path: path.stat().st_mtime_ns)
    if output.exists() or (work / "store" / "distribution").exists():
        return "publishing"
    unfinished = [path.parent.name for path in stages if not path.with_name("complete").exists()]
    return unfinished[0] if unfinished else "between stages"


def attempt(command: list[object], output: Path, delay: float, kill_worker: bool) -> str | None:
    """Run until `delay` after the job has taken its lock. Returns what was killed, if anything."""
    lock = output.with_name(f"{output.name}.partial") / "store"
    started = time.time()
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as job:
        with suppress(FileNotFoundError):
            while job.poll() is None and not (lock.exists() and lock.stat().st_mtime > started):
                time.sleep(0.005)
        killed = None
        try:
            job.wait(delay)
        except subprocess.TimeoutExpired:
            with suppress(psutil.Error):
                children = psutil.Process(job.pid).children()
                workers = [child for child in children if "spawn_main" in str(child.cmdline())]
                (workers[0] if kill_worker and workers else job).kill()
                killed = "a worker" if kill_worker and workers else None
        errors = job.communicate(timeout=300)[1]
    if job.returncode == -9:
        return f"the job, in {stage_of(output)}"
    if job.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{errors}")
    return killed


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.faults", description=__doc__)
    parser.add_argument("--kills", type=int, default=120)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng, kills, trials, wrong = random.Random(arguments.seed), Counter(), 0, 0

    with tempfile.TemporaryDirectory() as folder:
        bench, jobs = Bench(Path(folder), 1), []
        store = bench.plain(bench.simulated(6000, 3000), "100x3000")
        for name, flags in JOBS.items():
            output = Path(folder) / f"{name}.zarr"
            command = cocadask(name, store, "-o", output, *flags)
            jobs.append((name, command, output, run(command).seconds, values(output)))
        for name, command, output, seconds, expected in cycle(jobs):
            if kills.total() >= arguments.kills and trials >= len(jobs):
                break
            shutil.rmtree(output)
            while not output.exists():
                delay, kill_worker = rng.uniform(0, 0.4 * seconds), rng.random() < 0.4
                if killed := attempt(
                    [*command, *rng.choice(RESOURCES)], output, delay, kill_worker
                ):
                    kills[f"{killed} ({name})"] += 1
            run(command)  # Which also verifies every chunk.
            trials += 1
            wrong += not same(values(output), expected)

    for what, count in kills.most_common():
        print(f"{count:4} kills of {what}")
    print(f"{kills.total()} kills in {trials} trials; {wrong} ended with other bits")
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
