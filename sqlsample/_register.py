"""One verb for every kind of connection."""

import warnings
from functools import cache

from sqlsample import native
from sqlsample.core.errors import UnsupportedError
from sqlsample.db import connections, translate_errors
from sqlsample.engines import Backend, duckdb, sqlite


def register(con: object) -> Backend:
    """Make the RESERVOIR functions available in SQL.

    It is safe to repeat, and writes nothing to the database. It warns once if the backend is a
    slow one that was not asked for.

    Args:
        con: A sqlite3, pysqlite3, apsw or DuckDB connection, or the `duckdb` module for its
            default connection. Or a SQLAlchemy Engine, async or not, whose connections then all
            get the functions; a Connection or a Session stands for its Engine.

    Returns:
        The backend that runs them: "native", "python" or "macro".

    Raises:
        ArgumentError: The connection is closed.
        UnsupportedError: `con` is something else, or is for an unsupported database.

    Example:
        >>> import sqlite3, sqlsample
        >>> con = sqlite3.connect(":memory:")
        >>> backend = sqlsample.register(con)
        >>> con.execute("SELECT RESERVOIR(7, 3)").fetchall()
        [('[7]',)]
    """
    backend: Backend
    if found := connections.driver_connection(con):
        kind, driver = found
        with translate_errors("register"):
            backend = (sqlite if kind.engine == "sqlite" else duckdb).register(driver)
    elif engine := connections.sqlalchemy_engine(con):
        from sqlsample.sqlalchemy import events

        backend = events.register(engine)
    else:
        raise UnsupportedError(
            "register: con must be a SQLite or DuckDB connection, or a SQLAlchemy Engine or a "
            f"Connection or Session that has one, got {type(con).__module__}.{type(con).__name__}"
        )
    python_was_asked_for = not (native.library or native.failure)
    if backend == "python" and not python_was_asked_for:
        _warn_once()
    return backend


@cache
def _warn_once() -> None:
    reason = native.failure or (
        "this SQLite connection cannot load the compiled library; import sqlsample before "
        "connecting, or use apsw or a Python whose sqlite3 can load extensions"
    )
    warnings.warn(
        f"sqlsample is using its slow Python backend: {reason}", RuntimeWarning, stacklevel=3
    )
