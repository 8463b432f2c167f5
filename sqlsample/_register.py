"""One verb for every kind of connection."""

import sys

from sqlsample.core.errors import UnsupportedError
from sqlsample.engines import Backend, duckdb, sqlite


def register(con: object) -> Backend:
    """Make the RESERVOIR functions available, and return the name of the backend that runs them.

    `con` is a sqlite3, pysqlite3, apsw or DuckDB connection, the duckdb module for its default
    connection, or a SQLAlchemy Engine or AsyncEngine. It is safe to repeat, and writes nothing to
    the database.
    """
    if con is sys.modules["duckdb"]:
        con = sys.modules["duckdb"].default_connection()
    if sqlite.is_connection(con):
        return sqlite.register(con)
    if isinstance(con, duckdb.Connection):
        return duckdb.register(con)
    engine = getattr(con, "sync_engine", con)
    if "sqlalchemy" in sys.modules and isinstance(engine, sys.modules["sqlalchemy"].Engine):
        from sqlsample.sqlalchemy import _connections

        return _connections.register(engine)
    raise UnsupportedError(
        "register: con must be a SQLite or DuckDB connection, or a SQLAlchemy Engine or "
        f"AsyncEngine, got {type(con).__module__}.{type(con).__qualname__}"
    )
