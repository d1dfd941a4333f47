"""One module for each command, with its stages in order. Private."""
