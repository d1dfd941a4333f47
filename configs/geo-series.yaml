# A template for sparse components of one GEO series. docs/guide-arrays.md says where its files come from.
# Any flag of `cocadask fit` can be a key under `analysis`. Paths are relative to this file.
input: GSE14520-GPL571_series_matrix.txt.gz
output: results

analysis:
  platform: GPL96.annot.gz  # Leave it out to analyse probes rather than genes.
  # log2: true              # If the values are on a linear scale, so that `top` is not led by means.
  top: 2000
  n_components: 3
  sparsity: 50              # Or auto.
  stability: 20
  permutations: 19
  compare: true
  # group_by: tissue        # Sample characteristics go by their keys; see `cocadask inspect`.

resources:
  memory: 2GiB
