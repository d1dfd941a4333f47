"""The simulation study of Han and Liu (2014), section 5.1.

Writes Tables 1 and 2 beside the published means, and the ROC curves of Figures 2 and 3.

The paper derives its correlation matrix from covariance eigenvalues 5 and 2, and also states that
its eigenvalues are 4 and 2.5. Both cannot hold. Its tables follow 4 and 2.5, and so does this.
"""

from pathlib import Path

import dask
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import norm
from study import list_of, one_of, settings, whole

import cocadask

D, S = 100, 10
TRUTH = np.r_[np.full(S, S**-0.5), np.zeros(D - S)]
METHODS = ["Pearson", "Spearman", "Oracle"]
CELL = ["scheme", "solver", "n", "r", "method"]
ROC_SAMPLES = 100

RULES = {
    "repetitions": whole(1),
    "seed": whole(0),
    "schemes": list_of(*one_of("linear", "nonlinear")),
    "samples": list_of(*whole(10)),
    "contamination": list_of("a share below 1", lambda r: type(r) in (int, float) and 0 <= r < 1),
    "methods": list_of(*one_of(*METHODS)),
    "solvers": list_of(*one_of("PMD", "SPCA", "TPower", "TPower, default start")),
    "roc": one_of(True, False),
    "workers": ("null, or at least 1", lambda count: count is None or whole(1)[1](count)),
}

# The inverses of h1 to h5, each of mean 0 and variance 1.
MARGINALS = [
    lambda z: z,
    lambda z: np.sign(z) * np.abs(z) ** 0.5 * (np.pi / 2) ** 0.25,
    lambda z: (norm.cdf(z) - 0.5) * 12**0.5,
    lambda z: z**3 / 15**0.5,
    lambda z: (np.exp(z) - np.e**0.5) / (np.e**2 - np.e) ** 0.5,
]


def latent_sample(n, rng):
    """Correlation 1/3 among the first ten features, 1/6 among the next ten, and 0 elsewhere."""
    Z = rng.standard_normal((n, D))
    for block, rho in ((slice(0, S), 1 / 3), (slice(S, 2 * S), 1 / 6)):
        Z[:, block] = (1 - rho) ** 0.5 * Z[:, block] + rho**0.5 * rng.standard_normal((n, 1))
    return Z


def observe(Z, scheme, r, rng):
    X = Z.copy()
    if scheme == "nonlinear":
        for first, marginal in enumerate(MARGINALS):
            X[:, first::5] = marginal(Z[:, first::5])
    count = int(len(X) * r + 1e-9)
    for column in X.T:
        column[rng.choice(len(X), count, replace=False)] = rng.choice([-5, 5], count)
    return X


def tuning_path(R, solver):
    """Arguments of sparse_pca, from sparse to dense. The paper does not give its grids."""
    values, vectors = np.linalg.eigh(R)
    v = vectors[:, -1]
    if solver == "TPower":
        return [{"sparsity": k, "init": v} for k in range(2, 41, 2)]
    if solver == "TPower, default start":
        return [{"sparsity": k} for k in range(2, 41, 2)]
    if solver == "PMD":
        # Within the true features the error is sqrt(1 - bound^2 / 10), whatever the data. So the
        # paper's constant 0.2576 implies that its grid held 3.056, as this one does.
        return [{"solver": "pmd", "l1_bound": b, "init": v} for b in np.linspace(1.5, 5, 19)]
    penalties = 2 * values[-1] * np.abs(v).max() * np.geomspace(0.9, 0.02, 16)
    return [{"solver": "spca", "l1_penalty": p, "init": v} for p in penalties]


def evaluate(R, solver, whole_path):
    """The false and true positive rates, and the error, along the path."""
    rows = []
    for options in tuning_path(R, solver):
        v = cocadask.sparse_pca(R, n_components=1, **options).loadings.values[0]
        false, true = np.count_nonzero(v[S:]) / (D - S), np.count_nonzero(v[:S]) / S
        rows.append((len(rows), false, true, np.sqrt(max(0, 1 - (v @ TRUTH) ** 2))))
        # With this many features, false positives alone would cost more than the best so far.
        least_loss = (np.count_nonzero(v) - S) / (D - S)
        if not whole_path and least_loss > min(fpr + 1 - tpr for _, fpr, tpr, _ in rows) + 1e-9:
            break
    return rows


def repetition(number, config):
    """All cells of one repetition, whose random numbers depend only on the seed and its number."""
    rows, known = [], {}
    for n in config.samples:
        Z = latent_sample(n, np.random.default_rng([config.seed, number, n]))
        for scheme in config.schemes:
            for r in config.contamination:
                X = observe(Z, scheme, r, np.random.default_rng([config.seed, number, n, 1]))
                matrices = np.corrcoef(X.T), cocadask.latent_correlation(X), np.corrcoef(Z.T)
                for method, R in zip(METHODS, matrices, strict=True):
                    for solver in config.solvers if method in config.methods else ():
                        key = solver, R.tobytes()  # Several cells share a matrix.
                        if key not in known:
                            known[key] = evaluate(R, solver, config.roc and n == ROC_SAMPLES)
                        rows += [(scheme, solver, n, r, method, number, *x) for x in known[key]]
    return pd.DataFrame(rows, columns=[*CELL, "repetition", "step", "fpr", "tpr", "error"])


def tables(paths):
    """The error at the oracle's tuning value: that of least FPR + FNR in each repetition.

    Of values that tie, the last is taken. It shrinks the loadings least.
    """
    paths = paths[::-1]
    loss = (paths.fpr + 1 - paths.tpr).round(9)
    tuned = paths.loc[loss.groupby([paths[key] for key in [*CELL, "repetition"]]).idxmin()]
    table = tuned.groupby(CELL).error.agg(mean="mean", sd="std").reset_index()
    published = pd.read_csv(
        Path(__file__).with_name("simulation_published.tsv"), sep="\t", header=1
    )
    published = published.melt(CELL[:-1], var_name="method", value_name="published")
    table = table.merge(published, how="left")
    return table.assign(difference=table["mean"] - table.published).round(4)


def plot_roc(paths, path):
    curves = paths.groupby(["solver", "r", "method", "step"])[["fpr", "tpr"]].mean()
    solvers, levels = paths.solver.unique(), paths.r.unique()
    figure = Figure(figsize=(3.2 * len(levels), 3 * len(solvers)), layout="constrained")
    grid = figure.subplots(len(solvers), len(levels), sharex=True, sharey=True, squeeze=False)
    for row, solver in zip(grid, solvers, strict=True):
        for axes, r in zip(row, levels, strict=True):
            for method, style in zip(paths.method.unique(), ("--", "-", ":"), strict=False):
                curve = curves.loc[solver, r, method]
                axes.plot(curve.fpr, curve.tpr, style, label=method)
            axes.set(title=f"{solver}, r = {r}", xlim=(-0.01, 0.4), ylim=(0, 1.02))
    grid[0, 0].legend(loc="lower right")
    figure.supxlabel("false positive rate")
    figure.supylabel("true positive rate")
    figure.suptitle(f"Simulated data, {paths.scheme.iloc[0]} marginals, n = {ROC_SAMPLES}")
    figure.savefig(path, dpi=110)


def main():
    config = settings(
        __doc__, "simulation.yaml", RULES, repetitions=int, workers=int, scheduler=str
    )
    tasks = [dask.delayed(repetition)(number, config) for number in range(config.repetitions)]
    if config.scheduler:
        from distributed import Client

        with Client(config.scheduler):
            results = dask.compute(*tasks)
    else:  # The work is mostly Python, which threads would take turns at.
        where = {"scheduler": "processes", "num_workers": config.workers, "chunksize": 1}
        results = dask.compute(*tasks, **where)
    paths = pd.concat(results, ignore_index=True)

    table = tables(paths)
    for number, scheme in enumerate(["linear", "nonlinear"], start=1):
        if scheme not in config.schemes:
            continue
        part = table[table.scheme == scheme].drop(columns="scheme")
        part.to_csv(config.output / f"table{number}.tsv", sep="\t", index=False)
        shown = part.pivot(index=CELL[1:4], columns="method", values=["mean", "published"])
        print(f"Table {number}: simulated data, {scheme} marginals, mean sin(angle) of", end=" ")
        print(f"{config.repetitions} repetitions\n{shown.to_string(na_rep='')}\n")
        if config.roc and ROC_SAMPLES in config.samples:
            chosen = paths[(paths.scheme == scheme) & (paths.n == ROC_SAMPLES)]
            plot_roc(chosen, config.output / f"figure{number + 1}.png")
    print(f"The results are in {config.output}")


if __name__ == "__main__":
    main()
