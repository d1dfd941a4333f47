"""The on-disk format: writing, publishing and reading stores. Private."""
