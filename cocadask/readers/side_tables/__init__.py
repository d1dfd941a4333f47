"""Tables about a matrix: sample annotations and platforms."""
