"""Opens a database file for a command, and lets Ctrl-C stop what runs on it."""

import signal
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb

import sqlsample
from sqlsample.core.errors import ArgumentError
from sqlsample.sources import files, sqlite_tables


def database_kind(path: str) -> files.Kind:
    kind = files.kind_of(path)
    if kind not in ("sqlite", "duckdb"):
        raise ArgumentError(f"{path} is neither a SQLite nor a DuckDB database")
    return kind


@contextmanager
def open_sqlite(path: str) -> Iterator[sqlite3.Connection]:
    with files.open_sqlite(path) as con, sqlite_tables.explained():
        sqlsample.register(con)
        yield con


@contextmanager
def stopped_by_ctrl_c(con: duckdb.DuckDBPyConnection) -> Iterator[None]:
    def stop(*_: object) -> None:
        con.interrupt()  # or DuckDB's other threads would finish the scan first
        raise KeyboardInterrupt

    usual = signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


@contextmanager
def open_duckdb(path: str | None = None) -> Iterator[duckdb.DuckDBPyConnection]:
    name = str(Path(path).resolve()) if path else ":memory:"
    with (
        TemporaryDirectory(prefix="sqlsample-") as spill,
        duckdb.connect(name, read_only=bool(path), config={"temp_directory": spill}) as con,
        stopped_by_ctrl_c(con),
    ):
        sqlsample.register(con)
        # DuckDB's own bar would go to standard output.
        con.execute("SET enable_progress_bar = false; SET python_enable_replacements = false")
        yield con
