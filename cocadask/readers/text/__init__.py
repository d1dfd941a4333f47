"""From bytes to lines, rows and numbers: what all tables share."""
