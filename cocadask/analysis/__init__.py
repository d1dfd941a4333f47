"""Statistics that are made of stages: selection, solving, groups and resampling. Private."""
