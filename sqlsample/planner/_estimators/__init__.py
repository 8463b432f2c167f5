"""Estimates and their confidence intervals, from a query that has been rewritten onto a sample."""
