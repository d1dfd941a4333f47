"""Block sizes, memory and disk, worked out from shapes before any work. Private."""
