# Gene programs that hold across studies, each with its own platform, scale and sample table.
command: programs
studies:
  - input: GSE1456-GPL96_series_matrix.txt.gz  # A GEO series, whose probes are merged to genes.
    platform: GPL96.annot.gz
  - input: counts.tsv.gz  # Raw RNA-seq counts.
    name: sequenced
    normalise: ratios
    sample_table: samples.tsv
  # - input: "incoming/*.tsv.gz"  # Each file is a study, named after it.
output: ../results/studies

analysis:
  top: 2000
  min_coverage: 0.75  # Keep the genes that this share of the samples has.
