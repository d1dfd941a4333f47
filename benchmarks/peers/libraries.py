"""Other sparse PCA libraries, on standardised values. `peers` prints how sparse each result is."""

import sys

import numpy as np
import zarr


def scikit_learn(X):
    from sklearn.decomposition import SparsePCA

    return SparsePCA(5, alpha=10, random_state=0).fit(X).components_


def xeofs(X):
    import xarray as xr
    from xeofs.single import SparsePCA

    model = SparsePCA(n_modes=5, alpha=3e-3, random_state=0)
    model.fit(
        xr.DataArray(X, [("sample", range(len(X))), ("gene", range(X.shape[1]))]), dim="sample"
    )
    return model.components().transpose("mode", "gene").values


def abess(X):
    from abess.decomposition import SparsePCA

    sizes = np.zeros((X.shape[1], 5))
    sizes[99] = 1  # Its way to ask for 100 features in each of five components.
    return SparsePCA(support_size=sizes).fit(Sigma=X.T @ X / len(X), number=5).coef_.T


if __name__ == "__main__":
    values = zarr.open_array(sys.argv[1], mode="r")[:].astype(np.float64)
    standardised = (values - values.mean(axis=0)) / values.std(axis=0)
    np.save(sys.argv[2], globals()[sys.argv[3]](standardised))
