"""Opens a database file, telling SQLite from DuckDB by its content."""

import signal
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import duckdb

import sqlsample
from sqlsample.cli.messages import resolve
from sqlsample.core.errors import ArgumentError
from sqlsample.engines import sqlite

Kind = Literal["sqlite", "duckdb", "parquet"]


def kind_of(path: str) -> Kind | None:
    if Path(path).exists() and not (Path(path).is_file() or Path(path).is_dir()):
        return None  # a pipe, which looking at would use up
    with open(path, "rb") as file:
        start = file.read(16)
    if start == b"SQLite format 3\0":
        return "sqlite"
    if start[8:12] == b"DUCK" and b"\0" in start[12:]:
        return "duckdb"
    return "parquet" if start.startswith(b"PAR1\x15") else None


def database_kind(path: str) -> Kind:
    kind = kind_of(path)
    if kind not in ("sqlite", "duckdb"):
        raise ArgumentError(f"{path} is neither a SQLite nor a DuckDB database")
    return kind


@contextmanager
def open_sqlite(path: str) -> Iterator[sqlite3.Connection]:
    causes: list[str] = []
    with closing(sqlite3.connect(f"{Path(path).resolve().as_uri()}?mode=ro", uri=True)) as con:
        sqlite.register(con, causes.append)
        con.set_progress_handler(lambda: 0, 1_000_000)  # gives Python the chance to see Ctrl-C
        try:
            yield con
        except sqlite3.OperationalError as error:
            if str(error) == "interrupted":
                raise KeyboardInterrupt from error
            raise ArgumentError(causes[-1] if causes else str(error)) from error


@contextmanager
def open_duckdb(path: str | None = None) -> Iterator[duckdb.DuckDBPyConnection]:
    name = str(Path(path).resolve()) if path else ":memory:"
    with (
        TemporaryDirectory(prefix="sqlsample-") as spill,
        duckdb.connect(name, read_only=bool(path), config={"temp_directory": spill}) as con,
    ):
        sqlsample.register(con)
        # Progress is still counted, but DuckDB's own bar would go to standard output.
        con.execute("SET enable_progress_bar = true; SET enable_progress_bar_print = false")
        con.execute("SET python_enable_replacements = false")

        def stop(*_: object) -> None:
            con.interrupt()  # or DuckDB's other threads would finish the scan first
            raise KeyboardInterrupt

        usual = signal.signal(signal.SIGINT, stop)
        try:
            yield con
        finally:
            signal.signal(signal.SIGINT, usual)


_TABLES = {
    "sqlite": "SELECT 'main', name FROM sqlite_master WHERE type IN ('table', 'view')",
    "duckdb": """SELECT table_schema, table_name FROM information_schema.tables
        WHERE table_catalog = current_database()""",
}


def find_table(kind: str, run: Callable[[str], Sequence[Any]], name: str | None) -> tuple[str, str]:
    """The schema and the name of a table that may be typed in another letter case."""
    tables = [(schema, table) for schema, table in run(_TABLES[kind])]
    shown = [table if schema == "main" else f"{schema}.{table}" for schema, table in tables]
    if name is None:
        raise ArgumentError(f"name a table with --table; there are: {', '.join(shown) or 'none'}")
    return tables[resolve("table", name if name in shown else name.removeprefix("main."), shown)]
