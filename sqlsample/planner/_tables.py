"""Parts of tables, and the sample tables that are drawn from them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from sqlsample.core.request import Request
from sqlsample.db import Column, Database, TableName
from sqlsample.engines import duckdb
from sqlsample.engines.quoting import quote
from sqlsample.sources import duckdb_tables, execution, sqlite_tables
from sqlsample.sources.options import Options

#: The columns that a sample has and its table does not: a row's number from 1, and its rowid.
ROW, ROWID = "sqlsample_row", "sqlsample_rowid"

#: The first and the last position of some neighbouring rows.
Span = Sequence[Any]


@dataclass(frozen=True)
class RowSet:
    """Some rows of a table."""

    db: Database
    table: TableName
    where: str = "true"
    parameters: tuple[Any, ...] = ()

    def select(self, *aggregates: str) -> Any:
        sql = f"SELECT {', '.join(aggregates)} FROM {self.db.sql(self.table)} WHERE {self.where}"
        return self.db.run(sql.removesuffix(" WHERE true"), *self.parameters)[0]

    def count(self) -> int:
        return int(self.select("count(*)")[0])


def as_number(db: Database, column: Column) -> str | None:
    """SQL for the column as sum() would read it, or None if it holds no numbers."""
    if db.engine == "sqlite":
        is_text = re.search("CHAR|CLOB|TEXT", column.type, re.I)
        return None if is_text else f"({quote(column.name)} + 0)"
    numeric = re.fullmatch(r"U?(\w+INT|INTEGER)|FLOAT|DOUBLE|DECIMAL\(.*\)", column.type)
    return f"CAST({quote(column.name)} AS DOUBLE)" if numeric else None


def create_sample(db: Database, sample: TableName, table: TableName, columns: list[Column]) -> None:
    """An empty table on which comparisons behave as they do on `table`."""
    ours = f", 0::BIGINT AS {ROW}, 0::BIGINT AS {ROWID}" if db.engine == "duckdb" else ""
    db.run(f"CREATE TABLE {db.sql(sample)} AS SELECT *{ours} FROM {db.sql(table)} LIMIT 0")
    if db.engine == "duckdb":
        return
    # On SQLite that copy has each column's affinity, but not its collation.
    definitions = []
    for column, copy in zip(columns, db.columns(sample), strict=True):
        # sqlite3's converters go by the declared type. ANY has an affinity unless it is STRICT.
        type_ = quote(column.type) if column.type and copy.type else copy.type
        definitions.append(f"{quote(column.name)} {type_} COLLATE {quote(column.collation)}")
    definitions += [f"{ROW} INTEGER", f"{ROWID} INTEGER"]
    db.run(f"DROP TABLE {db.sql(sample)}")
    db.run(f"CREATE TABLE {db.sql(sample)} ({', '.join(definitions)})")


def insert_drawn(
    sample: TableName, columns: list[Column], rowid: str | None, rows: RowSet, k: int
) -> None:
    """Adds k random rows to a sample, by the select with which rows() would draw them."""
    db, names = rows.db, [column.name for column in columns]
    values = [f"c{i}" for i in range(len(names))]
    values += [f"{db.count(sample)} + row_number() OVER ()", f"c{len(names)}" if rowid else "NULL"]
    names += [rowid] if rowid else []
    options = Options(Request(k=k), where=rows.where, columns=names)
    if db.engine == "sqlite":
        source = sqlite_tables.source_of(db, rows.table)._replace(names=names)
        drawn = sqlite_tables.select(source, options)
    else:
        table = replace(duckdb_tables.source_of(db, rows.table), names=names)
        table = replace(table, has_aggregates=duckdb.has_aggregates(db.driver))
        drawn = execution.select(table, options)
    db.provide_functions(drawn)
    inserting = f"INSERT INTO {db.sql(sample)} SELECT {', '.join(values)} FROM ({drawn})"
    db.run(inserting, *rows.parameters)
