"""The in-memory tables that the aggregates are timed on."""

import sqlite3
from collections.abc import Callable

import duckdb

import sqlsample
from benchmarks.harness import Run

DUCKDB_ROWS, SQLITE_ROWS = 20_000_000, 2_000_000


def on_duckdb() -> Callable[[str], Run]:
    con = duckdb.connect()
    sqlsample.register(con)
    con.execute(f"""
        CREATE TABLE t AS SELECT i AS x, lpad(i::VARCHAR, 25, 'x') AS s, 1 + random() * 99 AS w,
            (hash(i) % 1000)::INTEGER AS g, (hash(i) % 1000000)::INTEGER AS m
        FROM range({DUCKDB_ROWS}) r(i)""")
    return lambda sql: lambda: con.execute(sql).fetchall()


def on_sqlite() -> sqlite3.Connection:
    con = sqlite3.connect(":memory:")
    sqlsample.register(con)
    con.execute(f"""
        CREATE TABLE t AS
        WITH RECURSIVE r(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM r WHERE i < {SQLITE_ROWS})
        SELECT printf('%025d', i) AS s, i AS x, abs(random() % 1000) AS g,
            1 + abs(random() % 9900) / 100.0 AS w FROM r""")
    return con
