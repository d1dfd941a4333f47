"""Merging the probes of an array to genes."""
