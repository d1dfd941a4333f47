# The comparison with the published TPower columns in docs/studies.md.
output: ../results/simulation-tpower
repetitions: 200
solvers: [TPower, "TPower, default start"]
methods: [Spearman, Oracle]
roc: false
