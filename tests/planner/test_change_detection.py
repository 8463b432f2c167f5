"""What estimates say of a table that has changed since it was analyzed."""

import json

import pytest

from sqlsample import planner
from sqlsample.planner import _change_detection
from tests.planning import count, insert, numbers, run

on_sqlite = pytest.mark.parametrize("con", ["sqlite"], indirect=True)
COLUMNS = "x, x % 7 AS g, 0 AS done"


@pytest.fixture
def analyzed(con):
    numbers(con, 20_000, columns=COLUMNS)
    planner.analyze(con, "t", 1000)
    return con


def test_appended_rows_are_counted_in(analyzed):
    insert(analyzed, 3000, columns="x + 20000, 9, 1")
    recent = count(analyzed, "t", "x >= 20000")
    assert (recent.value, recent.low, recent.reliable, recent.exact) == (3000, 3000, True, False)
    assert "3,000 newer rows counted in" in str(recent)
    assert count(analyzed, "t").value == 23_000
    assert planner.estimate_rows(analyzed, "SELECT DISTINCT g FROM t").value == 8
    sql = "SELECT g, count(*), sum(done), avg(x) FROM t GROUP BY g ORDER BY 2 DESC"
    [(g, n, done, mean)] = [row for row in planner.estimate(analyzed, sql) if row.g == 9]
    assert (g, n.value, done.value, mean.value) == (9, 3000, 3000, 21_499.5)
    assert mean.reliable
    assert 20_000 < mean.low < mean.value <= mean.high


def test_a_table_that_is_or_was_small_is_queried(con):
    numbers(con, 100)
    planner.analyze(con, "t", 200)
    insert(con, 5000)
    assert (count(con, "t").value, count(con, "t").exact) == (5100, True)
    planner.analyze(con, "t", 200)
    assert not count(con, "t").exact
    run(con, "DELETE FROM t WHERE x > 9")
    assert (count(con, "t").value, count(con, "t").exact) == (20, True)


def test_a_limit_is_certain_only_of_rows_that_are_still_there(analyzed):
    run(analyzed, "DELETE FROM t WHERE g = 3 AND x > 20")
    found = planner.estimate_rows(analyzed, "SELECT * FROM t WHERE g = 3 LIMIT 10")
    assert (found.value, found.exact) == (3, True)


CHANGES = {
    "the oldest deleted": ["DELETE FROM t WHERE x < 100"],
    "the newest deleted": ["DELETE FROM t WHERE x >= 19990"],
    "some deleted": ["DELETE FROM t WHERE x % 23 = 11"],
    "the oldest updated": ["UPDATE t SET done = 1 WHERE x < 9000"],
    "some updated": ["UPDATE t SET done = 1 WHERE x % 23 = 11"],
    "rowids reused": [
        "DELETE FROM t WHERE x >= 15000",
        "INSERT INTO t SELECT -x, g, 0 FROM t WHERE x < 5000",
    ],
    "renumbered": [
        "DELETE FROM t WHERE x >= 5000 AND x < 9000",
        "VACUUM",
        "INSERT INTO t SELECT -x, g, 0 FROM t WHERE x < 4500",
    ],
    "replaced": [
        "CREATE TABLE u AS SELECT x + 1 AS x, g, done FROM t",
        "DROP TABLE t",
        "ALTER TABLE u RENAME TO t",
    ],
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.slow
def test_change_that_cannot_be_counted_in_is_flagged(analyzed, change):
    assert count(analyzed, "t", "done = 0").reliable
    for sql in CHANGES[change]:
        run(analyzed, sql)
    found = count(analyzed, "t", "done = 0")
    assert (found.reliable, found.exact) == (False, False)
    assert "has changed since it was sampled" in str(found)
    assert planner.is_stale(analyzed, "t", 0.9)
    assert not planner.estimate(analyzed, "SELECT sum(x + done) FROM t")[0][0].reliable
    close = planner.estimate_rows(analyzed, "SELECT * FROM t WHERE done = 0", within=0.5)
    assert [(close.value,)] == run(analyzed, "SELECT count(*) FROM t WHERE done = 0")


def test_an_update_of_another_column_does_not_matter(analyzed):
    run(analyzed, "UPDATE t SET done = 1")
    assert planner.estimate_rows(analyzed, "SELECT x, g, done FROM t WHERE g = 1").reliable


@on_sqlite
@pytest.mark.parametrize(
    "definition",
    [
        "(x INTEGER PRIMARY KEY, y)",
        "(x INT PRIMARY KEY, y) WITHOUT ROWID",
        "(x TEXT PRIMARY KEY, y) WITHOUT ROWID",
        "(x, y, rowid DEFAULT 0)",
    ],
)
def test_kinds_of_key(con, definition):
    run(con, f"CREATE TABLE t {definition}")
    insert(con, 5000, "t (x, y)", "x * 10 + 100000, CAST(x'ff' AS TEXT)")
    planner.analyze(con, "t", 200)
    insert(con, 700, "t (x, y)", "x + 200000, 1")
    assert (count(con, "t").value, count(con, "t").reliable) == (5700, True)
    insert(con, 5000, "t (x, y)", "x * 10 + 100005, 2")  # among the others, where the key decides
    found = count(con, "t")
    assert found.reliable == ("KEY" not in definition)
    assert found.value == 10_700 or not found.reliable


def test_a_view_is_said_not_to_be_watched(con):
    numbers(con, 2000)
    run(con, "CREATE VIEW v AS SELECT * FROM t")
    planner.analyze(con, "v", 200)
    assert "cannot be seen" in str(count(con, "v"))
    assert not planner.is_stale(con, "v")
    run(con, "UPDATE t SET x = -x")
    assert planner.is_stale(con, "v")


def test_within_does_not_rely_on_a_sample_of_a_view(con):
    numbers(con, 2000)
    run(con, "CREATE VIEW v AS SELECT * FROM t")
    planner.analyze(con, "v", 500)
    run(con, "INSERT INTO t SELECT * FROM t")
    assert planner.estimate_rows(con, "SELECT * FROM v", within=0.2).value == 4000
    total = "SELECT sum(x) FROM v"
    assert planner.estimate(con, total, within=0.2)[0][0].value == run(con, total)[0][0]


def test_is_stale_notices_updates_that_estimates_do_not(con):
    numbers(con, 20_000, columns=COLUMNS)
    planner.analyze(con, "t", 1000)
    assert not planner.is_stale(con, "t", 0)
    [(places,)] = run(con, "SELECT places FROM sqlsample_catalog")
    watched = " OR ".join(f"rowid BETWEEN {a} AND {b}" for a, b in json.loads(places)["spans"])
    run(con, f"UPDATE t SET done = 1 WHERE x < 600 AND NOT ({watched})")
    assert count(con, "t", "done = 0").reliable
    assert [planner.is_stale(con, "t", share) for share in (0.1, 0.005)] == [False, True]


@on_sqlite
@pytest.mark.parametrize("most_counted", [0, 10**6])
def test_rows_inserted_among_old_keys_are_seen(con, monkeypatch, most_counted):
    """Each tenant has a range of keys."""
    monkeypatch.setattr(_change_detection, "MOST_COUNTED", most_counted)
    run(con, "CREATE TABLE t (x INTEGER PRIMARY KEY)")
    insert(con, 20_000, columns="x % 10 * 1000000 + x / 10")
    planner.analyze(con, "t", 1000)
    assert count(con, "t").reliable
    insert(con, 3000, columns="4002000 + x")
    assert (count(con, "t").reliable, planner.is_stale(con, "t", 0.5)) == (False, True)


def test_an_append_key_draws_afresh_after_deletes_and_late_rows(con):
    numbers(con, 5000)
    planner.analyze(con, "t", 100, "x")
    insert(con, 1000, columns="x + 5000")
    assert planner.analyze(con, "t", 100, "x") == (6000, 100, 1000)
    assert not planner.is_stale(con, "t", 0)
    run(con, "DELETE FROM t WHERE x = 2345")
    assert planner.analyze(con, "t", 100, "x") == (5999, 100, 5999)
    run(con, "INSERT INTO t VALUES (2345)")
    assert planner.analyze(con, "t", 100, "x") == (6000, 100, 6000)


def test_a_sample_that_was_drawn_before_a_commit_holds_after_it(con):
    run(con, "BEGIN")
    numbers(con, 2000)
    planner.analyze(con, "t", 100)
    run(con, "COMMIT")
    assert count(con, "t").reliable
    assert not planner.is_stale(con, "t", 0)


@on_sqlite
def test_the_check_costs_the_same_on_a_larger_table(con):
    steps = {}
    for name, rows in {"small": 5000, "large": 100_000}.items():
        numbers(con, rows, name, COLUMNS)
        planner.analyze(con, name, 500)
        calls = steps[name] = []
        con.set_progress_handler(lambda calls=calls: calls.append(1), 100)
        count(con, name, "g = 1")
        con.set_progress_handler(None, 0)
    assert 0 < len(steps["large"]) < 1.2 * len(steps["small"])


@pytest.mark.parametrize("con", ["duckdb"], indirect=True)
def test_the_sessions_time_zone_is_no_change(con):
    numbers(con, 2000, columns="to_timestamp(x * 1000) AS x")
    planner.analyze(con, "t", 100)
    run(con, "SET TimeZone = 'Asia/Tokyo'")
    assert count(con, "t", "x IS NOT NULL").reliable
