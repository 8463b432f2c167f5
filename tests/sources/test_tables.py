"""Connections, frames, and the result."""

import datetime as dt
import itertools
import multiprocessing
import pickle
import sqlite3
import uuid
from collections import Counter
from decimal import Decimal

import duckdb
import pytest

import sqlsample
from sqlsample import rows
from tests.databases import run_python
from tests.sources.test_options import assert_rows_are_fair


@pytest.mark.parametrize("where", [None, "x % 2 = 0"])
@pytest.mark.slow
def test_gaps_and_an_open_transaction(each_engine, where):
    each_engine.numbers("t", "x", 3000)
    each_engine.rows("DELETE FROM t WHERE x BETWEEN 100 AND 1500")
    each_engine.con.commit()
    each_engine.rows("BEGIN")
    each_engine.rows("INSERT INTO t SELECT x + 3000 FROM t WHERE x > 2500")
    each_engine.rows("DELETE FROM t WHERE x % 7 = 0")
    everything = each_engine.rows(f"SELECT x FROM t WHERE {where or 'true'} ORDER BY x")
    assert sorted(rows(each_engine.con, 9999, table="t", where=where)) == everything
    assert_rows_are_fair(
        lambda k: rows(each_engine.con, k, table="t", where=where), [x for (x,) in everything]
    )
    each_engine.rows("ROLLBACK")
    assert len(rows(each_engine.con, fraction=1, table="t")) == 1599


def test_a_connection_is_left_as_it_was(each_engine, capfd):
    each_engine.numbers("t", "x", 50)
    each_engine.rows("CREATE VIEW v AS SELECT * FROM t")
    each_engine.con.commit()
    state = "SELECT name FROM sqlite_master UNION ALL SELECT name FROM sqlite_temp_master"
    if each_engine.kind != "sqlite":
        state += " UNION ALL SELECT value FROM duckdb_settings()"
    before = Counter(each_engine.rows(state))
    for table in "tv":
        for options in ({}, {"per": "x"}, {"key": "x", "weight": "x"}):
            assert rows(each_engine.con, 2, table=table, **options).columns == ["x"]
    assert (Counter(each_engine.rows(state)), capfd.readouterr()) == (before, ("", ""))
    each_engine.rows("BEGIN")  # it would fail if one had been left open


def test_sqlite_is_probed_without_a_scan(lite):
    lite.numbers("t", "x", 200_000)
    lite.con.row_factory, lite.con.text_factory = lambda *_: "a row", bytes
    steps = []
    lite.con.set_progress_handler(lambda: steps.append(1), 1000)
    assert len(rows(lite.con, 20, where="x % 3 = 0")) == 20
    assert len(steps) < 10
    assert sorted(rows(lite.con, 20, where="x + 0 < 2")) == [(0,), (1,)]
    assert len(steps) > 500


@pytest.mark.parametrize("name", ["rowid", "file_row_number", "file_index"])
def test_a_column_that_hides_the_position(each_engine, tmp_path, name):
    each_engine.numbers("numbers", "x", 50)
    each_engine.rows(f"CREATE TABLE t AS SELECT 7 AS {name}, x, x AS y FROM numbers")
    sources = [{"source": each_engine.con, "table": "t"}]
    if each_engine.kind != "sqlite":
        for part in "ab":
            each_engine.rows(f"COPY t TO '{tmp_path}/{part}.parquet'")
        sources += [{"source": tmp_path / "a.parquet"}, {"source": tmp_path / "*.parquet"}]
    for source in sources:
        for options in ({}, {"where": "x < 40"}, {"key": "x", "in_order": True}):
            assert [row[0] for row in rows(k=4, **source, **options)] == [7] * 4


def test_names_of_tables(each_engine):
    each_engine.rows("ATTACH ':memory:' AS other")
    for name, value in [('main."Odd ""name"', 1), ("other.t", 2), ("main.t", 3), ("temp.t", 4)]:
        temporary = "TEMP" if value == 4 else ""
        each_engine.rows(
            f"CREATE {temporary} TABLE {name.removeprefix('temp.')} AS SELECT {value} AS x"
        )
    found = [list(rows(each_engine.con, 1, table=name)) for name in ('odd "NAME', "other.t", "T")]
    assert found == [[(1,)], [(2,)], [(4,)]]
    with pytest.raises(sqlsample.Error, match=r"name a table with table=; there are: temp\.t, "):
        rows(each_engine.con, 1)


def test_every_duckdb_type_survives_its_connection(best_duck):
    best_duck.rows(
        "CREATE TABLE t AS SELECT *, [{u: uuid, h: hugeint}] AS deep, '[1]'::JSON AS j "
        "FROM test_all_types()"
    )
    expected = best_duck.rows("SELECT COLUMNS(*)::VARCHAR FROM t")
    types = list(map(str, best_duck.con.sql("FROM t").types))
    drawn = [
        rows(best_duck.con, 9, table="t", in_order=True),
        rows(best_duck.con.sql("FROM t"), 9, in_order=True),
    ]
    best_duck.con.close()
    for each in drawn:
        relation = each._table.relation()
        assert list(map(str, relation.types)) == types
        assert relation.project("COLUMNS(*)::VARCHAR").fetchall() == expected


def test_the_result(best_duck):
    best_duck.rows("""CREATE TABLE t AS SELECT 1 AS t, {a: 1} AS s, 1.50 AS d,
        DATE '2026-01-02' AS day,
        '00000000-0000-0000-0000-000000000005'::UUID AS u, NULL::INTEGER AS "no value" """)
    drawn = rows(best_duck.con, 5)
    row = (1, {"a": 1}, Decimal("1.50"), dt.date(2026, 1, 2), uuid.UUID(int=5), None)
    assert [(a, b) for a in drawn for b in drawn] == [(row, row)]
    assert (
        drawn.columns == list(drawn.to_pandas().columns) == ["t", "s", "d", "day", "u", "no value"]
    )
    assert repr(drawn).splitlines()[2].split() == [
        "1",
        "{'a':",
        "1}",
        "1.50",
        "2026-01-02",
        str(row[4]),
        "NULL",
    ]
    assert drawn.to_arrow().to_pylist()[0]["s"] == drawn.to_polars()["s"][0] == {"a": 1}
    many = rows(best_duck.con.sql("FROM range(120000)"), fraction=1)
    assert sorted(many) == [(i,) for i in range(120_000)]
    assert repr(many).endswith("... and 119,980 more")


def test_results_whose_cells_have_no_declared_type(lite, tmp_path):
    lite.load("t", "a, b, c", [(1, 1, None), (2.5, "x", None)])
    drawn = rows(lite.con, 9, in_order=True, key="b")
    expected = {"a": [1.0, 2.5], "b": ["1", "x"], "c": [None, None]}
    assert drawn.to_arrow().to_pydict() == drawn.to_polars().to_dict(as_series=False) == expected
    assert drawn.to_pandas()["b"].tolist() == [1, "x"]
    assert rows(lite.con, 9, key="c").notes == ["left out 2 rows with no 'c'"]
    (tmp_path / "t.jsonl").write_text('{"a": 1, "b": {"c": [true]}}\n{"a": "1"}\n')
    assert list(rows(tmp_path / "t.jsonl", 9, in_order=True)) == [(1, {"c": [True]}), ("1", None)]


def test_a_database_file_is_not_kept_locked(tmp_path):
    path = tmp_path / "shop"
    with duckdb.connect(path) as con:
        con.execute("CREATE TABLE t AS SELECT 'a'::ENUM('a') AS x; CREATE VIEW v AS FROM t")
        with pytest.raises(sqlsample.Error, match="is open elsewhere; pass that connection"):
            rows(path, 1, table="t")
    drawn = rows(path, 1, table="v")
    duckdb.connect(path).close()
    assert list(drawn) == [("a",)]


def test_a_database_that_was_opened_before_the_import():
    code = """
        import duckdb
        duckdb.sql("CREATE TABLE t AS SELECT i, i % 2 AS g, i AS j FROM range(1000) r(i)")
        from sqlsample import rows
        print(len(rows(duckdb, 3)), len(rows(duckdb, 3, per="g")), end=" ")
        print(len(rows(duckdb, fraction=0.1, where="g = 1")))
        print(*(i for i, *_ in rows(duckdb, 3, seed=7, where="i > ?", parameters=[100])))
        print(duckdb.sql("FROM duckdb_functions() WHERE function_name = 'reservoir'").fetchall())
    """
    assert run_python(code).splitlines() == ["3 6 50", "717 173 677", "[]"]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_has_a_workspace_of_its_own(tmp_path):
    (path := tmp_path / "t.csv").write_text("name\nAda\n")
    assert list(rows(path, 1)) == [("Ada",)]
    child = multiprocessing.get_context("fork").Process(target=rows, args=(path, 1))
    child.start()
    child.join(60)
    assert child.exitcode == 0


def test_what_is_no_source(tmp_path):
    import pandas

    frame = pandas.DataFrame({"a": [1]})
    for source, options, message in [
        (7, {}, "source must be a path or a list of paths"),
        (frame["a"], {}, "got Series"),
        ([1, 2], {}, r"use sqlsample.sample\(\)"),
        ([], {}, "the list of files is empty"),
        (tmp_path / "missing", {}, "missing: No such file"),
        (frame, {"table": "t"}, "table= is for a SQLite or DuckDB database"),
        (frame, {"delimiter": ";"}, "delimiter= is for text files"),
        (frame, {"where": "a >"}, "syntax error"),
        (sqlite3.connect(":memory:"), {"table": "t"}, "no table named 't'"),
    ]:
        with pytest.raises(sqlsample.Error, match=message):
            rows(source, 1, **options)


def test_sample_does_not_take_a_frame_for_its_column_names():
    import pandas
    import polars
    import pyarrow

    for make in (pandas.DataFrame, polars.DataFrame, polars.LazyFrame, pyarrow.table):
        with pytest.raises(sqlsample.Error, match=r"use sqlsample.rows\(frame, k\)"):
            sqlsample.sample(make({"a": [1]}), 1)
        assert list(rows(make({"a": [1]}), 1)) == [(1,)]
    assert sqlsample.sample(pandas.Series([7]), 1) == [7]


def test_a_mistake_leaves_a_relations_connection_free():
    con = duckdb.connect()
    relation, kept = con.sql("FROM range(100000) r(id)"), []
    for options in ({"where": "nope > 1"}, {"per": "nope"}, {"where": "error('stop')"}):
        with pytest.raises(sqlsample.Error) as caught:
            sqlsample.rows(relation, 1, **options)
        kept.append(caught)  # and with it every frame that might hold the stream
        assert con.execute("SELECT 1").fetchall() == [(1,)]


def test_a_relations_filter_has_its_connections_settings(best_duck):
    con = best_duck.con
    con.execute("""SET TimeZone = 'Pacific/Kiritimati'; CREATE MACRO is_new(t) AS year(t) > 2023;
        CREATE TABLE t (ts TIMESTAMPTZ, name TEXT COLLATE NOCASE);
        INSERT INTO t VALUES ('2024-01-01 00:30', 'Ada')""")
    for options in (
        {"where": "ts::DATE = '2024-01-01' AND name = 'ADA'"},
        {"where": "is_new(ts) AND name IN (SELECT name FROM t)"},
        {"where": "ts::DATE = ?", "parameters": ["2024-01-01"]},
    ):
        for source in (con, con.table("t")):
            drawn = pickle.loads(pickle.dumps(rows(source, 9, **options)))
            assert [str(ts) for ts, _ in drawn] == ["2024-01-01 00:30:00+14:00"]


def test_a_volatile_filter_is_evaluated_once(each_engine):
    each_engine.numbers("numbers", "x", 400)
    each_engine.rows("CREATE TABLE t AS SELECT x, x AS y, x AS z FROM numbers")
    calls = itertools.count()
    if each_engine.kind == "sqlite":  # the first hundred evaluations pass
        each_engine.con.create_function("early", 1, lambda _: next(calls) < 100)
    else:
        each_engine.rows("CREATE SEQUENCE calls")
        each_engine.rows("CREATE MACRO early(x) AS nextval('calls') + 0 * x <= 100")
    each_engine.rows("CREATE VIEW lucky AS SELECT * FROM t WHERE early(x)")
    each_engine.rows("CREATE VIEW above AS SELECT * FROM lucky")
    for source in (
        {"table": "t", "where": "early(x)"},
        {"table": "t", "where": "x IN (SELECT x FROM above)"},
        {"table": "above"},
    ):
        for size in (
            {"k": 20, "key": "x"},
            {"fraction": 0.2},
            {"k": 20, "key": "x", "weight": "y"},
        ):
            calls = itertools.count()
            if each_engine.kind != "sqlite":
                each_engine.rows("CREATE OR REPLACE SEQUENCE calls")
            assert len(rows(each_engine.con, **source, **size)) == 20, (source, size)


def test_a_pending_result_is_not_silently_passed_over(best_duck):
    import pandas  # noqa: F401  (only with it can a fetched result be told from an empty one)

    con = best_duck.con
    best_duck.numbers("readings", "x", 50)
    for query in ("FROM readings WHERE x < 5", "FROM readings WHERE false"):
        [note] = rows(con.execute(query), 3).notes
        assert note.startswith("sampled the table 'readings', not the result of")
        assert rows(con.execute(query), 3, table="readings").notes == []
        con.execute(query).fetchall()
        assert rows(con, 3).notes == rows(con, 3).notes == []
