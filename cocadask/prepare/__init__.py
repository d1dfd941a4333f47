"""Blocked stages that prepare data: log2, merging probes, and removing batch effects."""
