"""Estimates with no stored sample, on SQLite and PostgreSQL."""

import sqlite3
from datetime import timedelta
from decimal import Decimal

import pytest
import sqlalchemy as sa
from scipy.stats import binom

import sqlsample
from sqlsample import planner
from sqlsample.planner._live import base
from sqlsample.planner._parser import select
from tests.fairness import ALPHA, Biased
from tests.planner import populations
from tests.planner.populations import create, execute, true_count
from tests.planning import insert, numbers, run

ROWS = 300_000
on_sqlite = pytest.mark.parametrize("con", ["sqlite"], indirect=True)


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def large(request, new_database):
    engine = new_database(request.param)
    execute(engine, "CREATE TABLE t (x INTEGER PRIMARY KEY, u INTEGER, price NUMERIC(8, 2))")
    execute(engine, f"INSERT INTO t SELECT x, u, u % 3 FROM {populations.series(engine, ROWS)}")
    populations.create_shops(engine)
    execute(engine, "CREATE VIEW v AS SELECT * FROM t")
    execute(engine, "ANALYZE")
    return engine


def test_a_count_needs_nothing_prepared(large):
    found = planner.estimate_rows(large, "SELECT * FROM t WHERE u < :u", parameters={"u": 500})
    assert (found.exact, found.reliable, found.age) == (False, True, timedelta(0))
    assert found.high - found.low < 0.25 * found.value
    assert str(found).endswith("sampled rows; live)")
    assert set(sa.inspect(large).get_table_names()) == {"t", "shops"}


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT * FROM T",
        "SELECT u AS w FROM t AS a WHERE a.u % 2 = 0 ORDER BY w",
        "SELECT * FROM t WHERE u > 200 LIMIT 1000000 OFFSET 20000",
        "SELECT * FROM shops s, t WHERE s.id = t.u AND region < 7",
        "SELECT * FROM t LEFT JOIN shops ON region = u",
        "SELECT * FROM t WHERE u IN (SELECT id FROM shops WHERE region < 7)",
        "WITH c(a) AS (SELECT u + 1 FROM t WHERE u > 99) SELECT * FROM c WHERE a < 900",
        "SELECT DISTINCT x FROM t WHERE u < 700",
        "SELECT DISTINCT t.* FROM t JOIN shops ON shops.region = t.u % 12 AND shops.id < 30",
        "SELECT x, count(*) FROM t WHERE u < 700 GROUP BY x",
    ],
)
def test_shapes_of_select(large, sql):
    found = planner.estimate_rows(large, sql, 1 - 1e-5)
    assert found.low <= true_count(large, sql) <= found.high
    assert found.reliable
    assert not found.exact or "LEFT" in sql, found


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT * FROM shops",
        "SELECT * FROM t WHERE x BETWEEN 5 AND 900",
        "SELECT * FROM t WHERE u = 5 AND price = 0",
        "SELECT * FROM t WHERE u < 500 LIMIT 20",
        "SELECT DISTINCT u % 50 FROM t",
        "SELECT * FROM t WHERE u > (SELECT avg(u) FROM t)",
    ],
)
def test_what_a_sample_would_not_speed_up_is_counted(large, sql):
    found = planner.estimate_rows(large, sql)
    assert (found.value, found.exact, found.notes) == (true_count(large, sql), True, ())


def test_what_cannot_be_sampled_is_run_with_a_note(large):
    for sql, why in [
        ("SELECT * FROM v WHERE u < 9", "analyze would be quicker|pages cannot be sampled"),
        ("SELECT u FROM t GROUP BY u HAVING min(x) > 9", "HAVING is not supported"),
        ("SELECT u FROM t UNION SELECT -id FROM shops", "UNION is not supported"),
    ]:
        found = planner.estimate_rows(large, sql)
        assert (found.value, found.exact) == (true_count(large, sql), True)
        assert any(each in found.notes[0] for each in why.split("|"))


def test_counts_and_their_ratios_are_reliable_and_sums_are_flagged(large):
    sql = """SELECT count(*), round(100.0 * count(*) FILTER (WHERE u < 500) / count(*), 1),
        avg(CASE WHEN u < 600 THEN 1 ELSE 0 END), count(DISTINCT x), sum(u), avg(price) FROM t"""
    [found], [true] = planner.estimate(large, sql, 1 - 1e-5), execute(large, sql)
    assert [each.reliable for each in found] == [True] * 4 + [False] * 2
    assert "rare extreme values" in str(found[4])
    assert all(each.low <= value <= each.high for each, value in zip(found, true, strict=True))
    assert planner.estimate(large, sql, within=0.5)[0][4].value == true[4]


def test_groups_of_a_sqlalchemy_select(large):
    t = sa.table("t", sa.column("u", sa.Integer), sa.column("price", sa.Numeric(8, 2)))
    stmt = sa.select(t.c.price, sa.func.count().label("n")).where(t.c.u % 7 != 0)
    found = planner.estimate(large, stmt.group_by(t.c.price).order_by(t.c.price), 1 - 1e-5)
    assert [row.price for row in found] == [Decimal(0), Decimal(1), Decimal(2)]
    assert all(row.n.low < ROWS * 2 / 7 < row.n.high < ROWS and not row.n.exact for row in found)


@pytest.mark.parametrize(("within", "is_exact"), [(0.2, False), (0.001, True), (0, True)])
def test_within(large, within, is_exact):
    sql = "SELECT * FROM t WHERE u < 500"
    found = planner.estimate_rows(large, sql, within=within)
    assert found.exact == is_exact
    assert found.value == pytest.approx(true_count(large, sql), rel=within)


def test_mistakes(large):
    for call, sql, message in [
        (planner.estimate_rows, "SELECT * FROM t WHERE prize = 1", "did you mean 'price'"),
        (planner.estimate_rows, "SELECT * FROM shop", "no table named 'shop'.*shops"),
        (planner.estimate_rows, "SELECT * FROM t WHERE", "syntax error|incomplete"),
        (planner.estimate, "SELECT u FROM t", "not supported"),
        (planner.estimate, "WITH d AS (DELETE FROM t RETURNING x) SELECT max(x) FROM d", "SELECT"),
    ]:
        with pytest.raises(sqlsample.Error, match=message):
            call(large, sql)


def check_coverage(engine, sql, trials):
    true = true_count(engine, sql)
    found = [planner.estimate_rows(engine, sql) for _ in range(trials)]
    sampled = [each for each in found if each.reliable and not each.exact]
    assert len(sampled) > 0.8 * trials
    held = sum(each.low <= true <= each.high for each in sampled)
    if binom.cdf(held, len(sampled), 0.95) < ALPHA:
        raise Biased(f"{held} of {len(sampled)} held")


@pytest.mark.thorough
@pytest.mark.parametrize("dialect", ["sqlite", "postgresql"])
def test_intervals_hold_on_each_kind_of_table(new_database, dialect, monkeypatch):
    engine = new_database(dialect)
    populations.create_shops(engine)
    for kind in populations.KINDS:
        check_coverage(engine, populations.build(engine, kind, 400_000), 150)
    monkeypatch.setattr(base.Strata, "draw", _from_the_first_half(base.Strata.draw))
    with pytest.raises(Biased):
        check_coverage(engine, "SELECT * FROM clustered_by_time WHERE day < 120", 30)


def _from_the_first_half(draw):
    def biased(possible, size):
        strata = draw(possible, size)
        return strata._replace(positions=[each // 2 for each in strata.positions])

    return biased


@on_sqlite
@pytest.mark.parametrize(
    ("definition", "key", "is_sampled"),
    [
        ("(x INTEGER PRIMARY KEY, u)", "3 * x - 9223372036854775807", True),
        ("(x INTEGER PRIMARY KEY, u)", "9223372036854775807 - x", True),
        ("(x INT PRIMARY KEY, u) WITHOUT ROWID", "x", True),
        ("(x, u, rowid DEFAULT 7)", "x", True),
        ("(x INTEGER PRIMARY KEY, u)", "(x - 40000) * 200000000000000", False),
        ("(x TEXT PRIMARY KEY, u) WITHOUT ROWID", "x", False),
        ("(x INTEGER PRIMARY KEY, u) WITHOUT ROWID", "x + (x % 10 = 5) * 0.5", False),
    ],
)
def test_kinds_of_key(con, definition, key, is_sampled):
    run(con, f"CREATE TABLE t {definition}")
    assert str(planner.estimate_rows(con, "SELECT * FROM t")) == "0 (exact)"
    insert(con, 80_000, "t (x, u)", f"{key}, x % 7")
    found = planner.estimate_rows(con, "SELECT * FROM t WHERE u < 5", 1 - 1e-4)
    assert found.low <= 57_144 <= found.high
    assert (found.exact, "analyze would be quicker" in str(found)) == (not is_sampled,) * 2


def test_a_read_only_file_with_collations_and_the_rowid(tmp_path):
    con = sqlite3.connect(tmp_path / "data", isolation_level=None)
    run(con, "CREATE TABLE t (s TEXT COLLATE NOCASE, n TEXT)")
    insert(con, 80_000, columns="'A', x % 2")
    con.close()
    con = sqlite3.connect(f"file:{tmp_path / 'data'}?mode=ro", uri=True)
    found = planner.estimate_rows(con, "SELECT * FROM t WHERE s = 'a' AND n < 2 AND rowid % 4 > 0")
    con.close()
    assert (found.exact, found.value) == (False, pytest.approx(60_000, rel=0.1))


@on_sqlite
def test_within_sees_a_change_that_the_stored_sample_misses(con):
    numbers(con, 80_000, columns="x, 0 AS done")
    planner.analyze(con, "t", 1000)
    [(sample,)] = run(con, "SELECT sample_table FROM sqlsample_catalog")
    run(con, f"UPDATE t SET done = 1 WHERE x NOT IN (SELECT x FROM {sample})")
    for found in [
        planner.estimate_rows(con, "SELECT * FROM t WHERE done", within=0.1),
        planner.estimate(con, "SELECT count(*) FROM t WHERE done", within=0.1)[0][0],
    ]:
        assert (found.exact, found.value) == (False, pytest.approx(79_000, rel=0.1))


@pytest.mark.slow
def test_the_work_does_not_follow_the_tables_size(new_database):
    engine, steps = new_database("sqlite"), {}
    with engine.connect() as con:
        for name, rows in {"small": 100_000, "large": 1_000_000}.items():
            create(engine, name, rows)
            calls = steps[name] = []
            con.connection.set_progress_handler(lambda calls=calls: calls.append(1), 100)
            planner.estimate_rows(con, f"SELECT * FROM {name} WHERE u < 700")
            con.connection.set_progress_handler(None, 0)
    assert 0 < len(steps["large"]) < 1.3 * len(steps["small"])


@pytest.mark.parametrize("con", ["duckdb"], indirect=True)
def test_on_duckdb_the_statement_is_run(con):
    numbers(con, 1000)
    found = planner.estimate_rows(con, "SELECT * FROM t WHERE x < 70")
    assert str(found) == "70 (exact; the statement was run: analyze would be quicker)"


def test_a_long_list_of_keys_is_not_parsed(large, monkeypatch):
    keys, sql = list(range(0, 900, 3)), f"SELECT * FROM t WHERE x IN ({', '.join('?' * 300)})"
    with pytest.raises(sqlsample.Error, match="SELECT"):
        planner.estimate_rows(large, f"WITH c AS ({sql}) DELETE FROM t", parameters=keys)
    assert not planner.estimate_rows(large, sql.replace("x IN", "u IN"), parameters=keys).exact
    monkeypatch.delattr(select.Dialect, "parser")
    assert str(planner.estimate_rows(large, sql, parameters=keys)) == "300 (exact)"
