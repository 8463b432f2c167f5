"""Registers the aggregates on an Engine's connections, and explains their errors."""

import re
from contextlib import closing
from typing import Any

from sqlalchemy import Connection, Dialect, Engine, event
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.pool import ConnectionPoolEntry, PoolProxiedConnection

from sqlsample.core.errors import UnsupportedError
from sqlsample.engines import Backend, duckdb, sqlite
from sqlsample.sqlalchemy import internals

# Keys in the `info` of a pooled connection.
_BACKEND, _CAUSES, _UNCOMMITTED = "sqlsample.backend", "sqlsample.causes", "sqlsample.uncommitted"
_MISSING = re.compile(r"(no such function: |with name \W?)(reservoir|random_by)", re.I)


def prepare(pooled: ConnectionPoolEntry | PoolProxiedConnection) -> None:
    if _BACKEND in pooled.info:
        return
    raw: Any = pooled.dbapi_connection
    causes: list[str] = pooled.info.setdefault(_CAUSES, [])
    if hasattr(raw, "run_async"):  # aiosqlite has no public way to add an aggregate
        backend: Backend = raw.run_async(
            lambda con: con._execute(sqlite.register, con._conn, causes.append)
        )
    elif con := sqlite.connection_in(raw):
        backend = sqlite.register(con, causes.append)
    else:
        backend = duckdb.register(raw)
        pooled.info[_UNCOMMITTED] = backend == "macro" and duckdb.is_in_a_transaction(raw)
    pooled.info[_BACKEND] = backend


def _forget_macros(info: dict[Any, Any]) -> None:
    """A rollback takes with it the macros that were made in that transaction."""
    if info.pop(_UNCOMMITTED, False):
        del info[_BACKEND]


def _on_checkout(_: object, entry: ConnectionPoolEntry, __: object) -> None:
    _forget_macros(entry.info)
    prepare(entry)


def _on_execute(connection: Connection, *_: object) -> None:
    """Reaches the connections that were checked out before `register`."""
    prepare(connection.connection)


def _on_rollback(connection: Connection) -> None:
    if not connection.invalidated:
        _forget_macros(connection.info)


def _unsupported(dialect: Dialect) -> UnsupportedError:
    return UnsupportedError(
        f"register: {dialect.name}+{dialect.driver} is not supported; use SQLite (through sqlite3, "
        "pysqlite3, apsw or aiosqlite), DuckDB, PostgreSQL, MySQL or MariaDB"
    )


def _sqlite_backend(dialect: Dialect) -> Backend:
    driver: Any = dialect.loaded_dbapi
    if dialect.is_async:  # aiosqlite runs on the sqlite3 module that it names
        driver = getattr(driver, "sqlite", None)
    if not hasattr(driver, "connect"):
        raise _unsupported(dialect)
    with closing(driver.connect(":memory:")) as probe:
        if not (con := sqlite.connection_in(probe)):
            raise _unsupported(dialect)
        return sqlite.register(con)


def register(engine: Engine) -> Backend:
    """The backend that new connections get. It takes no connection from the pool, which could
    wait for ever, or roll back the work on a connection that the pool shares."""
    dialect = engine.dialect
    if dialect.name in ("postgresql", "mysql", "mariadb"):
        return "macro"  # sample() expands to plain SQL there
    if dialect.name not in ("sqlite", "duckdb"):
        raise _unsupported(dialect)
    backend = duckdb.backend() if dialect.name == "duckdb" else _sqlite_backend(dialect)
    listeners: dict[str, Any] = {
        "checkout": _on_checkout,
        "before_cursor_execute": _on_execute,
        "rollback": _on_rollback,
    }
    for name, listener in listeners.items():
        event.listen(engine, name, listener)  # a repeat is ignored
    return backend


def _explain(context: ExceptionContext) -> None:
    error, connection = context.sqlalchemy_exception, context.connection
    if error is None or connection is None or connection.closed or connection.invalidated:
        return
    message = str(context.original_exception)
    if _MISSING.search(message):
        error.add_detail("call sqlsample.register(engine) before using the RESERVOIR functions")
    elif "user-defined aggregate" in message and (causes := connection.info.get(_CAUSES)):
        error.add_detail(causes[-1])
        causes.clear()


def expect_errors(dialect: Any) -> None:
    """duckdb-engine turns its dialect's events off, and with them `explain_errors`."""
    internals.enable_events(dialect)


def explain_errors() -> None:
    """For every Engine, because the one that matters most was never passed to `register`."""
    event.listen(Engine, "handle_error", _explain)
