"""`programs` at the scale of an atlas: many cells, all genes, and many studies."""

import os
import threading
from pathlib import Path

from benchmarks.measure import Bench, cocadask, module, run, verdict
from benchmarks.reference_job import MODEL, data

_THIRTY = "--components", 30
_OF_CELLS = *_THIRTY, "--normalise", "total", "--top", 2000


def _made(path: Path, how: str, *arguments: object) -> Path:
    if not path.exists():
        run(module("atlas_data", how, path, *arguments))
    return path


def _simulated(bench: Bench, n_cells: int, n_genes: int) -> Path:
    return _made(bench.folder / f"cells-{n_cells}-{n_genes}.h5ad", "simulated", n_cells, n_genes)


def _blood(bench: Bench, copies: int) -> Path:
    """3,774 real cells so many times over, or as many simulated ones."""
    if not (shared := os.environ.get("COCADASK_TEST_DATA")):
        print("  The cells are simulated, since COCADASK_TEST_DATA does not name the real ones.")
        return _simulated(bench, 3774 * copies, 16_791)
    source = Path(shared, "data", "programs", "blood_cells.h5ad")
    return _made(bench.folder / f"blood-{copies}.h5ad", "repeated", source, copies)


def cells(bench: Bench) -> None:
    """30 programs of 200,022 sparse cells, beside 30 principal components; and a tenth of them"""
    counts, fewer = _blood(bench, 53), _blood(bench, 5)
    # Scanpy may need other versions of libraries, and so an environment of its own.
    python, *arguments = module("peers.cells_scanpy", counts)
    scanpy = [os.environ.get("SCANPY_PYTHON", python), *arguments]
    ours, script, scaled, unscaled, small = bench.compare(
        {
            "cocadask programs": cocadask("programs", counts, *bench.output(), *_OF_CELLS),
            "script with X.T @ X": module("peers.cells_script", counts),
            "scanpy, with scale": [*scanpy, "scale"],
            "scanpy, without": scanpy,
            "cocadask, 18,870 cells": cocadask("programs", fewer, *bench.output(), *_OF_CELLS),
        },
        repeats=3,
    ).values()
    verdict("time ratio to the script", ours.seconds / script.seconds, at_most=1.4)
    verdict("memory ratio to the script", ours.mebibytes / script.mebibytes, at_most=0.25)
    verdict("time ratio to scanpy, with scale", ours.seconds / scaled.seconds, at_most=0.6)
    verdict("time ratio to scanpy, without", ours.seconds / unscaled.seconds, at_most=0.6)
    verdict("time ratio for 10.6 times the cells", ours.seconds / small.seconds, at_most=12)


def genes(bench: Bench) -> None:
    """30 programs at 13,182 x 12,713 within 1 GiB, beside `correlate`"""
    job = bench.simulated(13_182, 12_713), *bench.output(), "--memory", "1GiB"
    commands = {
        "cocadask programs": cocadask("programs", *job, *_THIRTY, "--top", 12_713),
        "cocadask correlate": cocadask("correlate", *job),
    }
    ours, correlate = bench.compare(commands, repeats=3).values()
    verdict("time ratio", ours.seconds / correlate.seconds, at_most=3.5)
    verdict("peak memory in MiB", ours.mebibytes, at_most=1024)


def million(bench: Bench) -> None:
    """30 programs of a million simulated cells x 10,000 genes at 3%, within 2 GiB"""
    folder = bench.folder / "million"
    folder.mkdir(exist_ok=True)
    output = "-o", folder / "out.zarr", "--force", "--memory", "2GiB"
    command = cocadask("programs", _simulated(bench, 10**6, 10_000), *output, *_OF_CELLS)
    peak, is_done = 0, threading.Event()

    def watch() -> None:
        nonlocal peak
        while not is_done.wait(2):
            peak = max(peak, _disk_bytes(folder))

    threading.Thread(target=watch, daemon=True).start()
    (cost,) = bench.compare({"cocadask programs": command}, repeats=1).values()
    is_done.set()
    verdict("peak memory in MiB", cost.mebibytes, at_most=2048)
    verdict("peak disk in GiB, looked at every two seconds", peak / 2**30, at_most=12)


def _disk_bytes(folder: Path) -> int:
    """A file that has two names counts once."""
    sizes = {}
    for parent, _, names in os.walk(folder):
        for name in names:
            try:
                status = Path(parent, name).stat()
            except FileNotFoundError:
                continue
            sizes[status.st_ino] = 512 * status.st_blocks
    return sum(sizes.values())


def studies(bench: Bench) -> None:
    """13,182 x 2,000 `--within` 500 studies, beside the same without, and beside 50 studies"""
    store = data(bench)
    many, few = (
        ("--sample-table", _made(bench.folder / f"studies-{n}.tsv", "studies", store, n))
        for n in (500, 50)
    )
    for name, options in (("programs", _THIRTY), ("fit", MODEL)):
        command = cocadask(name, store, *bench.output(), *options)
        commands = {
            f"{name}, without": [*command, *many],
            f"{name}, within 500": [*command, *many, "--within", "study"],
            f"{name}, within 50": [*command, *few, "--within", "study"],
        }
        plain, within, fewer = bench.compare(commands, repeats=3).values()
        verdict("time ratio to that without", within.seconds / plain.seconds, at_most=1.5)
        verdict("time ratio for ten times the studies", within.seconds / fewer.seconds, at_most=12)


SUITES = [cells, genes, million, studies]
