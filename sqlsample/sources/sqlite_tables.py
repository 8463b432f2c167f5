"""Rows of a SQLite table or view."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from sqlsample.core import probing
from sqlsample.core.errors import ArgumentError, Error
from sqlsample.engines import sqlite
from sqlsample.engines.quoting import quote
from sqlsample.engines.sqlite.tables import rowid_name
from sqlsample.sources.mistakes import choose_table, no_such, resolve
from sqlsample.sources.options import Options
from sqlsample.sources.results import PythonRows
from sqlsample.sources.sampling_sql import CHOSEN, MATCHING, SamplingSql

Run = Callable[..., Sequence[Any]]


@dataclass(frozen=True)
class SQLiteSource:
    sql: str
    names: list[str]
    rowid: str | None

    @classmethod
    def of(cls, run: Run, schema: str, table: str) -> "SQLiteSource":
        listing = "SELECT name FROM pragma_table_xinfo(?, ?) WHERE hidden <> 1"
        names = [name for (name,) in run(listing, table, schema)]
        return cls(f"{quote(schema)}.{quote(table)}", names, rowid_name(run, schema, table))


def find(run: Run, name: str | None) -> tuple[str, str]:
    """The schema and the name of a table."""
    listing = "SELECT name FROM pragma_database_list ORDER BY name <> 'temp', seq"
    tables = [
        (schema, table)
        for (schema,) in run(listing)
        for (table,) in run(
            f"SELECT name FROM {quote(schema)}.sqlite_master WHERE type IN ('table', 'view')"
        )
    ]
    return tables[choose_table(name, [[table, f"{schema}.{table}"] for schema, table in tables])]


def sample_table(con: Any, options: Options) -> PythonRows:
    with explained(), options.watch(con, False):
        source = SQLiteSource.of(
            partial(_look_up, con), *find(partial(_look_up, con), options.table)
        )
        shown = [source.names[i] for i in options.shown(source.names)]
        _check_quoted_names(source, options)
        if not source.rowid:
            options.require_key("a view or a WITHOUT ROWID table")
        try:
            return PythonRows(shown, _probe_or_scan(con, source, options))
        except Exception as error:
            if match := re.search("no such column: (.*)", str(error)):
                raise no_such("column", match[1], source.names) from error
            raise


def _probe_or_scan(con: Any, source: SQLiteSource, options: Options) -> list[Sequence[Any]]:
    # A probe reads one row, so k of them cost the same on any table. Groups, weights and seeds
    # depend on every row. So does a filter that few rows pass, at which probing gives up.
    k = options.request.k or 0
    if source.rowid and options.request.is_plain and k <= probing.MOST_AT_ONCE:
        with _one_snapshot(con):
            if (rows := _by_probing(con, source, options, k)) is not None:
                return rows
    return _by_scanning(con, source, options)


def _by_probing(
    con: Any, source: SQLiteSource, options: Options, k: int
) -> list[Sequence[Any]] | None:
    rowid, table = source.rowid, source.sql
    ends = f"SELECT (SELECT min({rowid}) FROM {table}), (SELECT max({rowid}) FROM {table})"
    [(low, high)] = sqlite.fetch(con, ends)
    if low is None or not k:
        return None  # the scan costs nothing, and checks the filter
    shown = ", ".join(quote(source.names[i]) for i in options.shown(source.names))
    select = f"SELECT {rowid} + 0, {shown} FROM {table}{options.filter}"
    select += " AND" if options.where else " WHERE"
    found: dict[int, Sequence[Any]] = {}

    def matching(tried: list[int]) -> list[int]:
        rows = sqlite.fetch(
            con, f"{select} {rowid} IN ({','.join(map(str, tried))})", options.parameters
        )
        found.update((row[0], row[1:]) for row in rows)
        return [row[0] for row in rows]

    if (chosen := probing.probe(range(low, high + 1), k, matching)) is None:
        return None
    return [found[each] for each in (sorted(chosen) if options.request.in_order else chosen)]


def _by_scanning(con: Any, source: SQLiteSource, options: Options) -> list[Sequence[Any]]:
    sqlite.register(con)
    rows = sqlite.fetch(con, select(source, options), options.parameters)
    if rows and rows[-1][-1] is not None:
        options.note_missing(rows.pop()[-1])
    return [row[:-1] for row in rows]


def select(source: SQLiteSource, options: Options) -> str:
    """One statement that scans for positions, and fetches their rows. See `SamplingSql.result`."""
    names, rowid = source.names, source.rowid
    sampling = SamplingSql.of("sqlite", options, names, lambda i, _: quote(names[i]), rowid)
    shown = [quote(names[i]) for i in options.shown(names)]
    if rowid:
        hint = "NOT MATERIALIZED " if sampling.reads_twice else ""
        carried = {"position": rowid}
        values, position = [f"fetched.{name}" for name in shown], f"fetched.{rowid}"
        joined = f"{CHOSEN} CROSS JOIN {source.sql} AS fetched"
    else:  # the rows are numbered and kept, which SQLite spills to disk
        hint = "MATERIALIZED "
        carried = {"position": "row_number() OVER ()"}
        carried |= {f"v{i}": name for i, name in enumerate(shown)}
        values, position = [f"fetched.v{i}" for i in range(len(shown))], "fetched.position"
        joined = f"{MATCHING} AS fetched CROSS JOIN {CHOSEN}"
    matching = sampling.matching(carried, source.sql + options.filter, hint)
    result = sampling.result(values, f"{joined} ON {position} = {CHOSEN}.item", position)
    return f"WITH {', '.join([matching, *sampling.steps('position')])} {result}"


def _check_quoted_names(source: SQLiteSource, options: Options) -> None:
    """SQLite would take a mistyped one for text."""
    quoted, bare = options.words()
    if "select" not in map(str.lower, bare):
        for word in quoted:
            if word not in source.names and quote(word).lower() not in source.sql.lower():
                resolve("column", word, [*source.names, source.rowid or ""])


def _look_up(con: Any, sql: str, *parameters: object) -> list[Sequence[Any]]:
    """With text as text, whatever the connection's text_factory."""
    rows = sqlite.fetch(con, sql, parameters)
    return [tuple(v.decode() if isinstance(v, bytes) else v for v in row) for row in rows]


@contextmanager
def _one_snapshot(con: Any) -> Iterator[None]:
    """A statement that is still running holds a read transaction open, and changes nothing."""
    with closing(con.cursor()) as cursor:
        cursor.execute("SELECT 1 FROM sqlite_master, (VALUES (1), (2), (3))")
        yield


class _Causes(logging.Handler):
    """The Python backend has to send its messages through the log."""

    last: str | None = None

    def emit(self, record: logging.LogRecord) -> None:
        self.last = record.getMessage()


@contextmanager
def explained() -> Iterator[None]:
    causes, logger = _Causes(), logging.getLogger("sqlsample")
    logger.addHandler(causes)
    try:
        yield
    except Error:
        raise
    except Exception as error:
        if "sqlite3" not in type(error).__module__ and "apsw" not in type(error).__module__:
            raise
        if str(error) == "interrupted":
            raise KeyboardInterrupt from error
        raise ArgumentError(causes.last or str(error)) from error
    finally:
        logger.removeHandler(causes)
