"""Steps of the benchmarks that need a process of their own: `python -m benchmarks.tasks NAME`."""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import zarr


def _load(store: str) -> np.ndarray:
    node = zarr.open(store, mode="r")
    return (node["expression"] if isinstance(node, zarr.Group) else node)[:]


def _timed(work: Callable[[], object]) -> None:
    started = time.perf_counter()
    work()
    print(f"seconds: {time.perf_counter() - started}")


def rechunk(store: str, target: str, chunks: str) -> None:
    shape = "auto" if chunks == "auto" else tuple(map(int, chunks.split("x")))
    zarr.create_array(target, data=_load(store), chunks=shape)


def spearman(store: str, who: str, values: str) -> None:
    X = _load(store)
    if values == "tied":  # About 20 distinct values in each feature.
        X = np.round(2 * (X - X.mean(axis=0)) / X.std(axis=0))
    if who == "scipy":
        from scipy.stats import spearmanr as correlate
    else:
        from cocadask import spearman as correlate
    correlate(X[:300, :50])  # Imports are not part of a call in memory.
    _timed(lambda: correlate(X))


def product(store: str) -> None:
    X = _load(store).astype(np.float64)
    _timed(lambda: X.T @ X)


def rankdata(store: str) -> None:
    from scipy.stats import rankdata

    X = _load(store)
    _timed(lambda: rankdata(X, axis=0))


def write_text(store: str, target: str, copies: str) -> None:
    X = _load(store)
    with Path(target).open("w") as file:
        print("ID", *(f"s{i}" for i in range(len(X))), sep="\t", file=file)
        for number, feature in enumerate(X.T):
            line = "\t".join(map("{:.6g}".format, feature.tolist()))
            file.writelines(f"g{number}_{copy}\t{line}\n" for copy in range(int(copies)))


def write_counts(target: str) -> None:
    """Simulated cells of eight types and unequal depth. About 4% of the counts are not zero."""
    import anndata
    from scipy import sparse

    rng, d = np.random.default_rng(0), 16_791
    types = rng.lognormal(-4.85, 2, d) * rng.lognormal(0, 0.6, (8, d))
    means = (
        types[rng.integers(8, size=1258)] * rng.lognormal(0, 0.4, (1258, 1)) for _ in range(42)
    )
    bands = [sparse.csr_matrix(rng.poisson(mean).astype(np.float32)) for mean in means]
    anndata.AnnData(sparse.vstack(bands, "csr")).write_h5ad(target)


def read_csv(path: str) -> None:
    import pandas as pd

    pd.read_csv(path, sep="\t", index_col=0)


def found(store: str, result: str) -> None:
    """For each planted module, how many of its features the closest component has."""
    truth, fitted = zarr.open(store)["true_loadings"][:] != 0, zarr.open(result)
    shared = truth[:, fitted["input_position"][:]].astype(int) @ (fitted["loadings"][:] != 0).T
    print(*shared.max(axis=1))


def quality(store: str, *results: str) -> None:
    """For each result: the share of planted features found, and its first objective v'Rv."""
    import cocadask

    planted = cocadask.open_dataset(store).true_loadings.values != 0
    R = cocadask.latent_correlation(_load(store))
    for result in results:
        V = np.load(result) if result.endswith(".npy") else zarr.open(result)["loadings"][:]
        V = V / np.maximum(np.linalg.norm(V, axis=1, keepdims=True), 1e-300)
        found = (planted.astype(int) @ (V != 0).T).max(axis=1).sum() / planted.sum()
        sizes = np.count_nonzero(V, axis=1)
        print(
            f"{sizes.min()} to {sizes.max()} features a component, {found:.0%} of the planted "
            f"found, summed v'Rv {np.sum((V @ R) * V):.1f}"
        )


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
