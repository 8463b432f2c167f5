"""Rows of a SQLite table or view."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from sqlsample.core import probing
from sqlsample.db import Database, TableName
from sqlsample.db.base import key_range
from sqlsample.db.names import find_column
from sqlsample.db.sqlite import SQLite
from sqlsample.engines.quoting import quote
from sqlsample.sources.options import Options
from sqlsample.sources.results import PythonRows
from sqlsample.sources.sampling_sql import CHOSEN, MATCHING, SamplingSql

Row = Sequence[Any]


class SQLiteSource(NamedTuple):
    sql: str
    names: list[str]
    rowid: str | None
    #: Whether the groups are those of one column under the BINARY collation.
    has_binary_groups: bool = False

    def shown(self, options: Options) -> list[str]:
        return [quote(self.names[i]) for i in options.shown(self.names)]


def source_of(db: Database, table: TableName) -> SQLiteSource:
    return SQLiteSource(db.sql(table), db.column_names(table), db.rowid(table))


def sample_table(db: SQLite, options: Options) -> PythonRows:
    source = source_of(db, table := db.find_table(options.table))
    if len(groups := options.groups(source.names)) == 1 and source.rowid:
        [collation] = db.collations(table, [source.names[groups[0]]])
        source = source._replace(has_binary_groups=collation.upper() == "BINARY")
    shown = [source.names[i] for i in options.shown(source.names)]
    _check_quoted_names(source, options)
    if not source.rowid:
        options.require_key("a view or a WITHOUT ROWID table")
    with options.watch(db.driver, False):
        rows = _by_probing(db, source, options)
        return PythonRows(shown, _by_scanning(db, source, options) if rows is None else rows)


def _by_probing(db: SQLite, source: SQLiteSource, options: Options) -> list[Row] | None:
    """A probe reads one row, so k of them cost the same on any table. Groups, weights and seeds
    depend on every row. So does a filter that few rows pass, at which probing gives up."""
    rowid, k = source.rowid, options.request.k or 0
    if not (rowid and options.request.is_plain and 0 < k <= probing.MOST_AT_ONCE):
        return None
    if (rowids := key_range(db.run, source.sql, rowid)) is None:
        return None  # the scan costs nothing, and checks the filter
    select = f"SELECT {rowid} + 0, {', '.join(source.shown(options))} FROM {source.sql}"
    select += f"{options.filter} AND" if options.where else " WHERE"
    db.provide_functions(select)
    found: dict[int, Row] = {}

    def matching(tried: list[int]) -> list[int]:
        sql = f"{select} {rowid} IN ({','.join(map(str, tried))})"
        rows = db.fetch_as_configured(sql, options.parameters)
        found.update((row[0], row[1:]) for row in rows)
        return [row[0] for row in rows]

    if (chosen := probing.probe(rowids, k, matching)) is None:
        return None
    return [found[each] for each in (sorted(chosen) if options.request.in_order else chosen)]


def _by_scanning(db: SQLite, source: SQLiteSource, options: Options) -> list[Row]:
    sampling, steps, fetching = _scan(source, options)
    db.provide_functions(steps)
    # One more row has the positions in order. In a UNION the others would lose their converters.
    order = "item" if options.request.in_order else ", ".join([*sampling.strata, "slot"])
    positions = f"SELECT json_group_array(item) FROM (SELECT item FROM {CHOSEN} ORDER BY {order})"
    rows = db.fetch_as_configured(
        f"""{steps} SELECT CASE WHEN column1 THEN ({positions}) END,
            CASE WHEN column1 THEN {sampling.report} END, drawn.*
        FROM (VALUES (0), (1)) LEFT JOIN ({fetching}) AS drawn ON NOT column1""",
        options.parameters,
    )
    [(chosen, report)] = [row[:2] for row in rows if row[0] is not None]
    if report:
        options.note(report.decode() if isinstance(report, bytes) else report)
    by_position = {row[2]: row[3:] for row in rows}
    return [by_position[position] for position in json.loads(chosen)]


def select(source: SQLiteSource, options: Options) -> str:
    """Each drawn row once, in no order: its position, and its values as c0, c1, ..."""
    _, steps, fetching = _scan(source, options)
    return f"{steps} {fetching}"


def _scan(source: SQLiteSource, options: Options) -> tuple[SamplingSql, str, str]:
    """A WITH clause that draws positions, and a select of the rows at those.

    It is no join, for which SQLite 3.40 would compare every row of a view with every position.
    """
    names, rowid, values = source.names, source.rowid, source.shown(options)
    sampling = SamplingSql.of("sqlite", options, names, lambda i, _: quote(names[i]), rowid)
    if rowid:
        sampling = replace(
            sampling, table=(source.sql, rowid), has_binary_groups=source.has_binary_groups
        )
        # A filter is evaluated once, since it may be volatile.
        hint = "MATERIALIZED " if options.where else "NOT MATERIALIZED "
        hint = hint if sampling.reads_twice else ""
        carried, position, rows = {"position": rowid}, rowid, source.sql
    else:  # the rows are numbered and kept, which SQLite spills to disk
        hint, position, rows = "MATERIALIZED ", "position", MATCHING
        kept = {f"v{i}": value for i, value in enumerate(values)}
        carried, values = {"position": "row_number() OVER ()", **kept}, list(kept)
    matching = sampling.matching(carried, source.sql + options.filter, hint)
    columns = ", ".join(f"{value} AS c{i}" for i, value in enumerate(values))
    fetching = f"""SELECT {position} + 0 AS position, {columns} FROM {rows} AS fetched
        WHERE fetched.{position} IN (SELECT item FROM {CHOSEN})"""
    return sampling, f"WITH {', '.join([matching, *sampling.steps('position')])}", fetching


def _check_quoted_names(source: SQLiteSource, options: Options) -> None:
    """SQLite would take a mistyped one for text."""
    quoted, bare = options.words()
    if "select" not in map(str.lower, bare):
        for word in quoted:
            if word not in source.names and quote(word).lower() not in source.sql.lower():
                find_column(word, [*source.names, source.rowid or ""])
