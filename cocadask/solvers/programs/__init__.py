"""Gene programs: non-negative components that choose their own size."""
