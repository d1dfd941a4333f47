"""A short script from sparse counts to 30 principal components, with SciPy and NumPy alone."""

import sys

import anndata
import numpy as np
from scipy.sparse import csr_matrix

X = anndata.read_h5ad(sys.argv[1]).X
X.data *= np.repeat(10_000 / np.ravel(X.sum(axis=1)), np.diff(X.indptr))
np.log1p(X.data, out=X.data)
mean = np.ravel(X.mean(axis=0))
variance = np.ravel(csr_matrix((X.data**2, X.indices, X.indptr), X.shape).mean(axis=0)) - mean**2
top = np.sort(np.argsort(-variance)[:2000])
X = X[:, top].toarray()
X -= mean[top]
X /= np.sqrt(variance[top])
print((X @ np.linalg.eigh(X.T @ X)[1][:, -30:]).shape)
