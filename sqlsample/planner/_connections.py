"""One transaction, on an Engine or on a driver's own connection."""

import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any, TypeAlias

from sqlalchemy import Engine

from sqlsample.core.errors import Error, UnsupportedError
from sqlsample.engines import duckdb, sqlite
from sqlsample.planner._database import Database, PlannerError
from sqlsample.planner._on_duckdb import DuckDB
from sqlsample.planner._on_sqlite import SQLite

Connectable: TypeAlias = Engine | sqlite3.Connection | duckdb.Connection


@contextmanager
def transaction(function: str, engine: object, *, write: bool = False) -> Iterator[Database]:
    try:
        with _open(function, engine, write) as db, db.transaction(write):
            yield db
    except Error:
        raise
    except Exception as error:  # each driver has exceptions of its own
        message = str(getattr(error, "orig", error)).partition("\n")[0]
        if write and re.search("read-?only", message):
            remedy = "open it for writing; only estimating works on a read-only database"
            raise PlannerError(f"{function}: the database is read-only; {remedy}") from error
        if re.search("database is locked|Transaction.*[Cc]onflict", message):
            remedy = "nothing was changed, so try again when that has finished"
            raise PlannerError(f"{function}: another connection is writing; {remedy}") from error
        raise


def _open(function: str, engine: object, write: bool) -> AbstractContextManager[Database]:
    if sqlite.is_connection(engine):
        return _on_sqlite(function, engine)
    if isinstance(engine, duckdb.Connection):
        return _on_duckdb(function, engine)
    dialects = ("sqlite", "duckdb")
    if isinstance(engine, Engine) and engine.name in dialects and not engine.dialect.is_async:
        return _on_engine(function, engine, write)
    raise UnsupportedError(
        f"{function}: engine must be a SQLAlchemy Engine for SQLite or DuckDB, or a sqlite3 or "
        f"DuckDB connection, got {engine!r}"
    )


@contextmanager
def _on_engine(function: str, engine: Engine, write: bool) -> Iterator[Database]:
    with engine.connect() as connection:

        def execute(sql: str, parameters: Any) -> Sequence[Any]:
            result = connection.exec_driver_sql(sql, parameters or ())
            return result.all() if result.returns_rows else []

        db: Database
        driver: Any = connection.connection.driver_connection
        driver = sqlite.connection_in(driver) if engine.name == "sqlite" else driver
        if engine.name == "duckdb":
            db = DuckDB(function, execute, driver, connection)
        elif write or not _is_in_use(driver):
            db = SQLite(function, execute, driver, connection)
        else:
            db = SQLite(function, partial(sqlite.fetch, driver), driver)
        db.schema_map = engine.get_execution_options().get("schema_translate_map")
        with connection.begin() if db.connection else nullcontext():
            yield db


def _is_in_use(driver: Any) -> bool:
    """The pool of an in-memory database has one connection, and so may hand us one that is in the
    user's transaction. Whatever ran through SQLAlchemy would commit that or roll it back."""
    is_always_in_one = getattr(driver, "autocommit", None) is False
    return bool(driver.in_transaction) and not is_always_in_one


@contextmanager
def _on_sqlite(function: str, con: Any) -> Iterator[Database]:
    usual = getattr(con, "text_factory", str)
    if usual is not str:
        con.text_factory = str
    try:
        yield SQLite(function, partial(sqlite.fetch, con), con)
    finally:
        if usual is not str:
            con.text_factory = usual


@contextmanager
def _on_duckdb(function: str, con: duckdb.Connection) -> Iterator[Database]:
    yield DuckDB(function, lambda sql, parameters: con.execute(sql, parameters).fetchall(), con)
