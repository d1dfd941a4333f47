# The paper's imaging study: python pipelines/imaging.py. Paths are relative to this file.
input: null       # A table of subjects x regions. Without one, the data are simulated.
samples_in: rows
output: ../results/imaging
n_components: 4
sparsity: 20
