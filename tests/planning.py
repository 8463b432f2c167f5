"""Helpers for the planner's tests."""

from sqlalchemy import literal_column, select, table

from sqlsample import planner


def run(engine, sql):
    with engine.begin() as con:
        result = con.exec_driver_sql(sql)
        return result.all() if result.returns_rows else None


def numbers(engine, count, name="t", columns="x"):
    counter = f"SELECT 0 UNION ALL SELECT x + 1 FROM r LIMIT {count}"
    if engine.name == "duckdb":
        counter = f"FROM range({count})"
    run(
        engine, f"CREATE TABLE {name} AS WITH RECURSIVE r(x) AS ({counter}) SELECT {columns} FROM r"
    )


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
