"""sqlsample analyze, and sqlsample estimate"""

import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import duckdb

from sqlsample.cli import databases
from sqlsample.core.errors import ArgumentError
from sqlsample.engines.quoting import quote
from sqlsample.sources import duckdb_tables, sqlite_tables

if TYPE_CHECKING:
    from sqlalchemy import Row, TableClause

Connection = sqlite3.Connection | duckdb.DuckDBPyConnection


@contextmanager
def _open(db: str, *, write: bool) -> Iterator[Connection]:
    path = Path(db).resolve()
    if databases.database_kind(db) == "sqlite":
        uri = f"{path.as_uri()}?mode={'rw' if write else 'ro'}"
        with closing(sqlite3.connect(uri, 60, uri=True)) as lite:
            yield lite
    else:
        with duckdb.connect(path, read_only=not write) as duck, databases.stopped_by_ctrl_c(duck):
            duck.execute("SET enable_progress_bar = false")
            yield duck


def _find(con: Connection, table: str) -> "TableClause":
    import sqlalchemy as sa

    def run(sql: str, *parameters: object) -> Sequence[Any]:
        return con.execute(sql, parameters).fetchall()

    if isinstance(con, sqlite3.Connection):
        schema, name = sqlite_tables.find(run, table)
    else:
        _, schema, name, _ = duckdb_tables.find(run, table, elsewhere=False)
    return sa.table(name, schema=schema)


@click.command(short_help="Store a sample of a table, for estimates.")
@click.argument("db")
@click.argument("table")
@click.option("-k", type=int, default=30_000, show_default=True, help="How many rows to store.")
@click.option("--append-key", metavar="COL", help="A growing column: read only the newer rows.")
def analyze(db: str, table: str, k: int, append_key: str | None) -> None:
    """Store a sample of TABLE in the SQLite or DuckDB file DB, for `estimate`.

    \b
    Example:
      sqlsample analyze shop.db orders
    """
    from sqlsample import planner

    with _open(db, write=True) as con:
        done = planner.analyze(con, _find(con, table), k, append_key)
    click.echo(
        f"WorkspaceRows {done.sample_rows:,} of {done.table_rows:,} rows; read {done.rows_read:,}."
    )


@click.command(short_help="Estimate a count, or a select, from a sample.")
@click.argument("db")
@click.argument("table_or_select")
@click.option("--where", metavar="SQL", help="Count only the rows of the table that match.")
@click.option("--confidence", type=float, default=0.95, show_default=True, help="Of the interval.")
@click.option(
    "--within", type=float, metavar="SHARE", help="Answer this closely, such as 0.05, or exactly."
)
@click.option("--rows", is_flag=True, help="Count a select's rows, even if it has aggregates.")
def estimate(
    db: str,
    table_or_select: str,
    where: str | None,
    confidence: float,
    within: float | None,
    rows: bool,
) -> None:
    """Estimate how many rows a table or a select has, from the samples stored in DB.

    For a select of count, sum or avg, it estimates those instead.

    \b
    Examples:
      sqlsample estimate shop.db orders --where "total > 100 AND city = 'Oslo'"
      sqlsample estimate shop.db "SELECT city, avg(total) FROM orders GROUP BY city"
    """
    from sqlsample import planner
    from sqlsample.planner.statements import has_aggregates

    with _open(db, write=False) as con:
        sql = table_or_select
        if not _is_sql(con, sql):
            table = _find(con, sql)
            sql = f"SELECT 1 FROM {quote(table.schema or 'main')}.{quote(table.name)}"
            sql += f" WHERE ({where}\n)" if where else ""
        elif where:
            raise ArgumentError("--where goes with a table; put the condition in the select")
        engine = "sqlite" if isinstance(con, sqlite3.Connection) else "duckdb"
        if rows or not has_aggregates(sql, engine):
            click.echo(planner.estimate_rows(con, sql, confidence, within=within))
        elif answers := planner.estimate(con, sql, confidence, within=within):
            click.echo("\n\n".join(map(_described, answers)))
        else:
            click.echo("No group was found.")


def _is_sql(con: Connection, text: str) -> bool:
    """A table may be named "select all", so its name comes first."""
    try:
        _find(con, text)
    except ArgumentError:
        return bool(re.match(r"\s*(--|/\*|\(|[a-z]+[\s*(].*\s)", text, re.I | re.S))
    return False


def _described(row: "Row[Any]") -> str:
    """A line for each column, since an estimate is too long for a table's cell."""
    width = max(map(len, row._fields))
    return "\n".join(
        f"{name:{width}}  {'NULL' if value is None else value}"
        for name, value in zip(row._fields, row, strict=True)
    )
