"""Gene modules by FastICA, in the setting that did best on E. coli. Takes a Zarr array."""

import sys

import numpy as np
import zarr
from sklearn.decomposition import FastICA


def modules(values: np.ndarray, count: int) -> np.ndarray:
    """Genes are the observations. A module has those past 4 deviations on the heavier side."""
    centred = values - values.mean(axis=0)
    sources = FastICA(count, random_state=0, max_iter=1000).fit_transform(centred.T).T
    sources = (sources - sources.mean(axis=1, keepdims=True)) / sources.std(axis=1, keepdims=True)
    return sources * np.sign((sources**3).sum(axis=1, keepdims=True)) > 4


if __name__ == "__main__":
    print(modules(zarr.open_array(sys.argv[1], mode="r")[...], 30).sum(axis=1))
