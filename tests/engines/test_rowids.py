"""RESERVOIR_ROWIDS, on SQLite."""

import gc
import json
import os
import sqlite3
import threading
from collections import Counter
from contextlib import closing

import apsw
import pytest

import sqlsample
from tests.databases import native_only
from tests.fairness import Biased, assert_fair, assert_follows

LOWEST, HIGHEST = -(2**63), 2**63 - 1
DRAW = "SELECT RESERVOIR_ROWIDS(?, ?)"


def with_rowids(db, rowids, name="t"):
    db.rows(f"CREATE TABLE {name} (x)")
    db.con.executemany(f"INSERT INTO {name} (rowid) VALUES (?)", [(each,) for each in rowids])


def draws(db, k, count):
    db.numbers("repeats", "i", count)
    return db.samples("SELECT RESERVOIR_ROWIDS('t', ?) FROM repeats", k)


@pytest.mark.parametrize(
    "rowids",
    [
        [1, 2, 3, 4],
        [-9, -2, 0, 7],
        [0, 1, 2, 130],  # found by probing about as often as not
        [LOWEST, -1, 5, HIGHEST],
        [HIGHEST - 5, HIGHEST - 2, HIGHEST - 1, HIGHEST],
    ],
)
def test_every_subset_and_order_is_equally_likely(lite, rowids):
    with_rowids(lite, rowids)
    assert_fair(draws(lite, 2, 1500), rowids, 2)


def test_rows_after_a_gap_are_no_likelier(lite):
    rowids = [*range(20_000), *range(20_000, 100_000, 8)]
    with_rowids(lite, rowids)
    law = Counter(each // 10_000 for each in rowids)
    samples = draws(lite, 30, 100)
    assert {len(set(sample)) for sample in samples} == {30}
    assert_follows([each // 10_000 for sample in samples for each in sample], law)
    next_after = "SELECT (SELECT min(rowid) FROM t WHERE rowid >= i * 991 % 99000) FROM repeats"
    with pytest.raises(Biased):
        assert_follows([each // 10_000 for (each,) in lite.rows(next_after)] * 30, law)


def test_sizes(lite):
    with_rowids(lite, [])
    assert lite.value(DRAW, "t", 5) == "[]"
    with_rowids(lite, range(0, 900, 3), "u")
    assert lite.value(DRAW, "u", 0) == "[]"
    for k in (299, 300, 10**9):
        drawn = lite.sample(DRAW, "u", k)
        assert len(drawn) == len(set(drawn) & set(range(0, 900, 3))) == min(k, 300)


def test_names(lite):
    lite.rows("ATTACH ':memory:' AS \"my.db\"")
    odd = 'it\'s "%s"; DROP TABLE t; --'
    tables = {"t": 1, "temp.t": 2, '"my.db".t': 3, '"a.b"': 4, '"my.db".only': 5}
    for name, rowid in {**tables, '"' + odd.replace('"', '""') + '"': 6}.items():
        with_rowids(lite, [rowid], name)
    names = {"main.t": 1, "T": 2, "my.db.t": 3, "a.b": 4, "main.a.b": 4, "only": 5, odd: 6}
    assert {name: lite.sample(DRAW, name, 9) for name in names} == {
        n: [r] for n, r in names.items()
    }


def test_the_schema_table(lite):
    with_rowids(lite, [7])
    assert lite.sample(DRAW, "sqlite_master", 9) == [1]


def test_columns_that_hide_the_rowid_and_virtual_tables(lite):
    lite.rows("CREATE TABLE t (RowID, _rowid_ INTEGER, PRIMARY KEY (_rowid_, RowID))")
    lite.rows("INSERT INTO t (oid, rowid, _rowid_) VALUES (7, 1, 2)")
    lite.rows("CREATE VIRTUAL TABLE search USING fts5(body)")
    assert lite.value(DRAW, "search", 2) == "[]"
    lite.rows("INSERT INTO search (rowid, body) VALUES (8, 'a')")
    assert [lite.value(DRAW, name, 2) for name in ("t", "search")] == ["[7]", "[8]"]


def test_mistakes(lite):
    with_rowids(lite, [])
    lite.rows("CREATE VIEW v AS SELECT * FROM t")
    lite.rows("CREATE TABLE keyed (rowid INTEGER PRIMARY KEY) WITHOUT ROWID")
    lite.rows("CREATE TABLE hidden (rowid, _rowid_, oid)")
    for name, k, message in [
        ("v", 1, "'v' is a view; use ORDER BY random() LIMIT k, as in the recipe"),
        ("main.keyed", 1, "'main.keyed' is WITHOUT ROWID; use ORDER BY"),
        ("hidden", 1, "'hidden' has columns that hide its rowid"),
        ("nope.t", 1, "there is no table named 'nope.t'"),
        (None, 1, "table must be a table's name"),
        ("t\0", 1, "table must be a table's name"),
        ("t", -1, "k must be a whole number"),
        ("t", "3", "k must be a whole number"),
    ]:
        assert f"RESERVOIR_ROWIDS: {message}" in lite.error(DRAW, name, k)


def steps_of(con, sql):
    calls = []
    con.set_progress_handler(lambda: calls.append(1), 50)
    con.execute(sql).fetchall()
    con.set_progress_handler(None, 0)
    return len(calls)


def test_it_does_not_scan(lite):
    lite.numbers("t", "x", 100_000)
    scan = steps_of(lite.con, "SELECT count(x) FROM t")
    assert 0 < steps_of(lite.con, "SELECT RESERVOIR_ROWIDS('t', 100)") < scan / 50


def test_the_authorizer_is_asked(lite):
    for name in ("t", "secret"):
        with_rowids(lite, [4], name)

    def authorize(action, table, *_):
        is_read = action in (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION)
        return sqlite3.SQLITE_OK if is_read and table != "secret" else sqlite3.SQLITE_DENY

    lite.con.set_authorizer(authorize)
    assert lite.value(DRAW, "t", 1) == "[4]"
    message = lite.error(DRAW, "secret", 1)
    assert "not authorized" in message or "prohibited" in message


@pytest.mark.parametrize("k", [1000, 10**6])
def test_a_progress_handler_or_an_interrupt_stops_it(lite, k):
    lite.numbers("t", "x", 200_000)
    for stop in (lambda: 1, lite.con.interrupt):
        lite.con.set_progress_handler(stop, 500)
        assert "interrupted" in lite.error(DRAW, "t", k)
        lite.con.set_progress_handler(None, 0)
        assert len(lite.sample(DRAW, "t", 3)) == 3


@pytest.mark.parametrize("driver", [pytest.param(sqlite3, marks=native_only), apsw])
def test_a_view_or_a_trigger_cannot_call_it(driver):
    with closing(driver.Connection(":memory:")) as con:
        sqlsample.register(con)
        con.execute("CREATE TABLE t (x)")
        assert list(con.execute(DRAW, ("t", 1))) == [("[]",)]
        con.execute("CREATE VIEW v AS SELECT RESERVOIR_ROWIDS('t', 1)")
        con.execute("CREATE TRIGGER g AFTER INSERT ON t BEGIN SELECT RESERVOIR_ROWIDS('t', 1); END")
        for sql in ("SELECT * FROM v", "INSERT INTO t VALUES (1)"):
            with pytest.raises(driver.Error, match="unsafe use"):
                con.execute(sql)


def test_factories_and_a_connection_that_is_dropped(tmp_path):
    con = sqlite3.connect(tmp_path / "data")
    con.executescript("PRAGMA journal_mode = WAL; CREATE TABLE t AS SELECT 1")
    sqlsample.register(con)
    con.row_factory, con.text_factory = lambda _, row: {"row": row}, bytes
    assert con.execute(DRAW, ("t", 1)).fetchone() == {"row": (b"[1]",)}
    del con
    gc.collect()
    assert os.listdir(tmp_path) == ["data"]  # so it was closed


@pytest.mark.slow
def test_it_reads_one_version(tmp_path):
    """A writer keeps moving all rows between odd and even rowids."""
    con = sqlite3.connect(tmp_path / "data")
    con.executescript("""PRAGMA journal_mode = WAL; CREATE TABLE t (id INTEGER PRIMARY KEY);
        WITH RECURSIVE r(i) AS (SELECT 0 UNION ALL SELECT i + 2 FROM r LIMIT 20000)
        INSERT INTO t SELECT i FROM r""")
    sqlsample.register(con)
    is_over = threading.Event()

    def write():
        with closing(sqlite3.connect(tmp_path / "data", isolation_level=None)) as other:
            other.execute("PRAGMA synchronous = OFF")
            while not is_over.is_set():
                other.execute("UPDATE t SET id = id + 1 - 2 * (id % 2)")

    (writer := threading.Thread(target=write)).start()
    seen, changes = [0], 0
    try:
        while changes < 20:
            [parity] = {
                each % 2 for each in json.loads(con.execute(DRAW, ("t", 100)).fetchone()[0])
            }
            changes += parity != seen[-1]
            seen.append(parity)
    finally:
        is_over.set()
        writer.join()
        con.close()
