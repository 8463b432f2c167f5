"""Opens a database for a command, and lets Ctrl-C stop what runs on it."""

import signal
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event

import duckdb

from sqlsample.core.errors import ArgumentError
from sqlsample.db.connections import open_sqlite_file
from sqlsample.sources import files

ctrl_c = Event()


@contextmanager
def stopped_by_ctrl_c(con: duckdb.DuckDBPyConnection) -> Iterator[None]:
    def stop(*_: object) -> None:
        ctrl_c.set()
        con.interrupt()  # or DuckDB's other threads would finish the scan first
        sys.unraisablehook = lambda _: None  # this may be raised within one of DuckDB's callbacks
        raise KeyboardInterrupt

    usual = signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


@contextmanager
def connect(
    path: str | None = None, *, write: bool = False
) -> Iterator[sqlite3.Connection | duckdb.DuckDBPyConnection]:
    """To a file of either engine, or else to an empty DuckDB database."""
    kind = "duckdb" if path is None else files.kind_of(path)
    if path is not None and kind == "sqlite":
        with open_sqlite_file(path, write=write) as lite:
            yield lite
        return
    if kind != "duckdb":
        raise ArgumentError(f"{path} is neither a SQLite nor a DuckDB database")
    name, read_only = (str(Path(path).resolve()), not write) if path else (":memory:", False)
    with (
        TemporaryDirectory(prefix="sqlsample-") as spill,
        duckdb.connect(name, read_only=read_only, config={"temp_directory": spill}) as con,
        stopped_by_ctrl_c(con),
    ):
        # DuckDB's own bar would go to standard output.
        con.execute("SET enable_progress_bar = false; SET python_enable_replacements = false")
        yield con
