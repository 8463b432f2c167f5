"""sqlsample analyze, and sqlsample estimate"""

import re
from typing import TYPE_CHECKING, Any

import click

from sqlsample.cli import databases
from sqlsample.core.errors import ArgumentError, UnsupportedError
from sqlsample.db import Database, open_database
from sqlsample.db.connections import is_postgresql_url, open_postgresql_url

if TYPE_CHECKING:
    from sqlalchemy import Row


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

    if is_postgresql_url(db):
        raise UnsupportedError(
            "analyze is not for PostgreSQL, where estimate needs no stored sample"
        )
    with databases.connect(db, write=True) as con:
        done = planner.analyze(con, table, k, append_key)
    click.echo(f"Stored {done.sample_rows:,} of {done.table_rows:,} rows; read {done.rows_read:,}.")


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
    """Estimate how many rows a table or a select has.

    DB is a SQLite or DuckDB file, or a PostgreSQL URL. For a select of count, sum or avg, it
    estimates those instead.

    \b
    Examples:
      sqlsample estimate shop.db orders --where "total > 100 AND city = 'Oslo'"
      sqlsample estimate shop.db "SELECT city, avg(total) FROM orders GROUP BY city"
      sqlsample estimate postgresql://localhost/shop orders --where "total > 100"
    """
    from sqlsample import planner
    from sqlsample.planner.statements import has_aggregates

    with open_postgresql_url(db) if is_postgresql_url(db) else databases.connect(db) as con:
        with open_database("estimate", con, allow_postgresql=True) as database:
            sql = _as_a_select(database, table_or_select, where)
        if rows or not has_aggregates(sql, database.engine):
            click.echo(planner.estimate_rows(con, sql, confidence, within=within))
        elif answers := planner.estimate(con, sql, confidence, within=within):
            click.echo("\n\n".join(map(_described, answers)))
        else:
            click.echo("No group was found.")


def _as_a_select(db: Database, text: str, where: str | None) -> str:
    """A table may be named "select all", so its name comes first."""
    try:
        table = db.find_table(text)
    except ArgumentError:
        if not re.match(r"\s*(--|/\*|\(|[a-z]+[\s*(].*\s)", text, re.I | re.S):
            raise
        if where:
            message = "--where goes with a table; put the condition in the select"
            raise ArgumentError(message) from None
        return text
    return f"SELECT 1 FROM {db.sql(table)}" + (f" WHERE ({where}\n)" if where else "")


def _described(row: "Row[Any]") -> str:
    """A line for each column, since an estimate is too long for a table's cell."""
    width = max(map(len, row._fields))
    return "\n".join(
        f"{name:{width}}  {'NULL' if value is None else value}"
        for name, value in zip(row._fields, row, strict=True)
    )
