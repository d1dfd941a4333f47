"""Numerical kernels on NumPy arrays. Blocks are features x samples. Private."""
