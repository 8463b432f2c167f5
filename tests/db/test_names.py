"""A name means what it means to the engine. The oracle is the engine's own choice."""

from contextlib import suppress

import duckdb
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sqlsample
from sqlsample import planner, rows
from sqlsample.db import open_database
from tests.planning import is_sqlite, numbers, run

PLACES = ["temp.main", "memory.main", "memory.a", 'memory."b,""c"', "other.main", "other.a"]
SETTINGS = [
    "SELECT 1",
    "USE a",
    "USE other",
    "USE other.a",
    """SET search_path = 'a,"b,""c"'""",
    "SET search_path = 'other.a,memory.main'",
    """SET search_path = '"b,""c",other,a'""",
]
PATHS = [("T",), ("main", "t"), ("a", "t"), ("other", "t"), ("temp", "t"), ("memory", "t")]
PATHS += [('b,"c', "t"), ("other", "a", "t"), ("Memory", "main", "t")]


@pytest.fixture(scope="module")
def schemas():
    con = duckdb.connect()
    con.execute("""ATTACH ':memory:' AS other;
        CREATE SCHEMA a; CREATE SCHEMA "b,""c"; CREATE SCHEMA other.a""")
    return con


@settings(max_examples=40)
@given(places=st.sets(st.sampled_from(PLACES)), setting=st.sampled_from(SETTINGS))
@pytest.mark.slow
def test_duckdbs_search_path(schemas, places, setting):
    con = schemas.cursor()
    for place in PLACES[1:]:
        con.execute(f"DROP TABLE IF EXISTS {place}.t")
    for place in places:
        name = "TEMP TABLE t" if place == "temp.main" else f"TABLE {place}.t"
        con.execute(f"CREATE {name} AS SELECT '{place}' AS place")
    con.execute(setting)
    for path in PATHS:
        theirs = None
        with suppress(duckdb.CatalogException, duckdb.BinderException):
            quoted = ".".join('"' + part.replace('"', '""') + '"' for part in path)
            theirs = con.execute(f"FROM {quoted}").fetchall()
        with open_database("test", con) as db:
            found = db.locate(*path)
            assert (found and db.run(f"FROM {db.sql(found)}")) == theirs, path


@pytest.mark.parametrize("name", ["far", "other.far", "scratch", "a.b", "Émile ", "ORDERS"])
@pytest.mark.slow
def test_rows_and_the_planner_find_the_same_table(con, name):
    run(con, "ATTACH ':memory:' AS other")
    run(con, "CREATE TEMP TABLE scratch AS SELECT 1 AS x")
    sizes = {"other.far": 2, '"a.b"': 3, "émile": 4, "orders": 5, "main.scratch": 6}
    for table, size in sizes.items():
        numbers(con, size, table if is_sqlite(con) or "main" not in table else f"memory.{table}")
    if name == "far" and not is_sqlite(con):  # DuckDB does not look in attached databases
        for call in (planner.analyze, lambda con, name: rows(con, 9, table=name)):
            with pytest.raises(sqlsample.ArgumentError, match=r"did you mean 'other\.far'"):
                call(con, name)
        return
    size = {"far": 2, "other.far": 2, "scratch": 1, "a.b": 3, "Émile ": 4, "ORDERS": 5}[name]
    assert len(rows(con, 9, table=name)) == planner.analyze(con, name).table_rows == size
    assert (planner.is_stale(con, name), planner.forget(con, name)) == (False, True)


def test_an_estimate_is_of_the_table_that_the_query_would_read(con):
    numbers(con, 2000)
    planner.analyze(con, "t", 100)
    run(con, "CREATE TEMP TABLE t AS SELECT 1 AS x")
    assert planner.estimate_rows(con, "SELECT * FROM t").value == 1


def test_the_sample_of_a_dropped_table_can_be_forgotten(con):
    numbers(con, 10)
    planner.analyze(con, "t")
    run(con, "DROP TABLE t")
    assert (planner.is_stale(con, "T"), planner.forget(con, "T")) == (True, True)
    assert not planner.forget(con, "t")
