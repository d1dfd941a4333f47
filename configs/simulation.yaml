# The paper's simulation study, cut to a few minutes: python pipelines/simulation.py
# The other simulation configs change only what they name. Paths are relative to this file.
output: ../results/simulation
repetitions: 10
seed: 0
schemes: [linear, nonlinear]
samples: [100, 200, 500]
contamination: [0.0, 0.05, 0.1]
methods: [Pearson, Spearman, Oracle]
solvers: [PMD, SPCA, TPower]  # Each from the eigenvector; also "TPower, default start".
roc: true                     # Follow the whole tuning path at n = 100, and plot it.
workers: null                 # Processes; by default one for each CPU.
scheduler: null               # Or the address of a Dask cluster.
