"""Samples that are read from a table as it is now: `rounds` sizes them, and the others draw."""
