"""The same rows as each kind of source."""

import sqlite3

import duckdb
import pytest

import sqlsample

FILES = ["csv", "jsonl", "parquet", "parquet files", "duckdb file", "sqlite file"]
TABLES = ["duckdb", "sqlite", "apsw"]
UNORDERED = ["duckdb view", "sqlite view", "relation", "arrow stream"]
FRAMES = ["pandas", "polars", "arrow"]
KINDS = [*FILES, *TABLES, *UNORDERED, *FRAMES]


def make(kind, query, folder):
    """A function that draws from the rows of `query`, whose cells are integers or NULL."""
    duck = duckdb.connect()
    duck.execute(f"CREATE TABLE t AS {query}")
    rows, names = duck.execute("FROM t").fetchall(), duck.sql("FROM t").columns
    path, table = folder / f"it's {kind}", None
    quoted = str(path).replace("'", "''")
    if kind in ("csv", "jsonl", "parquet"):
        duck.execute(f"COPY t TO '{quoted}' (FORMAT {kind.removesuffix('l')})")
        source = path
    elif kind == "parquet files":  # of unequal sizes, and one of them empty
        cuts = [0, len(rows) // 7, len(rows) // 7, len(rows)]
        source = [f"{path}{9 - i}" for i in range(3)]
        for i, name in enumerate(source):
            part = f"FROM t WHERE rowid >= {cuts[i]} AND rowid < {cuts[i + 1]}"
            duck.execute(f"COPY ({part}) TO ? (FORMAT parquet, ROW_GROUP_SIZE 2048)", [name])
    elif kind == "duckdb file":
        duck.execute(f"ATTACH '{quoted}' AS f; CREATE TABLE f.t AS FROM t; DETACH f")
        source = path
    elif kind.startswith("duckdb"):
        duck.execute("CREATE VIEW v AS FROM t")
        source, table = duck, "v" if "view" in kind else "t"
    elif kind.startswith(("sqlite", "apsw")):
        driver = pytest.importorskip("apsw") if kind == "apsw" else sqlite3
        lite = driver.Connection(str(path))
        lite.execute(f"CREATE TABLE t ({', '.join(names)})")
        with lite:
            marks = ", ".join("?" * (len(names) + 1))
            numbered = [(i, *row) for i, row in enumerate(rows)]  # from 0, as the others are
            lite.executemany(
                f"INSERT INTO t (rowid, {', '.join(names)}) VALUES ({marks})", numbered
            )
        lite.execute("CREATE VIEW v AS SELECT * FROM t")
        source, table = path if "file" in kind else lite, "v" if "view" in kind else "t"
    elif kind == "relation":
        source = duck.sql("FROM t")
    elif kind == "pandas":
        source = duck.sql("FROM t").df()
    elif kind == "polars":
        source = pytest.importorskip("polars").DataFrame(duck.sql("FROM t"))
    else:
        source = pytest.importorskip("pyarrow").table(duck.sql("FROM t"))

    def draw(*arguments, **options):
        given = source.to_reader() if kind == "arrow stream" else source
        drawn = sqlsample.rows(given, *arguments, table=table, **options)
        assert len(drawn) == len(list(drawn))
        return [tuple(None if cell is None else int(cell) for cell in row) for row in drawn]

    draw.connection = duck  # a relation of DuckDB 1.4 does not keep its own alive
    return draw, rows
