"""Whole jobs: one module for each, putting stages in order from input to store. Private."""
