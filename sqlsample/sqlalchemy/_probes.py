"""The positions at which draw() can look for a table's rows without a scan, on each database.

A model may declare a key that its table does not have, so only the database's own catalog is
trusted. Each function gives None where probing would be unsound.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sqlalchemy import (
    BigInteger,
    ColumnClause,
    ColumnElement,
    Connection,
    FromClause,
    String,
    Text,
    bindparam,
    cast,
    text,
)

from sqlsample.engines.quoting import quote
from sqlsample.engines.sqlite.tables import rowid_name

#: One parameter holds any number of positions, so that nothing is compiled or prepared twice.
PARAMETER = "sqlsample_positions"


@dataclass(frozen=True)
class Positions:
    """Each row has one of the numbers in `possible`, and no two rows have the same."""

    possible: range
    column: ColumnElement[Any]
    condition: ColumnElement[bool]  # that the row is at one of the positions in PARAMETER
    encode: Callable[[list[int]], object] = list
    decode: Callable[[Any], int] = int
    rows: int | None = None  # an estimate, if there are many fewer than positions


@dataclass(frozen=True)
class Target:
    connection: Connection
    source: FromClause  # the table, or its alias
    schema: str | None
    name: str

    def column(self, name: str) -> ColumnElement[Any]:
        return ColumnClause(name, _selectable=self.source)

    def sql(self) -> str:
        name = self.connection.dialect.identifier_preparer.quote
        return f"{name(self.schema)}.{name(self.name)}" if self.schema else name(self.name)

    def run(self, sql: str, *parameters: object) -> list[Any]:
        return list(self.connection.exec_driver_sql(sql, parameters))

    def span(self, column: str) -> range | None:
        """From the least value to the greatest, which the index has at its ends."""
        ends = (f"(SELECT {end}({column}) FROM {self.sql()})" for end in ("min", "max"))
        [(low, high)] = self.run(f"SELECT {', '.join(ends)}")
        return range(low, high + 1) if type(low) is int and type(high) is int else None


def _on_sqlite(target: Target) -> Positions | None:
    """The rowid, or else the integer key of a table that has no rowid."""
    schema = target.schema or "main"
    if not target.schema and target.run(
        "SELECT 1 FROM sqlite_temp_master WHERE name = ? COLLATE NOCASE", target.name
    ):
        schema = "temp"
    if not (name := rowid_name(target.run, schema, target.name)):
        listing = "SELECT name, type FROM pragma_table_info(?, ?) WHERE pk"
        keys = target.run(listing, target.name, schema)
        if len(keys) != 1 or "INT" not in keys[0].type.upper():
            return None
        name = keys[0].name
    if (span := target.span(quote(name))) is None:
        return None
    column = target.column(name)
    among = text(f"(SELECT value FROM json_each(:{PARAMETER}))")
    return Positions(span, column, column.bool_op("IN")(among), json.dumps)


_POSTGRESQL_TABLE = text("""
    SELECT c.relkind IN ('r', 'm') AND NOT c.relhassubclass AND am.amname = 'heap'
            AND has_table_privilege(c.oid, 'SELECT') AS has_positions,
        pg_relation_size(c.oid) / page.size AS blocks,
        (page.size - 24) / 28 AS most_in_a_block,
        CAST(c.reltuples / nullif(c.relpages, 0) AS FLOAT8) AS usual_in_a_block,
        (SELECT CAST(a.attname AS TEXT) FROM pg_catalog.pg_index i
            JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND a.attnum = i.indkey[0]
            WHERE i.indrelid = c.oid AND i.indisprimary AND i.indnkeyatts = 1 AND i.indimmediate
                AND a.atttypid IN (20, 21, 23) AND (c.relkind = 'p' OR NOT c.relhassubclass)
        ) AS integer_key
    FROM pg_catalog.pg_class c LEFT JOIN pg_catalog.pg_am am ON am.oid = c.relam,
        (SELECT CAST(current_setting('block_size') AS INTEGER) AS size) AS page
    WHERE c.oid = to_regclass(:name)""")


def _on_postgresql(target: Target) -> Positions | None:
    """An integer key or the ctid, whichever has fewer gaps. Partitions and inheritance children
    share ctids, and children may share keys too."""
    name = target.sql()
    if target.connection.dialect.paramstyle in ("format", "pyformat"):
        name = name.replace("%%", "%")
    table = target.connection.execute(_POSTGRESQL_TABLE, {"name": name}).first()
    if table is None:
        return None
    slots = table.blocks * table.most_in_a_block
    preparer = target.connection.dialect.identifier_preparer
    span = table.integer_key and target.span(preparer.quote(table.integer_key))
    if span and (not table.has_positions or span.stop - span.start <= slots):
        key = target.column(table.integer_key)
        among = text(f"(CAST(:{PARAMETER} AS BIGINT[]))")
        return Positions(span, key, key.bool_op("= ANY")(among))
    if not table.has_positions:
        return None

    def encode(positions: list[int]) -> str:
        places = (divmod(position, table.most_in_a_block) for position in positions)
        return "{" + ",".join(f'"({block},{slot + 1})"' for block, slot in places) + "}"

    def decode(ctid: str) -> int:
        block, slot = map(int, ctid[1:-1].split(","))
        return int(block * table.most_in_a_block + slot - 1)

    ctid = target.column("ctid")
    listed = bindparam(PARAMETER, type_=String)
    among = text(f"(CAST(CAST(:{PARAMETER} AS TEXT) AS TID[]))").bindparams(listed)
    known = table.usual_in_a_block and table.usual_in_a_block > 0
    rows = int(table.blocks * table.usual_in_a_block) if known else slots // 4
    return Positions(
        range(slots), cast(ctid, Text), ctid.bool_op("= ANY")(among), encode, decode, rows
    )


def _on_mysql(target: Target) -> Positions | None:
    """InnoDB shows no position, so only an integer primary key will do."""
    keys = [
        row for row in target.run(f"SHOW KEYS FROM {target.sql()}") if row.Key_name == "PRIMARY"
    ]
    if len(keys) != 1:
        return None
    name = keys[0].Column_name
    span = target.span(target.connection.dialect.identifier_preparer.quote(name))
    if span is None:
        return None
    key = target.column(name)
    return Positions(span, key, key.in_(bindparam(PARAMETER, expanding=True, type_=BigInteger)))


#: DuckDB is missing because it scans faster than it probes.
FINDERS = {
    "sqlite": _on_sqlite,
    "postgresql": _on_postgresql,
    "mysql": _on_mysql,
    "mariadb": _on_mysql,
}
