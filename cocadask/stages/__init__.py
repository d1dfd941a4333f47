"""The blocked computations: lay out, rank, correlate, multiply and score. Private."""
