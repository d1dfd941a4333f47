"""Inputs that are used where they are: Zarr stores and Python objects."""
