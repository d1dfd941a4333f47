"""The solvers that shrink loadings: PMD and SPCA."""
