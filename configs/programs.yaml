# Gene programs from a table of raw RNA-seq counts, with genes in rows.
command: programs
input: counts.tsv.gz
output: ../results/programs

analysis:
  normalise: ratios  # For single cells: total. For arrays, leave it out.
  sample_table: samples.tsv
  stability: 20  # How well each program comes back in half of the samples.
