"""Write the inputs of the suites in `atlas`: `python -m benchmarks.atlas_data NAME ...`."""

import sys
from collections.abc import Iterable
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
from scipy import sparse

_BAND = 5000  # Cells that are simulated at a time.


def repeated(target: str, source: str, copies: str) -> None:
    """Real cells many times over, with each count thinned to 90% anew in each copy."""
    cells, rng = anndata.read_h5ad(source), np.random.default_rng(0)
    counts = sparse.csr_matrix(cells.X)

    def thinned() -> sparse.csr_matrix:
        copy = counts.astype(np.float32)
        copy.data[:] = rng.binomial(counts.data.astype(np.int64), 0.9)
        copy.eliminate_zeros()
        return copy

    bands = (thinned() for _ in range(int(copies)))
    _write(target, bands, int(copies) * cells.n_obs, list(cells.var_names))


def simulated(target: str, n_cells: str, n_genes: str) -> None:
    """Cells of unequal depth and of 40 types, each with its own 30 markers. 3% are not zero."""
    rng, n, d = np.random.default_rng(0), int(n_cells), int(n_genes)
    types = np.tile(rng.lognormal(0, 1.5, d), (40, 1))
    for row, markers in zip(types, rng.permutation(d)[:1200].reshape(40, 30), strict=True):
        row[markers] = 10 * (row[markers] + 4)
    types /= types.sum(axis=1, keepdims=True)

    def band(size: int) -> sparse.csr_matrix:
        kinds = rng.integers(len(types), size=size)
        depths = rng.poisson(0.036 * d * rng.lognormal(0, 0.4, size))
        cells = np.repeat(np.arange(size), depths)
        genes = np.empty_like(cells)
        for kind, shares in enumerate(types):
            reads = np.flatnonzero(kinds[cells] == kind)
            genes[reads] = rng.choice(d, len(reads), p=shares)
        return sparse.csr_matrix((np.ones(len(cells), np.float32), (cells, genes)), (size, d))

    bands = (band(min(_BAND, n - start)) for start in range(0, n, _BAND))
    _write(target, bands, n, [f"g{i}" for i in range(d)])


def studies(target: str, store: str, count: str) -> None:
    """A sample table that parts the samples of a store into studies of unequal sizes."""
    import cocadask

    names, rng = cocadask.open_dataset(store).sample.values, np.random.default_rng(0)
    shares = rng.lognormal(0, 0.6, int(count))
    sizes = 10 + rng.multinomial(len(names) - 10 * int(count), shares / shares.sum())
    labels = [f"study{i}" for i in np.repeat(np.arange(int(count)), sizes)]
    pd.DataFrame({"sample": names, "study": labels}).to_csv(target, sep="\t", index=False)


def _write(target: str, bands: Iterable[sparse.csr_matrix], n: int, genes: list[str]) -> None:
    """An .h5ad file, which is never in memory as a whole."""
    partial = Path(f"{target}.partial")
    cells = pd.DataFrame(index=[f"c{i}" for i in range(n)])
    anndata.AnnData(obs=cells, var=pd.DataFrame(index=genes)).write_h5ad(partial)
    with h5py.File(partial, "a") as file:
        for band in bands:
            if "X" in file:
                anndata.io.sparse_dataset(file["X"]).append(band)
            else:
                anndata.io.write_elem(file, "X", band)
    partial.rename(target)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
