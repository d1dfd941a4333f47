"""The brain imaging study of Han and Liu (2014), section 5.3, on any subjects x regions table.

Plots the first sparse component against the others, for Spearman beside Pearson (Figure 7).
Without an input it runs on simulated data of the paper's size, with outliers.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from study import settings, whole

import cocadask


def simulated(subjects=491, regions=264):
    """Four networks of 20 regions, and a few subjects whose scans have large artefacts."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((subjects, regions))
    for network, strength in enumerate([1.0, 0.9, 0.8, 0.7]):
        values[:, 20 * network : 20 * network + 20] += strength * rng.standard_normal((subjects, 1))
    for subject in rng.choice(subjects, 8, replace=False):
        values[subject, rng.choice(regions, 40, replace=False)] += rng.choice([-25, 25])
    return pd.DataFrame(values).rename(index="subject_{}".format, columns="region_{}".format)


def plot(results, title, path):
    others = results["Spearman"].component.values[1:]
    figure = Figure(figsize=(8, 3.2 * len(others)), layout="constrained")
    grid = figure.subplots(len(others), 2, squeeze=False)
    for row, other in zip(grid, others, strict=True):
        for axes, (method, result) in zip(row, results.items(), strict=True):
            axes.scatter(*result.scores.sel(component=[1, other]).values.T, s=8, alpha=0.6)
            axes.set(title=method, xlabel="component 1", ylabel=f"component {other}")
    figure.suptitle(title, parse_math=False)
    figure.savefig(path, dpi=110)


def main():
    config = settings(
        __doc__, "imaging.yaml", {"n_components": whole(2)}, input=Path, samples_in=str
    )
    data = config.input or simulated()
    reading = {"samples_in": config.samples_in} if config.input else {}
    results = {
        method: cocadask.fit(
            data,
            config.n_components,
            config.sparsity,
            estimator=method.lower(),
            output=config.output / f"{method.lower()}.zarr",
            force=True,
            **reading,
        )
        for method in ("Spearman", "Pearson")
    }
    sizes = results["Spearman"].sizes
    source = config.input.name if config.input else "Simulated data with outliers"
    title = f"{source}: {sizes['sample']} subjects x {sizes['feature']} regions"
    plot(results, title, config.output / "figure7.png")
    print(title)
    for method, result in results.items():
        scores = result.scores.values
        extreme = np.abs((scores - scores.mean(axis=0)) / scores.std(axis=0)).max()
        print(f"{method}: the most extreme score is {extreme:.1f} standard deviations out")
    print(f"The results are in {config.output}")


if __name__ == "__main__":
    try:
        main()
    except cocadask.InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
