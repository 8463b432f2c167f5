"""Helpers for the planner's tests."""

import sqlite3

from sqlalchemy import Engine, literal_column, select, table

from sqlsample import planner


def run(engine, sql, parameters=()):
    """On an Engine, or on a driver's own connection."""
    if not isinstance(engine, Engine):
        return engine.execute(sql, parameters).fetchall()
    with engine.begin() as con:
        result = con.exec_driver_sql(sql, parameters)
        return result.all() if result.returns_rows else None


def is_sqlite(engine):
    return isinstance(engine, sqlite3.Connection) or getattr(engine, "name", "") == "sqlite"


def counting(engine, count, columns="x"):
    """A select of some columns for each x from 0."""
    counter = f"SELECT 0 UNION ALL SELECT x + 1 FROM r LIMIT {count}"
    if not is_sqlite(engine):
        counter = f"FROM range({count})"
    return f"WITH RECURSIVE r(x) AS ({counter}) SELECT {columns} FROM r"


def numbers(engine, count, name="t", columns="x"):
    run(engine, f"CREATE TABLE {name} AS {counting(engine, count, columns)}")


def insert(engine, count, name="t", columns="x"):
    run(engine, f"INSERT INTO {name} {counting(engine, count, columns)}")


def tables(engine):
    return sorted(
        name for (name,) in run(engine, "SELECT name FROM sqlite_master WHERE type = 'table'")
    )


def stored(engine):
    [(name,)] = run(engine, "SELECT sample_table FROM sqlsample_catalog")
    return [x for (x,) in run(engine, f"SELECT x FROM {name}")]


def count(engine, name, where="true"):
    stmt = select(literal_column("1")).select_from(table(name)).where(literal_column(f"({where})"))
    return planner.estimate_rows(engine, stmt)
