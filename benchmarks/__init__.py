"""Speed and memory beside peers, as ratios of medians from one run. See docs/performance.md."""
