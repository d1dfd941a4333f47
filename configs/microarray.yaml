# The workflow of Han and Liu (2014), section 5.2: cocadask run configs/microarray.yaml
# Point it at your files, or see it on simulated ones: python pipelines/microarray.py
# Paths are relative to this file.
input: ../data/expression.tsv.gz      # Probes x samples, on a log scale. A list is joined.
output: ../results/microarray

analysis:
  sample_table: ../data/samples.tsv   # With a column "tissue".
  platform: ../data/GPL96.annot.gz    # Each gene is the mean of its probes.
  remove_batch: sva
  protect: tissue
  top: 2000
  group_by: tissue
  largest: 4
  n_components: 2
  sparsity: 100
  compare: true

resources:
  memory: 2GiB
