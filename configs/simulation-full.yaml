# The study at the paper's size, which takes hours on a laptop.
output: ../results/simulation-full
repetitions: 1000
solvers: [PMD, SPCA, TPower, "TPower, default start"]
