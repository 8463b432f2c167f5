"""One verb for every kind of connection."""

import sys
import warnings
from functools import cache
from typing import Any

from sqlsample import native
from sqlsample.core.errors import UnsupportedError
from sqlsample.engines import Backend, duckdb, sqlite


def register(con: object) -> Backend:
    """Make the RESERVOIR functions available, and return the name of the backend that runs them.

    `con` is a sqlite3, pysqlite3, apsw or DuckDB connection, the duckdb module for its default
    connection, or a SQLAlchemy Engine or AsyncEngine. It is safe to repeat, and writes nothing to
    the database. It warns once if the backend is a slow one that was not asked for.
    """
    if con is sys.modules["duckdb"]:
        con = sys.modules["duckdb"].default_connection()
    backend: Backend
    if sqlite.is_connection(con):
        backend = sqlite.register(con)
    elif isinstance(con, duckdb.Connection):
        backend = duckdb.register(con)
    elif engine := _sqlalchemy_engine(con):
        from sqlsample.sqlalchemy import _events

        backend = _events.register(engine)
    else:
        raise UnsupportedError(
            "register: con must be a SQLite or DuckDB connection, or a SQLAlchemy Engine or "
            f"AsyncEngine, got {type(con).__module__}.{type(con).__qualname__}"
        )
    python_was_asked_for = not (native.library or native.failure)
    if backend == "python" and not python_was_asked_for:
        _warn_once()
    return backend


def _sqlalchemy_engine(con: object) -> Any:
    """None if it is not one. Whoever has one has imported SQLAlchemy, which is slow to import."""
    engine = getattr(con, "sync_engine", con)
    if "sqlalchemy" in sys.modules and isinstance(engine, sys.modules["sqlalchemy"].Engine):
        return engine
    return None


@cache
def _warn_once() -> None:
    reason = native.failure or (
        "this SQLite connection cannot load the compiled library; import sqlsample before "
        "connecting, or use apsw or a Python whose sqlite3 can load extensions"
    )
    warnings.warn(
        f"sqlsample is using its slow Python backend: {reason}", RuntimeWarning, stacklevel=3
    )
