"""RESERVOIR_ROWIDS on the Python backend: the twin of native/sqlite/rowids.c."""

import json
import re
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from sqlsample.core import arguments, probing
from sqlsample.core.errors import ArgumentError
from sqlsample.engines.quoting import quote

NAME = "RESERVOIR_ROWIDS"


def plain_cursor(con: Any) -> Any:
    """One that gives tuples, whatever the connection's row factory."""
    cursor = con.cursor()
    if hasattr(cursor, "row_factory"):
        cursor.row_factory = None
    else:  # apsw
        cursor.row_trace = lambda _, row: row
    return cursor


def _rows(con: Any, sql: str, *parameters: object) -> list[Any]:
    with closing(plain_cursor(con)) as cursor:
        return list(cursor.execute(sql, parameters))


def _is_valid(con: Any, select: str, complaint: str) -> bool:
    """False if SQLite makes that complaint of it."""
    try:
        _rows(con, f"{select} LIMIT 0")
    except Exception as error:  # each driver has exceptions of its own
        if complaint not in str(error):
            raise
        return False
    return True


def _text(value: str | bytes) -> str:
    """Whatever the connection's text factory."""
    return value.decode() if isinstance(value, bytes) else value


def _has_no_rowids(given: str, what: str) -> ArgumentError:
    recipe = 'use ORDER BY random() LIMIT k, as in the recipe "Whole rows of a view"'
    return ArgumentError(f"{NAME}: '{given[:60]}' {what}; {recipe}")


def _schemas(con: Any) -> Iterator[str]:
    yield from ("temp", "main")
    yield from (_text(row[1]) for row in _rows(con, "PRAGMA database_list"))


def _find_table(con: Any, given: str) -> tuple[str, bool]:
    """Its quoted name, and whether it is virtual."""
    splits = [(given[:at], given[at + 1 :]) for at, each in enumerate(given) if each == "."]
    for *schema, name in [(given,), *splits]:
        table = ".".join(map(quote, [*schema, name]))
        if not _is_valid(con, f"SELECT 1 FROM {table}", "no such table"):
            continue
        if re.fullmatch("(?i)sqlite_(temp_)?(master|schema)", name):  # which does not list itself
            return table, False
        for each in schema or _schemas(con):
            listing = f"""SELECT type = 'table', coalesce(rootpage, 0)
                FROM {quote(each)}.sqlite_master
                WHERE name = ? COLLATE NOCASE AND type IN ('table', 'view')"""
            for is_table, page in _rows(con, listing, name):
                if is_table:
                    return table, not page
                raise _has_no_rowids(given, "is a view")
        raise _has_no_rowids(given, "is a view")
    raise ArgumentError(f"{NAME}: there is no table named '{given[:60]}'")


def _find_rowid(con: Any, given: str, table: str) -> str:
    for name in ("rowid", "_rowid_", "oid"):
        # A name that a column of the table has is ambiguous beside another table that has it.
        if _is_valid(con, f"SELECT {name} FROM {table}, (SELECT 0 AS {name})", "ambiguous"):
            if _is_valid(con, f"SELECT {name} FROM {table}", "no such column"):
                return name
            raise _has_no_rowids(given, "is WITHOUT ROWID")
    raise _has_no_rowids(given, "has columns that hide its rowid")


def draw(con: Any, given: object, k: object) -> str:
    if not isinstance(given, str) or "\0" in given:
        raise ArgumentError(f"{NAME}: table must be a table's name in single quotes")
    k = arguments.check_k(NAME, k)
    table, is_virtual = _find_table(con, given)
    rowid = _find_rowid(con, given, table)
    chosen = None if is_virtual else _probe(con, table, rowid, k)
    if chosen is not None:
        return json.dumps(chosen, separators=(",", ":"))
    [(drawn,)] = _rows(con, f"SELECT RESERVOIR({rowid}, {k}) FROM {table}")
    return _text(drawn or "[]")


def _probe(con: Any, table: str, rowid: str, k: int) -> list[int] | None:
    def matching(tried: list[int]) -> list[int]:
        listed = ",".join(map(str, tried))
        return [
            at
            for (at,) in _rows(con, f"SELECT {rowid} + 0 FROM {table} WHERE {rowid} IN ({listed})")
        ]

    ends = ", ".join(f"(SELECT {end}({rowid}) FROM {table})" for end in ("min", "max"))
    with closing(plain_cursor(con)) as unfinished:  # which keeps the table at one version
        low, high = next(unfinished.execute(f"SELECT {ends} FROM (VALUES (1), (2), (3))"))
        if low is None:
            return []
        return (
            probing.probe(range(low, high + 1), k, matching) if k <= probing.MOST_PROBES else None
        )
