"""sqlsample.rows on TPC-H's lineitem, which has 16 columns. Every contender fetches its rows."""

import sqlite3
import sys
from contextlib import closing
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import duckdb
import pandas
import polars

import sqlsample
from benchmarks import tpch
from benchmarks.harness import (
    Rival,
    Run,
    header,
    medians,
    milliseconds,
    peak_megabytes,
    race,
    race_header,
    row,
)

FILTER = "l_quantity > 45"
TARGETS = {"DuckDB table": (18, 5, 1.3), "Parquet": (10, 3, 1.4), "SQLite table": (200, 200, 30)}


def ours(source: Any, *arguments: Any, **options: Any) -> Run:
    return lambda: list(sqlsample.rows(source, *arguments, **options))


def sql(con: Any, name: str, query: str, **target: float) -> Rival:
    return Rival(name, lambda: con.execute(query).fetchall(), **target)


def polars_best(path: str, k: int) -> object:
    """Its lazy frames cannot sample, but they can keep chosen row numbers."""
    scan = polars.scan_parquet(path)
    chosen = sqlsample.sample(range(scan.select(polars.len()).collect().item()), k)
    return scan.with_row_index().filter(polars.col("index").is_in(chosen)).collect().rows()


def race_source(name: str, source: Any, con: Any, table: str) -> None:
    ordered = "`ORDER BY random()`"
    for k, faster in zip((10, 100, 1000), TARGETS[name], strict=True):
        query = f"SELECT * FROM {table} ORDER BY random() LIMIT {k}"
        race(f"{name}, k={k:,}", ours(source, k), sql(con, ordered, query, faster=faster), rounds=7)
    query = f"SELECT * FROM {table} WHERE {FILTER} ORDER BY random() LIMIT 100"
    case = f"{name}, k=100 of the tenth that match"
    race(case, ours(source, 100, where=FILTER), sql(con, ordered, query), rounds=5)
    query = f"""SELECT * FROM (SELECT *, row_number() OVER (PARTITION BY l_shipmode ORDER BY r) AS n
        FROM (SELECT *, random() AS r FROM {table})) WHERE n <= 10"""
    idiom = sql(con, "the `row_number()` idiom", query)
    race(f"{name}, 10 per each of 7 groups", ours(source, 10, per="l_shipmode"), idiom, rounds=3)


def race_a_tenth(duck: duckdb.DuckDBPyConnection) -> None:
    """Both leave their rows in DuckDB. `USING SAMPLE` and `ORDER BY random()` take far longer."""
    quickest = """CREATE OR REPLACE TEMP TABLE drawn AS FROM lineitem WHERE rowid IN (SELECT rowid
        FROM lineitem ORDER BY random() LIMIT (SELECT floor(count(*) * 0.1 + 0.5) FROM lineitem))"""
    race(
        "DuckDB table, 10%",
        lambda: sqlsample.rows(duck, table="lineitem", fraction=0.1),
        sql(duck, "a semi-join on random rowids, unshuffled", quickest, faster=1),
        rounds=5,
    )
    strata("DuckDB table", duck, "lineitem")


def strata(case: str, source: object, table: str) -> None:
    """About 10,000 rows from 2,500 groups."""
    draw = partial(sqlsample.rows, source, table=table, per="l_shipdate")
    days = [str(day) for (day,) in draw(1, columns="l_shipdate")]
    size = len(sqlsample.rows(source, table=table, fraction=0.001, columns="l_shipdate")) * 1000
    share = Rival("`fraction` with `per`", partial(draw, fraction=10_000 / size), within=1.1)
    race(
        f"{case}, `total` with `at_least`", partial(draw, total=10_000, at_least=1), share, rounds=5
    )
    race(
        f"{case}, a k for each of 2,500 groups",
        partial(draw, dict.fromkeys(days, 4)),
        share,
        rounds=5,
    )


def copy_to_sqlite(duck: duckdb.DuckDBPyConnection, path: str, count: int) -> str:
    relation = duck.sql(f"FROM lineitem LIMIT {count}")
    casts = {"decimal": "::DOUBLE", "date": "::VARCHAR"}
    kinds = zip(relation.columns, relation.types, strict=True)
    duck.execute(
        f"SELECT {', '.join(c + casts.get(t.id, '') for c, t in kinds)} FROM lineitem LIMIT {count}"
    )
    with closing(sqlite3.connect(path)) as lite, lite:
        lite.execute(f"CREATE TABLE lineitem ({', '.join(relation.columns)})")
        while rows := duck.fetchmany(100_000):
            lite.executemany(f"INSERT INTO lineitem VALUES ({', '.join('?' * 16)})", rows)
    return path


def main(folder: str) -> None:
    paths = {}
    for size, scale in (("small", 0.2), ("large", 2)):
        parquet = tpch.generate(f"{folder}/{size}", scale, "lineitem")["lineitem"]
        with duckdb.connect(f"{folder}/{size}.duckdb") as duck:
            duck.execute(
                f"SET enable_progress_bar = false; CREATE TABLE lineitem AS FROM '{parquet}'"
            )
            lite = copy_to_sqlite(duck, f"{folder}/{size}.sqlite", int(scale * 1_000_000))
        paths[size] = dict(zip(TARGETS, (f"{folder}/{size}.duckdb", parquet, lite), strict=True))
    table, parquet, lite = paths["large"].values()
    race_header()
    with duckdb.connect(table) as duck:
        duck.execute("SET enable_progress_bar = false")
        race_source("DuckDB table", duck, duck, "lineitem")
        race_a_tenth(duck)
        race_source("Parquet", parquet, duck, f"'{parquet}'")
    race(
        "Parquet, k=100",
        ours(parquet, 100),
        Rival("Polars, filtering on row numbers", partial(polars_best, parquet, 100)),
        Rival("pandas", lambda: pandas.read_parquet(parquet).sample(100)),
        rounds=3,
    )
    unseeded = Rival("without one", ours(parquet, 100), within=2)
    race("Parquet, k=100 with a seed", ours(parquet, 100, seed=1), unseeded)
    with closing(sqlite3.connect(lite)) as con:
        race_source("SQLite table", con, con, "lineitem")
        strata("SQLite table", con, "lineitem")
    print()
    header(
        "k=100, by path", "A tenth of the rows", "All", "Ratio", "Peak at a tenth", "Peak at all"
    )
    for name in TARGETS:
        both = [paths[size][name] for size in paths]
        small, large = medians([ours(path, 100) for path in both], 9)
        child = [sys.executable, "-c", "import sys, sqlsample; sqlsample.rows(sys.argv[1], 100)"]
        peaks = [f"{peak_megabytes([*child, path]):.0f} MB" for path in both]
        row(name, milliseconds(small), milliseconds(large), f"{large / small:.1f}x", *peaks)
    print()
    header("`total=10_000` in 2,500 groups", "Peak at a tenth", "Peak at all")
    script = "import sys, sqlsample; sqlsample.rows(sys.argv[1], total=10_000, per='l_shipdate')"
    for name in TARGETS:
        commands = [[sys.executable, "-c", script, paths[size][name]] for size in paths]
        row(name, *(f"{peak_megabytes(command):.0f} MB" for command in commands))


with TemporaryDirectory() as scratch:
    main(scratch)
