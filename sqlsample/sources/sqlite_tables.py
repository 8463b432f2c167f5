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
from sqlsample.sources.options import Job
from sqlsample.sources.results import Listed
from sqlsample.sources.sampling_sql import CHOSEN, MATCHING, Picking

Run = Callable[..., Sequence[Any]]


@dataclass(frozen=True)
class Source:
    sql: str
    names: list[str]
    rowid: str | None

    @classmethod
    def of(cls, run: Run, schema: str, table: str) -> "Source":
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


def draw(con: Any, job: Job) -> Listed:
    with explained(), job.watch(con, False):
        source = Source.of(partial(_look_up, con), *find(partial(_look_up, con), job.table))
        shown = [source.names[i] for i in job.shown(source.names)]
        _check_quoted_names(source, job)
        if not source.rowid:
            job.require_key("a view or a WITHOUT ROWID table")
        try:
            return Listed(shown, _by_the_cheapest_way(con, source, job))
        except Exception as error:
            if match := re.search("no such column: (.*)", str(error)):
                raise no_such("column", match[1], source.names) from error
            raise


def _by_the_cheapest_way(con: Any, source: Source, job: Job) -> list[Sequence[Any]]:
    # A probe reads one row, so k of them cost the same on any table. Groups, weights and seeds
    # depend on every row. So does a filter that few rows pass, at which probing gives up.
    k = job.request.k or 0
    if source.rowid and job.request.is_plain and k <= probing.MOST_AT_ONCE:
        with _one_snapshot(con):
            if (rows := _by_probing(con, source, job, k)) is not None:
                return rows
    return _by_scanning(con, source, job)


def _by_probing(con: Any, source: Source, job: Job, k: int) -> list[Sequence[Any]] | None:
    rowid, table = source.rowid, source.sql
    ends = f"SELECT (SELECT min({rowid}) FROM {table}), (SELECT max({rowid}) FROM {table})"
    [(low, high)] = sqlite.fetch(con, ends)
    if low is None or not k:
        return None  # the scan costs nothing, and checks the filter
    shown = ", ".join(quote(source.names[i]) for i in job.shown(source.names))
    select = (
        f"SELECT {rowid} + 0, {shown} FROM {table}{job.filter} {'AND' if job.where else 'WHERE'}"
    )
    found: dict[int, Sequence[Any]] = {}

    def matching(tried: list[int]) -> list[int]:
        rows = sqlite.fetch(
            con, f"{select} {rowid} IN ({','.join(map(str, tried))})", job.parameters
        )
        found.update((row[0], row[1:]) for row in rows)
        return [row[0] for row in rows]

    if (chosen := probing.probe(range(low, high + 1), k, matching)) is None:
        return None
    return [found[each] for each in (sorted(chosen) if job.request.in_order else chosen)]


def _by_scanning(con: Any, source: Source, job: Job) -> list[Sequence[Any]]:
    sqlite.register(con)
    rows = sqlite.fetch(con, select(source, job), job.parameters)
    if rows and rows[-1][-1] is not None:
        job.note_missing(rows.pop()[-1])
    return [row[:-1] for row in rows]


def select(source: Source, job: Job) -> str:
    """One statement that scans for positions, and fetches their rows. See `Picking.result`."""
    names, rowid = source.names, source.rowid
    picking = Picking.of("sqlite", job, names, lambda i, _: quote(names[i]), rowid)
    shown = [quote(names[i]) for i in job.shown(names)]
    if rowid:
        hint = "NOT MATERIALIZED " if picking.reads_twice else ""
        carried = {"position": rowid}
        values, position = [f"fetched.{name}" for name in shown], f"fetched.{rowid}"
        joined = f"{CHOSEN} CROSS JOIN {source.sql} AS fetched"
    else:  # the rows are numbered and kept, which SQLite spills to disk
        hint = "MATERIALIZED "
        carried = {"position": "row_number() OVER ()"}
        carried |= {f"v{i}": name for i, name in enumerate(shown)}
        values, position = [f"fetched.v{i}" for i in range(len(shown))], "fetched.position"
        joined = f"{MATCHING} AS fetched CROSS JOIN {CHOSEN}"
    matching = picking.matching(carried, source.sql + job.filter, hint)
    result = picking.result(values, f"{joined} ON {position} = {CHOSEN}.item", position)
    return f"WITH {', '.join([matching, *picking.steps('position')])} {result}"


def _check_quoted_names(source: Source, job: Job) -> None:
    """SQLite would take a mistyped one for text."""
    quoted, bare = job.words()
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
