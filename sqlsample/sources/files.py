"""Which files a source means, and what kind each is."""

import glob
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Literal

from sqlsample.core.errors import ArgumentError, UnsupportedError
from sqlsample.engines.names import literal

Kind = Literal["sqlite", "duckdb", "parquet", "text"]
STANDARD_INPUT = "-"


def find(source: "str | os.PathLike[Any] | Sequence[object]") -> list[str]:
    """Each file once, however many patterns match it."""
    paths: dict[str, str] = {}
    for each in source if isinstance(source, list | tuple) else [source]:
        if not isinstance(each, str | os.PathLike):
            raise UnsupportedError(
                f"rows: a list must hold paths, got {type(each).__name__}; for a list of items "
                "use sqlsample.sample()"
            )
        for path in _matches(os.fsdecode(each)):
            paths.setdefault(os.path.realpath(path), path)
    if not paths:
        raise ArgumentError("rows: the list of files is empty")
    return list(paths.values())


def _matches(source: str) -> list[str]:
    if source == STANDARD_INPUT or os.path.lexists(source):
        return [source]
    source = os.path.expanduser(source)
    if glob.escape(source) == source:
        return [source]
    if found := sorted(filter(os.path.isfile, glob.glob(source, recursive=True))):
        return found
    raise ArgumentError(f"no file matches {source}")


def kind_of(path: str) -> Kind:
    """By its content."""
    is_pipe = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    if path == STANDARD_INPUT or is_pipe:
        return "text"  # looking at it would use it up
    with open(path, "rb") as file:
        start = file.read(16)
    if start == b"SQLite format 3\0":
        return "sqlite"
    if start[8:12] == b"DUCK" and b"\0" in start[12:]:
        return "duckdb"
    return "parquet" if start.startswith(b"PAR1\x15") else "text"


def as_sql(paths: list[str]) -> str:
    """A list of exactly these local files, which DuckDB would otherwise take for patterns."""
    return "[" + ", ".join(literal(glob.escape(os.path.abspath(path))) for path in paths) + "]"


@contextmanager
def open_sqlite(path: str) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(f"{Path(path).resolve().as_uri()}?mode=ro", uri=True)) as con:
        con.set_progress_handler(lambda: 0, 1_000_000)  # gives Python the chance to see Ctrl-C
        yield con
