"""A source that changes between two steps gives a sample of one version, or an error."""

import os
import sqlite3

import duckdb
import pytest

import sqlsample
from sqlsample import planner, rows
from sqlsample.core import probing
from sqlsample.core.randomness import shared
from sqlsample.sources import execution
from sqlsample.sources.files.versions import Versions
from tests.planning import counting, numbers


@pytest.fixture
def before(monkeypatch):
    """Does something once, just before a function is first called."""

    def before(owner, name, action):
        original, pending = getattr(owner, name), [action]

        def late(*given, **options):
            pending and pending.pop()()
            return original(*given, **options)

        monkeypatch.setattr(owner, name, late)
        return pending

    return before


def assert_from_the_first_version(drawn, pending):
    assert not pending
    assert len(drawn) == 200
    assert 5000 < max(x for x, _ in drawn) < 10_000
    assert {version for _, version in drawn} == {1}


@pytest.mark.parametrize("size", [100, 100_000])
def test_a_duckdb_table_that_is_replaced(before, size):
    con = duckdb.connect()
    numbers(con, 10_000, columns="x, 1 AS version")
    replacing = f"CREATE OR REPLACE TABLE t AS {counting(con, size, 'x, 2 AS version')}"
    pending = before(shared, "sample", lambda: con.cursor().execute(replacing))
    assert_from_the_first_version(rows(con, 200), pending)
    assert len(rows(con, fraction=1)) == size


@pytest.mark.parametrize("is_attached", [False, True])
def test_a_sqlite_table_that_is_reloaded(before, tmp_path, is_attached):
    writer = sqlite3.connect(tmp_path / "db", isolation_level=None)
    writer.execute("PRAGMA journal_mode = wal")
    numbers(writer, 10_000, columns="x, 1 AS version")
    con = sqlite3.connect(":memory:" if is_attached else tmp_path / "db")
    if is_attached:
        con.execute("ATTACH ? AS other", [str(tmp_path / "db")])
    reloading = f"DELETE FROM t; INSERT INTO t {counting(con, 100_000, 'x, 2')}"
    pending = before(probing, "probe", lambda: writer.executescript(reloading))
    assert_from_the_first_version(rows(con, 200), pending)
    assert con.execute("SELECT count(*) FROM t").fetchall() == [(100_000,)]


def write(path, size):
    """As a job does that publishes a new version."""
    new = path.with_stem("next")
    duckdb.execute(f"COPY (SELECT i, 'text' AS s FROM range({size}) r(i)) TO '{new}'")
    os.replace(new, path)


@pytest.mark.parametrize("name", ["t.parquet", "t.csv", "t.json"])
@pytest.mark.parametrize("size", [100, 20_000])
def test_a_file_that_is_replaced(before, tmp_path, name, size):
    write(tmp_path / name, 10_000)
    before(execution, "store", lambda: write(tmp_path / name, size))
    with pytest.raises(sqlsample.Error, match=f"{name} changed while it was being read"):
        rows(tmp_path / name, 200)


def test_a_log_may_grow_during_one_pass_but_not_be_rewritten(before, tmp_path):
    (path := tmp_path / "t.csv").write_text("i,s\n1,a\n")
    before(execution, "store", lambda: path.write_text("i,s\n1,a\n2,b\n"))
    assert len(rows(path, 9)) == 2
    for text, options in (("i,s\n1,a\n2,b\n3,c\n", {"fraction": 1}), ("s,i\na,1\n" * 9, {"k": 9})):
        before(execution, "store", lambda text=text: path.write_text(text))
        with pytest.raises(sqlsample.Error, match="changed while it was being read"):
            rows(path, **options)


@pytest.mark.parametrize("table", ["a_view", "no_rowid"])
@pytest.mark.parametrize(
    "call",
    [
        lambda con, table, k: rows(con, k, table=table),
        lambda con, table, k: rows(con, k, table=table, weight="x", replace=False),
        lambda con, table, k: rows(con, k, table=table, replace=True),
        lambda con, table, k: rows(con, fraction=0.5, table=table, per=f"by{k}"),
        lambda con, table, k: planner.analyze(con, table, k),
    ],
)
def test_a_sqlite_view_costs_one_pass(table, call):
    """Counted in steps of SQLite's virtual machine, which do not depend on the clock."""
    con = sqlite3.connect(":memory:")
    numbers(con, 5000, columns="x, x % 10 AS by10, x % 1000 AS by1000")
    con.executescript("""CREATE VIEW a_view AS SELECT * FROM t;
        CREATE TABLE no_rowid (x INTEGER PRIMARY KEY, by10, by1000) WITHOUT ROWID;
        INSERT INTO no_rowid SELECT * FROM t""")

    def steps(k):
        ticks = []
        con.set_progress_handler(lambda: ticks.append(1), 1000)
        call(con, table, k)
        return len(ticks)

    assert steps(1000) < 3 * steps(10)


def test_a_seed_on_uncommitted_rows_has_a_note():
    con = duckdb.connect()
    con.execute("CREATE TABLE t AS FROM range(5); BEGIN; INSERT INTO t FROM range(5)")
    assert "uncommitted rows" in rows(con, 2, seed=7).notes[0]
    con.commit()
    assert not rows(con, 2, seed=7).notes


def test_a_rewrite_that_has_not_reached_the_end_is_no_append(tmp_path):
    (path := tmp_path / "log").write_text("old\n" * 5000)
    versions = Versions([str(path)])
    with pytest.raises(sqlsample.Error, match="changed"), versions.unchanged(may_grow=True):
        path.write_text("new\n" * 10 + "old\n" * 5000)
