"""The steps that prepare values before they are ranked, one module for each. Private."""
