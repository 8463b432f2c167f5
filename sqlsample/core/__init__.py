"""The sampling algorithms, in plain Python. Private; imports no database."""
