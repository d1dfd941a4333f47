"""Readers of the files and stores that users have, one module for each format. Private."""
