"""Sparse eigenvector solvers, which see their matrix only as an operator. Private."""
