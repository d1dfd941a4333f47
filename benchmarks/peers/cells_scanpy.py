"""Scanpy's usual steps from sparse counts to 30 principal components."""

import sys

import scanpy as sc

cells = sc.read_h5ad(sys.argv[1])
sc.pp.normalize_total(cells, target_sum=10_000)
sc.pp.log1p(cells)
sc.pp.highly_variable_genes(cells, n_top_genes=2000, subset=True)
if "scale" in sys.argv[2:]:  # For components of the correlation, as ours and the script's are.
    sc.pp.scale(cells, max_value=10)
sc.pp.pca(cells, 30)
print(cells.obsm["X_pca"].shape)
