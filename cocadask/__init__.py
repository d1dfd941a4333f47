"""Robust sparse PCA for genomic matrices of any size."""
