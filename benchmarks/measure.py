"""Time whole processes, in turn, and print their medians beside the targets.

This process imports no numerical library: on Linux a child's peak memory starts from its parent's.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

MIB = 2**20


@dataclass(frozen=True)
class Cost:
    seconds: float
    mebibytes: float
    output: str


@dataclass(frozen=True)
class Bench:
    folder: Path
    repeats: int

    def simulated(self, samples: int, features: int, *flags: object) -> Path:
        """A store of simulated data, made once."""
        path = self.folder / f"{'-'.join(map(str, (samples, features, *flags)))}.zarr"
        if not path.exists():
            sizes = "--samples", samples, "--features", features
            run(cocadask("simulate", "-o", path, *sizes, *flags))
        return path

    def plain(self, store: Path, chunks: str = "auto") -> Path:
        """The same values as a bare Zarr array with Zarr's default codec."""
        path = store.with_name(f"{store.stem}-{chunks}.zarr")
        if not path.exists():
            run(module("tasks", "rechunk", store, path, chunks))
        return path

    def output(self, name: str = "out.zarr") -> list[object]:
        return ["-o", self.folder / name, "--force"]

    def compare(self, commands: dict[str, list[object]], repeats: int = 0) -> dict[str, Cost]:
        """Run the commands in turn, so that a slow spell of the machine meets all of them."""
        costs: dict[str, list[Cost]] = {name: [] for name in commands}
        for _ in range(min(repeats or self.repeats, self.repeats)):
            for name, command in commands.items():
                costs[name].append(run(command))
        medians = {}
        for name, runs in costs.items():
            times = [cost.seconds for cost in runs]
            medians[name] = Cost(median(times), median(c.mebibytes for c in runs), runs[-1].output)
            print(
                f"  {name:<46}{median(times):8.2f} s{medians[name].mebibytes:7.0f} MiB"
                f"   ({min(times):.2f} to {max(times):.2f} s in {len(runs)})",
                flush=True,
            )
        return medians


def cocadask(*arguments: object) -> list[object]:
    return [sys.executable, "-m", "cocadask", *arguments]


def module(name: str, *arguments: object) -> list[object]:
    return [sys.executable, "-m", f"benchmarks.{name}", *arguments]


def run(command: list[object]) -> Cost:
    """A command that prints `seconds: X` as its last line has timed itself."""
    # Installed packages have their bytecode compiled, and a checkout should compete on equal terms.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=out, stderr=errors, env=environment
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0)
        errors.seek(0)
        if process.returncode:
            raise SystemExit(f"{' '.join(map(str, command))} failed:\n{errors.read()}")
        output = out.read().strip()
    before, timed, own = output.rpartition("seconds: ")
    if timed:
        output, seconds = before.strip(), float(own)
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(seconds, usage.ru_maxrss * unit / MIB, output)


def verdict(
    what: str, value: float, *, at_most: float | None = None, at_least: float | None = None
) -> None:
    target = ""
    if at_most is not None:
        target = f"   target: at most {at_most:g}, {'met' if value <= at_most else 'MISSED'}"
    if at_least is not None:
        target = f"   target: at least {at_least:g}, {'met' if value >= at_least else 'MISSED'}"
    print(f"  => {what}: {value:.3g}{target}", flush=True)
