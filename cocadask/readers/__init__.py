"""Readers of the files, stores and objects that users have. Private."""
