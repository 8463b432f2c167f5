"""sqlsample analyze, and sqlsample estimate"""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sqlsample.cli import databases
from sqlsample.sources import duckdb_tables, sqlite_tables

if TYPE_CHECKING:
    from sqlalchemy import Engine, TableClause


@contextmanager
def _open(db: str, table: str, *, write: bool) -> Iterator[tuple["Engine", "TableClause"]]:
    import sqlalchemy as sa

    path = Path(db).resolve()
    if databases.database_kind(db) == "sqlite":
        uri = f"{path.as_uri()}?mode={'rw' if write else 'ro'}"
        engine = sa.create_engine("sqlite://", creator=lambda: sqlite3.connect(uri, 60, uri=True))
    else:
        url = sa.URL.create("duckdb", database=str(path))
        engine = sa.create_engine(url, connect_args={"read_only": not write})
    try:
        with engine.connect() as con:

            def run(sql: str, *parameters: object) -> Sequence[Any]:
                return con.exec_driver_sql(sql, parameters).all()

            if engine.name == "sqlite":
                schema, name = sqlite_tables.find(run, table)
            else:
                _, schema, name, _ = duckdb_tables.find(run, table, elsewhere=False)
        yield engine, sa.table(sa.quoted_name(name, True), schema=schema)
    except sa.exc.DBAPIError as error:
        raise error.orig or error from None
    finally:
        engine.dispose()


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

    with _open(db, table, write=True) as (engine, found):
        done = planner.analyze(engine, found, k, append_key)
    click.echo(f"Stored {done.sample_rows:,} of {done.table_rows:,} rows; read {done.rows_read:,}.")


@click.command(short_help="Estimate how many rows match, from a stored sample.")
@click.argument("db")
@click.argument("table")
@click.option("--where", metavar="SQL", help="Count only the rows that match.")
@click.option("--confidence", type=float, default=0.95, show_default=True, help="Of the interval.")
def estimate(db: str, table: str, where: str | None, confidence: float) -> None:
    """Estimate how many rows of TABLE match, from its stored sample.

    \b
    Example:
      sqlsample estimate shop.db orders --where "total > 100 AND city = 'Oslo'"
    """
    from sqlalchemy import literal_column, select

    from sqlsample import planner

    with _open(db, table, write=False) as (engine, found):
        conditions: list[Any] = [literal_column(f"({where}\n)")] if where else []
        stmt: Any = select(literal_column("1")).select_from(found).where(*conditions)
        click.echo(planner.estimate_rows(engine, stmt, confidence))
