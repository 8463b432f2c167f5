"""Reads CSV, TSV, JSON and plain lines, in whatever state people have saved them."""
