"""The paper's job: 13,182 x 2,000 float32, five components of 100 features."""

from pathlib import Path

import numpy as np

from benchmarks.measure import Bench, cocadask, module, run, verdict

MODEL = "--components", 5, "--sparsity", 100
_STARTS = "eigenvector", "pilot", "spca"


def data(bench: Bench) -> Path:
    return bench.simulated(13_182, 2_000, "--contamination", 0.05)


def fit(bench: Bench) -> None:
    """`cocadask fit` beside the usual SciPy script, whole process"""
    ours, scratch = data(bench), bench.folder / "usual.npy"
    for layout, store, array in (
        ("a cocadask store", ours, ours / "expression"),
        ("Zarr's default chunks", bench.plain(ours), bench.plain(ours)),
    ):
        cost, usual = bench.compare(
            {
                f"cocadask fit, {layout}": cocadask("fit", store, *bench.output(), *MODEL),
                f"usual script, {layout}": module("peers.usual", array, scratch),
            }
        ).values()
        verdict("time ratio", cost.seconds / usual.seconds, at_most=0.27)
        verdict("memory ratio", cost.mebibytes / usual.mebibytes, at_most=0.45)


def spearman(bench: Bench) -> None:
    """`cocadask.spearman` beside `scipy.stats.spearmanr` and NumPy's bare product, in memory"""
    for values in ("continuous", "tied"):
        ours, scipy = bench.compare(
            {
                f"{who}, {values}": module("tasks", "spearman", data(bench), who, values)
                for who in ("cocadask", "scipy")
            }
        ).values()
        verdict(
            "times faster",
            scipy.seconds / ours.seconds,
            at_least=8 if values == "continuous" else 4,
        )
    wider = bench.simulated(13_182, 5_000)
    commands = {
        "cocadask, 5,000 features": module("tasks", "spearman", wider, "cocadask", "continuous"),
        "bare symmetric product": module("tasks", "product", wider),
    }
    ours, floor = bench.compare(commands, repeats=3).values()
    verdict("time ratio to the product", ours.seconds / floor.seconds, at_most=0.85)


def peers(bench: Bench) -> None:
    """`cocadask fit` beside other tools, and beside NumPy's bare product"""
    array = bench.plain(data(bench))
    results = {"cocadask fit": bench.folder / "out.zarr"}
    commands = {"cocadask fit": cocadask("fit", array, *bench.output(), *MODEL)}
    for name in ("dask_array", "scikit_learn", "xeofs", "abess"):
        results[name] = bench.folder / f"{name}.npy"
        script = "peers.dask_array" if name == "dask_array" else "peers.libraries"
        commands[name] = module(script, array, results[name], name)
    commands["bare symmetric product"] = module("tasks", "product", array)
    costs = bench.compare(commands, repeats=3)
    for name, cost in list(costs.items())[1:]:
        verdict(f"time ratio to {name}", costs["cocadask fit"].seconds / cost.seconds)
    lines = run(module("tasks", "quality", data(bench), *results.values())).output.splitlines()
    for name, line in zip(results, lines, strict=True):
        print(f"  {name}: {line}")


def solvers(bench: Bench) -> None:
    """each solver at 2,000 features: five components of about 100, whole process"""
    array = bench.plain(data(bench))
    flags = {
        "TPower, default start": MODEL,
        **{f"TPower, {init} start": (*MODEL, "--init", init) for init in _STARTS},
        "qTPM, q = 0.5": (*MODEL[:2], "--q", 0.5, "--radius", 31.6),
        "PMD": (*MODEL, "--solver", "pmd"),
        "SPCA": (*MODEL, "--solver", "spca"),
    }
    commands = {name: cocadask("fit", array, *bench.output(), *f) for name, f in flags.items()}
    peer = module("peers.libraries", array, bench.folder / "peer.npy", "scikit_learn")
    costs = bench.compare({**commands, "scikit-learn SparsePCA": peer}, repeats=3)
    for name in ("PMD", "SPCA"):
        ratio = costs[name].seconds / costs["scikit-learn SparsePCA"].seconds
        verdict(f"{name}, time ratio to scikit-learn", ratio, at_most=1)


def dense(bench: Bench) -> None:
    """the methods that hold the whole matrix, at 2,000 features"""
    one = "--components", 1, "--sparsity", 100
    few = bench.simulated(500, 2_000)  # With fewer samples than features, the matrix is indefinite.
    bench.compare(
        {
            "one component from the sdp start": cocadask(
                "fit", data(bench), *bench.output(), *one, "--init", "sdp"
            ),
            "--psd on 500 samples": cocadask("fit", few, *bench.output(), *one, "--psd"),
        },
        repeats=1,
    )


def resampling(bench: Bench) -> None:
    """half-samples and cross-validation beside a single fit"""
    fit = cocadask("fit", data(bench), *bench.output())
    single, halves, tuned = bench.compare(
        {
            "one fit": [*fit, *MODEL],
            "with 50 half-samples": [*fit, *MODEL, "--stability", 50],
            "with --sparsity auto": [*fit, *MODEL[:2], "--sparsity", "auto"],
        },
        repeats=3,
    ).values()
    verdict("50 half-samples, in single fits", halves.seconds / single.seconds, at_most=25)
    verdict("cross-validation, in single fits", tuned.seconds / single.seconds)


def ingest(bench: Bench) -> None:
    """reading a text matrix of 13,182 samples, whole process"""
    texts = [bench.folder / f"text{copies}.tsv" for copies in (1, 3)]
    for copies, text in zip((1, 3), texts, strict=True):
        if not text.exists():
            run(module("tasks", "write_text", data(bench), text, copies))
    ours, pandas, longer = bench.compare(
        {
            "cocadask ingest, 2,000 rows": cocadask("ingest", texts[0], *bench.output()),
            "pandas.read_csv, 2,000 rows": module("tasks", "read_csv", texts[0]),
            "cocadask ingest, 6,000 rows": cocadask("ingest", texts[1], *bench.output()),
        },
        repeats=3,
    ).values()
    verdict("time ratio", ours.seconds / pandas.seconds, at_most=1)
    verdict("memory ratio of 6,000 rows to 2,000", longer.mebibytes / ours.mebibytes)


def samples(bench: Bench) -> None:
    """joining a file of 2,000 counts for each sample, whole process"""
    # Short files show a cost that grows with their number sooner than long ones.
    folder, rng = bench.folder / "samples", np.random.default_rng(0)
    folder.mkdir(exist_ok=True)
    for number in range(2000):
        rows = (f"gene{i}\t{count}\n" for i, count in enumerate(rng.poisson(50, 2000)))
        (folder / f"{number % 4}-{number}.txt").write_text("".join(rows))
    few, many = bench.compare(
        {
            "cocadask ingest, 500 files": cocadask("ingest", folder / "0-*", *bench.output()),
            "cocadask ingest, 2,000 files": cocadask("ingest", folder / "*", *bench.output()),
        },
        repeats=3,
    ).values()
    verdict("time ratio of 2,000 files to 500", many.seconds / few.seconds, at_most=4.4)
    verdict("memory ratio of 2,000 files to 500", many.mebibytes / few.mebibytes, at_most=1.2)


SUITES = [fit, spearman, peers, solvers, dense, resampling, ingest, samples]
