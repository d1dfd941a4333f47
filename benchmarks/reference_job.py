"""The paper's job: 13,182 x 2,000 float32, five components of 100 features."""

from pathlib import Path

from benchmarks.measure import Bench, cocadask, module, run, verdict

MODEL = "--components", 5, "--sparsity", 100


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
        verdict("time ratio", cost.seconds / usual.seconds, at_most=0.40)
        verdict("memory ratio", cost.mebibytes / usual.mebibytes, at_most=0.70)


def spearman(bench: Bench) -> None:
    """`cocadask.spearman` beside `scipy.stats.spearmanr`, in memory"""
    for values in ("continuous", "tied"):
        ours, scipy = bench.compare(
            {
                f"{who}, {values}": module("tasks", "spearman", data(bench), who, values)
                for who in ("cocadask", "scipy")
            }
        ).values()
        verdict("times faster", scipy.seconds / ours.seconds, at_least=4)


def peers(bench: Bench) -> None:
    """`cocadask fit` beside other tools, and beside the bare product that is its floor"""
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


SUITES = [fit, spearman, peers]
