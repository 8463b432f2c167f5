"""Reads a statement, to find what a sample can answer and where the sample would stand in it.

sqlglot only tells what the statement is made of. The SQL that runs is put together from the
user's own text, since SQL that is parsed and printed again may not mean quite the same.
"""
