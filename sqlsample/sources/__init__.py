"""rows(): random whole rows of a file, a table or a frame. Private but for `rows` and `Rows`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from inspect import signature
from typing import Any, Unpack

from sqlsample import db
from sqlsample.core import request
from sqlsample.core.errors import ArgumentError, UnsupportedError
from sqlsample.db.connections import has_pending_result, open_sqlite_file
from sqlsample.db.duckdb import DuckDB
from sqlsample.db.sqlite import SQLite
from sqlsample.sources import duckdb_tables, files, frames, parquet, sqlite_tables, streams
from sqlsample.sources.files.versions import Versions
from sqlsample.sources.options import Options
from sqlsample.sources.results import Rows, StoredRows
from sqlsample.sources.text.options import TextArguments, TextOptions

__all__ = ["Rows", "rows", "sample_source"]


def rows(
    source: object,
    k: int | Mapping[Any, int] | None = None,
    *,
    fraction: float | None = None,
    total: int | None = None,
    at_least: int | None = None,
    table: object = None,
    where: str | None = None,
    parameters: Sequence[object] | Mapping[str, object] | None = None,
    columns: str | Sequence[str] | None = None,
    per: str | list[str] | tuple[str, ...] | None = None,
    weight: str | None = None,
    key: str | None = None,
    seed: int | None = None,
    replace: bool = False,
    in_order: bool = False,
    **text_options: Unpack[TextArguments],
) -> Rows:
    """Draw random whole rows of a file, a table or a frame, reading as little of it as it can.

    Args:
        source: A path, glob or folder, or a list of those; a SQLite or DuckDB connection, or a
            SQLAlchemy Engine, Connection or Session for one; a DuckDB relation; or a pandas,
            Polars or Arrow frame.
        k: How many rows, for each group. With fewer rows, all of them. With `per`, a dict gives
            each group its own k, and none to a group that it does not name.
        fraction: In place of k, this share of each group, rounded. 10% is 0.1.
        total: In place of k, with `per`: this many rows in all, shared among the groups by size.
        at_least: With `total` or `fraction`: no group gets fewer, unless it has fewer.
        table: For a database: a name, a SQLAlchemy Table or a mapped class. It may be left out if
            there is only one.
        where: A condition in SQL: SQLite's for a SQLite table, and DuckDB's otherwise.
        parameters: The values of its placeholders, as a list or a dict.
        columns: Only these columns.
        per: A column or several, for a stratified sample: k of each group. NULL is a group.
        weight: A column of numbers. Each draw is in proportion to it, among the rows left.
        key: A column to rank in place of the row's position, so that a seeded sample stays put
            as the source changes. Rows that share a key count once.
        seed: Gives the same rows every time, on any backend and in every release.
        replace: Whether to draw with replacement, so that k may exceed the number of rows.
        in_order: Whether the rows keep the source's order. Otherwise the groups are sorted, and
            each one's rows are in random order.
        **text_options: How a text file is written, for when an error asks:
            `encoding`; `delimiter`; `quote` ("" for none); `decimal` ("point" or "comma");
            `skip`, the lines above the header; `header`, whether there is one; `lines`, whether
            it is plain lines; `ragged` ("pad" or "skip"), for rows of another width; `comment`,
            the text that starts one; `dates` ("mdy", "dmy", "ymd" or a strptime format); `null`,
            texts that stand for no value; `text`, columns to compare as text; and `escape`, the
            character before a quote within a cell. With `infer_types`, a column comes out as
            numbers, booleans, dates or timestamps if every cell of it in the source is one.

    Returns:
        The rows, which no longer depend on the source.

    Raises:
        ArgumentError: An option, a name or the filter is mistaken, or a file cannot be read.
        UnsupportedError: `source` is of another kind.
        Error: A file changed while it was read, or the database is locked.

    Example:
        >>> import duckdb, sqlsample
        >>> con = duckdb.connect()
        >>> con.sql("SELECT i AS id, i % 90 AS total FROM range(1000) t(i)").create("orders")
        >>> sqlsample.rows(con, 2, table="orders", where="total > ?", parameters=[10], seed=7)
        id   total
        ---  -----
        717  87
        173  83
    """
    text = TextOptions.checked(text_options, _OPTIONS)
    if ("pandas", "DataFrame") in frames.classes_of(source):
        columns, per, weight, key = (
            _as_names(each, source) for each in (columns, per, weight, key)
        )
    wanted = request.checked(
        "rows",
        k=k,
        fraction=fraction,
        total=total,
        at_least=at_least,
        per=per,
        weight=weight,
        key=key,
        seed=seed,
        replace=replace,
        in_order=in_order,
    )
    options = Options(wanted, table, where, parameters, columns, text)
    return Rows(sample_source(source, options), options.notes)


_OPTIONS = tuple(signature(rows).parameters)[:-1]


def _as_names(labels: Any, frame: Any) -> Any:
    """Those of pandas need not be text, and a tuple may be one label of a MultiIndex."""
    if labels is None or isinstance(labels, str):
        return labels
    is_one = not isinstance(labels, Iterable) or (type(labels) is tuple and labels in list(frame))
    return str(labels) if is_one else list(map(str, labels))


def sample_source(source: object, options: Options) -> StoredRows:
    with db.translate_errors("rows", has_filter=bool(options.where)):
        if isinstance(source, files.Listing):
            return _sample_files(source, options)
        if isinstance(source, str | os.PathLike | list | tuple):
            return _sample_files(files.find(source), options)
        options.text.refuse_unless_default()
        source = source.to_arrow() if isinstance(source, Rows) else source
        if (frame := frames.as_frame(source)) is not None:
            options.refuse_table("a frame")
            return frames.sample_frame(frame, options)
        if streams.is_stream(source):
            options.refuse_table("a relation or a stream")
            return streams.sample_stream(source, options)
        if db.is_connectable(source):
            return _sample_table(source, options)
    raise UnsupportedError(
        "rows: source must be a path or a list of paths, a SQLite, DuckDB or SQLAlchemy "
        "connection, a DuckDB relation, or a pandas, Polars or Arrow frame, got "
        + type(source).__name__
    )


def _sample_table(connection: object, options: Options) -> StoredRows:
    mapper = getattr(options.table, "__mapper__", None)
    if mapper is not None and mapper.inherits is not None and not mapper.concrete:
        name = mapper.class_.__name__
        raise UnsupportedError(
            f"rows: {name} inherits from another class, so no one table has just its rows; "
            f"use sqlsample.sqlalchemy.draw(session, select({name}), k)"
        )
    is_mistakable = options.table is None and has_pending_result(connection)
    with db.open_database("rows", connection, options.table) as database:
        if is_mistakable:
            options.notes.append(
                f"sampled the table {str(database.find_table(None))!r}, not the result of the "
                "connection's last query; to sample a query, pass con.sql(query)"
            )
        if isinstance(database, SQLite):
            return sqlite_tables.sample_table(database, options)
        assert isinstance(database, DuckDB)
        return duckdb_tables.sample_table(database, options)


def _sample_files(listing: files.Listing, options: Options) -> StoredRows:
    paths, versions = listing.paths, Versions(listing.paths)
    options.notes += listing.notes
    kinds = {files.kind_of(path): path for path in paths}
    kind, is_database = next(iter(kinds)), bool(kinds.keys() & {"sqlite", "duckdb"})
    if len(kinds) > 1 or (is_database and len(paths) > 1):
        examples = " and ".join(kinds.values() if len(kinds) > 1 else paths[:2])
        raise ArgumentError(
            f"the sources must be all text, all Parquet, or one database, but they include "
            f"{examples}; choose among them with a glob"
        )
    if kind == "sqlite":
        with open_sqlite_file(paths[0]) as con:
            return _sample_table(con, options)
    if kind == "duckdb":
        return duckdb_tables.sample_file(paths[0], options)
    options.refuse_table(paths[0])
    if kind == "parquet":
        with versions.unchanged():
            return parquet.sample_parquet(listing, options)
    from sqlsample.sources.text import reading

    # One pass over a log that is being written reads one version of it. These take two.
    reads_twice = options.request.needs_the_groups_first or options.text.infer_types
    with versions.unchanged(may_grow=not reads_twice):
        return reading.sample_text(listing, options)
