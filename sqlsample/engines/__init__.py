"""Puts the aggregates on SQLite and DuckDB connections. Private."""

import ctypes
import sqlite3
from typing import Literal

from sqlsample import native
from sqlsample.core import randomness
from sqlsample.core.errors import UnsupportedError
from sqlsample.engines import duckdb, sqlite

Backend = Literal["native", "python", "macro"]


def install_hooks() -> None:
    sqlite.install_hook()
    duckdb.install_hook()


def register(con: object) -> Backend:
    """Make the RESERVOIR functions available, and return the name of the backend that runs them.

    `con` is a sqlite3 or DuckDB connection. It is safe to repeat, and writes nothing to the
    database.
    """
    if isinstance(con, sqlite3.Connection):
        return sqlite.register(con)
    if isinstance(con, duckdb.Connection):
        return duckdb.register(con)
    raise UnsupportedError(
        "register: con must be a sqlite3 or DuckDB connection, or a SQLAlchemy Engine or "
        f"AsyncEngine, got {type(con).__module__}.{type(con).__qualname__}"
    )


def seed(n: int | None = None) -> None:
    """Like random.seed: repeat the runs that use one thread. None reseeds from the system.

    The samples differ between backends and may differ between releases. RESERVOIR_BY gives
    one that never does.
    """
    randomness.shared.seed(n)
    if native.library:
        key = [randomness.shared.getrandbits(64) for _ in range(4)]
        native.library.sqlsample_seed((ctypes.c_uint64 * 4)(*key))
