"""The methods that need the whole matrix in memory."""
