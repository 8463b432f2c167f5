"""Builds the package: see docs/install.md. None of this is installed."""
