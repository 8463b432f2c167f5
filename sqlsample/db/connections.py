"""Turns whatever a user passes for a connection into a `Database`, and opens database files.

SQLAlchemy is slow to import, and whoever has one of its objects has imported it already.
"""

import re
import sqlite3
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import duckdb

from sqlsample.core.errors import ArgumentError, UnsupportedError
from sqlsample.db.base import Database, RowLocator
from sqlsample.db.duckdb import DuckDB
from sqlsample.db.errors import DatabaseError, in_one_line, is_interruption, suggesting
from sqlsample.db.sqlite import SQLite
from sqlsample.engines import duckdb as duckdb_engine
from sqlsample.engines import sqlite as sqlite_engine

if TYPE_CHECKING:
    from types import ModuleType

    import psycopg
    from sqlalchemy import Connection, Engine
    from sqlalchemy.orm import Session, scoped_session

    _OfADriver = (
        sqlite3.Connection | duckdb.DuckDBPyConnection | ModuleType | psycopg.Connection[Any]
    )
    Connectable: TypeAlias = _OfADriver | Engine | Connection | Session | scoped_session[Any]
else:
    Connectable = Any

_PSYCOPG = ("psycopg", "psycopg2")
_POSTGRESQL_URL = r"^postgres(ql)?(\+\w+)?://"


def _is_a(given: object, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(given, getattr(sys.modules[module], name))


def driver_connection(given: object) -> tuple[type[Database], Any] | None:
    """If it is a driver's own connection, or the duckdb module, which stands for its default."""
    if given is duckdb:
        return DuckDB, duckdb.default_connection()
    if isinstance(given, duckdb.DuckDBPyConnection):
        return DuckDB, given
    return (SQLite, given) if sqlite_engine.is_connection(given) else None


def has_pending_result(given: object) -> bool:
    """DuckDB's `execute` returns the connection, which is then easily taken for its result. This
    uses the result up, as the next statement would."""
    con = duckdb.default_connection() if given is duckdb else given
    if not isinstance(con, duckdb.DuckDBPyConnection):
        return False
    if not con.description or con.description[0][0] in ("Count", "Success"):
        return False
    try:
        if con.fetchone() is not None or "pandas" not in sys.modules:
            return True
        return con.fetch_df_chunk() is not None  # which alone tells no rows from fetched ones
    except duckdb.Error:
        return False


def _is_sqlalchemys(given: object) -> bool:
    return any(kind.__module__.startswith("sqlalchemy.") for kind in type(given).__mro__)


def sqlalchemy_engine(given: Any) -> "Engine | None":
    """The Engine that it is, or that is behind a Connection or a Session, async or not."""
    for attribute in ("bind", "sync_engine", "engine") if _is_sqlalchemys(given) else ():
        given = getattr(given, attribute, given)
    return given if _is_a(given, "sqlalchemy", "Engine") else None


def is_connectable(given: object) -> bool:
    """Or one that `open_database` refuses with a reason."""
    return _is_sqlalchemys(given) or driver_connection(given) is not None


@contextmanager
def open_database(
    function: str,
    given: object,
    subject: object = None,
    *,
    write: bool = False,
    allow_postgresql: bool = False,
) -> Iterator[Database]:
    """In one snapshot. `subject` is the table or statement by which a Session picks its engine."""
    with ExitStack() as stack:
        if found := driver_connection(given):
            db = found[0](function, found[1])
        elif allow_postgresql and _is_psycopgs(given):
            db = _kind("postgresql")(function, given)
        else:
            db = _through_sqlalchemy(function, given, subject, stack, allow_postgresql)
        with (
            suggesting("column", lambda: db.known_columns),
            suggesting("table", lambda: map(str, db.users_tables())),
            db.snapshot(write=write),
        ):
            yield db


def _is_psycopgs(given: object) -> bool:
    return _is_a(given, "psycopg", "Connection") or _is_a(
        given, "psycopg2.extensions", "connection"
    )


def _kind(dialect: str) -> type[Database]:
    if dialect != "postgresql":
        return DuckDB if dialect == "duckdb" else SQLite
    from sqlsample.db.postgresql import PostgreSQL

    return PostgreSQL


def _through_sqlalchemy(
    function: str, given: Any, subject: object, stack: ExitStack, allow_postgresql: bool
) -> Database:
    session = None
    connection = given() if _is_a(given, "sqlalchemy.orm", "scoped_session") else given
    if _is_a(connection, "sqlalchemy.orm", "Session"):
        session, connection = connection, _connection_of(function, connection, subject, stack)
    is_known = any(_is_a(connection, "sqlalchemy", name) for name in ("Engine", "Connection"))
    dialect = connection.dialect if is_known else None
    is_allowed = dialect and (
        dialect.name in ("sqlite", "duckdb")
        or (allow_postgresql and dialect.name == "postgresql" and dialect.driver in _PSYCOPG)
    )
    if dialect is None or not is_allowed or dialect.is_async:
        kinds = "SQLite, DuckDB or psycopg" if allow_postgresql else "SQLite or DuckDB"
        got = f"one for {dialect.name}+{dialect.driver}" if dialect else type(given).__name__
        raise UnsupportedError(
            f"{function}: the connection must be a {kinds} one, or a SQLAlchemy Engine, "
            f"Connection or Session for those, and not async; got {got}"
            + ("; for a select, use sqlsample.sqlalchemy.draw" if got == "Select" else "")
        )
    if _is_a(connection, "sqlalchemy", "Engine"):
        connection = stack.enter_context(connection.connect())
    if connection.closed:
        raise ArgumentError(f"{function}: the Connection is closed")
    db = _kind(dialect.name)(function, _driver_of(connection))
    db.session = session
    db.schema_map = connection.get_execution_options().get("schema_translate_map")
    if not connection.in_transaction():
        if is_in_use(connection):
            return db
        stack.enter_context(connection.begin())
        db.owns_transaction = True
    db.connection = connection
    return db


def _connection_of(function: str, session: Any, subject: object, stack: ExitStack) -> Any:
    import sqlalchemy as sa

    if not session.in_transaction():
        stack.enter_context(session.begin())
    elif session.autoflush:
        session.flush()
    found = sa.inspect(subject, raiseerr=False)
    hint = "mapper" if getattr(found, "is_mapper", False) else "clause"
    try:
        return session.connection({} if found is None else {hint: found})
    except sa.exc.UnboundExecutionError as error:
        raise ArgumentError(
            f"{function}: the Session has no engine for this; pass a Table, a mapped class or a "
            "select that it binds, or the Engine itself"
        ) from error


def _driver_of(connection: "Connection") -> Any:
    driver = connection.connection.driver_connection
    return sqlite_engine.connection_in(driver) if connection.dialect.name == "sqlite" else driver


def is_in_use(connection: "Connection") -> bool:
    """The pool of an in-memory database has one connection, and so may hand us one that is in the
    user's transaction. Whatever ran through SQLAlchemy would commit that or roll it back."""
    if connection.dialect.name not in ("sqlite", "duckdb") or connection.dialect.is_async:
        return False
    driver = _driver_of(connection)
    if connection.dialect.name == "duckdb":
        return duckdb_engine.is_in_a_transaction(driver)
    is_always_in_one = getattr(driver, "autocommit", None) is False
    return bool(driver.in_transaction) and not is_always_in_one


def locate_rows(connection: "Connection", schema: str | None, table: str) -> RowLocator | None:
    """By the database's own catalog, since a model may declare a key that its table lacks.

    None where probing would be unsound, and on DuckDB, which scans faster than it probes.
    """
    name = connection.dialect.name
    path = (schema, table) if schema else (table,)
    if name == "sqlite":
        db = SQLite("draw", None, connection)
        return db.row_locator(found) if (found := db.locate(*path)) else None
    if name not in ("postgresql", "mysql", "mariadb"):
        return None
    from sqlsample.db import mysql, postgresql

    percent = "%%" if connection.dialect.paramstyle in ("format", "pyformat") else "%"

    def run(sql: str) -> Sequence[Any]:
        return connection.exec_driver_sql(sql.replace("%", percent), ()).all()

    quoted = ".".join(map(connection.dialect.identifier_preparer.quote, path))
    locate = postgresql.row_locator if name == "postgresql" else mysql.row_locator
    return locate(run, quoted.replace(percent, "%"))


def plain_parameters(parameters: Any) -> Any:
    """With NumPy's and pandas' scalars as Python's: sqlite3 binds a NumPy integer as a BLOB."""
    if isinstance(parameters, Mapping):
        return {name: _plain(value) for name, value in parameters.items()}
    is_listed = isinstance(parameters, Sequence) and not isinstance(parameters, str | bytes)
    return [_plain(value) for value in parameters] if is_listed else parameters


def _plain(value: Any) -> Any:
    library, kind = type(value).__module__.partition(".")[0], type(value).__name__
    if library == "numpy":
        is_time = kind in ("datetime64", "timedelta64")  # in nanoseconds it would become an int
        return (value.astype(f"{kind}[us]") if is_time else value).tolist()
    if library == "pandas" and kind in ("NAType", "NaTType"):
        return None
    return value.to_pydatetime(warn=False) if (library, kind) == ("pandas", "Timestamp") else value


def engine_of_file(start: bytes) -> Literal["sqlite", "duckdb"] | None:
    """From its first 16 bytes."""
    if start == b"SQLite format 3\0":
        return "sqlite"
    return "duckdb" if start[8:12] == b"DUCK" and b"\0" in start[12:] else None


def is_postgresql_url(text: str) -> bool:
    return re.match(_POSTGRESQL_URL, text) is not None


@contextmanager
def open_postgresql_url(url: str) -> Iterator[Any]:
    """libpq's form or SQLAlchemy's, with whichever psycopg is installed."""
    if not (name := next(filter(find_spec, _PSYCOPG), None)):
        raise UnsupportedError("a PostgreSQL URL needs psycopg: install sqlsample[postgresql]")
    driver = import_module(name)
    try:
        con = driver.connect(re.sub(_POSTGRESQL_URL, "postgresql://", url))
    except driver.ProgrammingError:  # whose message may hold the password
        raise ArgumentError("the PostgreSQL URL is not well formed") from None
    except driver.Error as error:
        raise DatabaseError(in_one_line(error)) from error
    with closing(con):
        yield con


@contextmanager
def open_sqlite_file(path: str, *, write: bool = False) -> Iterator[sqlite3.Connection]:
    uri = f"{Path(path).resolve().as_uri()}?mode={'rw' if write else 'ro'}"
    with closing(sqlite3.connect(uri, timeout=60, uri=True)) as con:
        con.set_progress_handler(lambda: 0, 1_000_000)  # gives Python the chance to see Ctrl-C
        try:
            yield con
        except sqlite3.Error as error:
            if is_interruption(error):  # which nothing else can have caused here
                raise KeyboardInterrupt from error
            raise
