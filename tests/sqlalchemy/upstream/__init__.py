"""Runs the selects of SQLAlchemy's own tests through sample() and draw().

    python -m tests.sqlalchemy.upstream [--url URL | --postgresql] [PATH...]

The paths are within SQLAlchemy's source distribution, which is downloaded. Its tests drop tables,
so give them an empty database. It fails on a crash, a wrong result, or too many refusals.
"""
