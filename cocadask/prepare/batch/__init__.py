"""Removing batch effects: known ones by ComBat, and unknown ones by SVA."""
