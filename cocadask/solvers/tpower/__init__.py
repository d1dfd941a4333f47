"""The truncated power method, and the searches that are built on it."""
