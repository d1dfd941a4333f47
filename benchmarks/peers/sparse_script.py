"""A short script on sparse counts: load them, pick 2,000 genes, and call spearmanr."""

import sys

import anndata
import numpy as np
from scipy.stats import spearmanr

X = anndata.read_h5ad(sys.argv[1]).X.log1p()
variance = np.ravel(X.multiply(X).mean(axis=0)) - np.ravel(X.mean(axis=0)) ** 2
print(spearmanr(X[:, np.sort(np.argsort(-variance)[:2000])].toarray()).statistic.shape)
