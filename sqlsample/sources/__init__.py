"""rows(): random whole rows of a file, a table or a frame. Private but for `rows` and `Rows`."""

import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import duckdb

from sqlsample.core import request
from sqlsample.core.errors import ArgumentError, UnsupportedError
from sqlsample.engines import sqlite
from sqlsample.sources import duckdb_tables, files, frames, parquet, sqlite_tables
from sqlsample.sources.mistakes import as_our_errors
from sqlsample.sources.options import Options
from sqlsample.sources.results import Rows, StoredRows
from sqlsample.sources.text.options import TextOptions

__all__ = ["Rows", "rows", "sample_source"]


def rows(
    source: object,
    k: int | None = None,
    *,
    fraction: float | None = None,
    table: str | None = None,
    where: str | None = None,
    parameters: Sequence[object] | Mapping[str, object] | None = None,
    columns: str | Sequence[str] | None = None,
    per: str | list[str] | tuple[str, ...] | None = None,
    weight: str | None = None,
    key: str | None = None,
    seed: int | None = None,
    replace: bool = False,
    in_order: bool = False,
    **text_options: Any,
) -> Rows:
    """k random whole rows, or that `fraction` of them, for each group of `per`.

    `source` is a path, glob or folder or a list of them, a SQLite or DuckDB connection with
    `table`, a DuckDB relation, or a pandas, Polars or Arrow frame. The options are those of the
    command `sqlsample rows`. `where` is SQL, and `parameters` has the values of its placeholders.
    """
    wanted = request.checked(
        "rows",
        k=k,
        fraction=fraction,
        per=per,
        weight=weight,
        key=key,
        seed=seed,
        replace=replace,
        in_order=in_order,
    )
    options = Options(
        wanted, table, where, parameters, columns, TextOptions.checked(**text_options)
    )
    return Rows(sample_source(source, options), options.notes)


def sample_source(source: object, options: Options) -> StoredRows:
    with as_our_errors(bool(options.where)):
        if isinstance(source, str | os.PathLike | list | tuple):
            return _from_files(files.find(source), options)
        options.text.refuse_unless_default()
        if source is sys.modules["duckdb"]:
            source = duckdb.default_connection()
        if sqlite.is_connection(source):
            return sqlite_tables.sample_table(source, options)
        if isinstance(source, duckdb.DuckDBPyConnection):
            return duckdb_tables.sample_table(source, options)
        if frames.is_frame(source):
            options.refuse_table("a frame or a relation")
            return frames.sample_frame(source, options)
    raise UnsupportedError(
        "rows: source must be a path or a list of paths, a SQLite or DuckDB connection, a DuckDB "
        f"relation, or a pandas, Polars or Arrow frame, got {type(source).__name__}"
    )


def _from_files(paths: list[str], options: Options) -> StoredRows:
    kinds = set(map(files.kind_of, paths))
    kind, is_database = next(iter(kinds)), bool(kinds & {"sqlite", "duckdb"})
    if len(kinds) > 1 or (is_database and len(paths) > 1):
        raise ArgumentError("the sources must be all text, all Parquet, or one database")
    if kind == "sqlite":
        with files.open_sqlite(paths[0]) as con:
            return sqlite_tables.sample_table(con, options)
    if kind == "duckdb":
        return duckdb_tables.sample_file(paths[0], options)
    options.refuse_table(paths[0])
    if kind == "parquet":
        return parquet.sample_parquet(paths, options)
    from sqlsample.sources.text import reading

    return reading.sample_text(paths, options)
