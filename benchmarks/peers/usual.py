"""The usual script: read everything, spearmanr, sine, an eigsh start, TPower, dense deflation."""

import sys

import numpy as np
import zarr
from scipy.sparse.linalg import eigsh


def components(R, n_components=5, k=100):
    found = []
    for _ in range(n_components):
        v = eigsh(R, k=1, which="LA")[1][:, 0]
        for _ in range(1000):
            x = R @ v
            x[np.argsort(np.abs(x))[:-k]] = 0
            x /= np.linalg.norm(x)
            step, v = np.linalg.norm(x - v), x
            if step < 1e-8:
                break
        w = R @ v
        R = R - np.outer(v, w) - np.outer(w, v) + (v @ w) * np.outer(v, v)
        found.append(v)
    return np.array(found)


if __name__ == "__main__":
    from scipy.stats import spearmanr

    X = zarr.open_array(sys.argv[1], mode="r")[:]
    np.save(sys.argv[2], components(2 * np.sin(np.pi / 6 * spearmanr(X).statistic)))
