"""Sequencing counts: noticing them, and removing the depth of each sample."""
