"""Jobs that are larger than the memory that they are given."""

from pathlib import Path

from benchmarks.measure import Bench, Cost, cocadask, module, run, verdict
from benchmarks.reference_job import MODEL, data


def _fit(bench: Bench, store: Path, mebibytes: int) -> list[object]:
    return cocadask("fit", store, *bench.output(), *MODEL, "--memory", f"{mebibytes}MiB")


def _within(cost: Cost, mebibytes: int) -> None:
    verdict("peak memory as a share of the bound", cost.mebibytes / mebibytes, at_most=1)


def _found(bench: Bench, store: Path) -> list[int]:
    output = run(module("tasks", "found", store, bench.folder / "out.zarr")).output
    print(f"  features found in each planted module of 100: {output}")
    return list(map(int, output.split()))


def tall(bench: Bench) -> None:
    """ten times the samples, stored 256 samples a chunk, in 700 MiB"""
    small, large = (
        bench.plain(s, "256x2000") for s in (data(bench), bench.simulated(131_820, 2_000))
    )
    commands = {
        "13,182 x 2,000": _fit(bench, small, 700),
        "131,820 x 2,000": _fit(bench, large, 700),
    }
    short, long = bench.compare(commands, repeats=3).values()
    _within(long, 700)
    verdict("time ratio", long.seconds / short.seconds, at_most=12)


def genome(bench: Bench) -> None:
    """`correlate` on 13,182 x 12,713, on threads in 1 GiB and on workers"""
    store = bench.simulated(13_182, 12_713)
    correlate = cocadask("correlate", store, *bench.output())
    threads, floor, one, two = bench.compare(
        {
            "threads, --memory 1GiB": [*correlate, "--memory", "1GiB"],
            "bare symmetric product": module("tasks", "product", store),
            "one worker (memory of the largest process)": [*correlate, "--workers", 1],
            "two workers (memory of the largest process)": [*correlate, "--workers", 2],
        },
        repeats=3,
    ).values()
    _within(threads, 1024)
    verdict("time ratio to the product", threads.seconds / floor.seconds, at_most=0.85)
    verdict("two workers, times faster than one", one.seconds / two.seconds, at_least=1.7)


def wide(bench: Bench) -> None:
    """500 x 200,000 in 2 GiB, whose matrix would take 320 GB"""
    store = bench.simulated(500, 200_000)
    commands = {"fit": _fit(bench, store, 2048), "rankdata": module("tasks", "rankdata", store)}
    ours, ranking = bench.compare(commands, repeats=3).values()
    _within(ours, 2048)
    verdict("time ratio to scipy.stats.rankdata", ours.seconds / ranking.seconds, at_most=3)
    verdict("modules found", sum(count >= 90 for count in _found(bench, store)), at_least=5)


def methylation(bench: Bench) -> None:
    """500 x 850,000 in 4 GiB"""
    store = bench.simulated(500, 850_000)
    _within(bench.compare({"fit": _fit(bench, store, 4096)}, repeats=3)["fit"], 4096)
    _found(bench, store)


def sparse(bench: Bench) -> None:
    """the 2,000 most variable genes of 52,836 x 16,791 sparse counts, beside a short script"""
    if not (counts := bench.folder / "counts.h5ad").exists():
        run(module("tasks", "write_counts", counts))
    flags = "--log2", "--log2-offset", 1, "--top", 2000
    commands = {
        "cocadask fit": cocadask("fit", counts, *bench.output(), *flags),
        "script with spearmanr": module("peers.sparse_script", counts),
    }
    ours, script = bench.compare(commands, repeats=3).values()
    verdict("time ratio", ours.seconds / script.seconds, at_most=0.8)


SUITES = [tall, genome, wide, methylation, sparse]
