from datetime import timedelta

import pytest
import sqlalchemy as sa
from sqlalchemy import column, desc, func, select, table, text, union
from sqlalchemy.orm import Bundle, Session, aliased, joinedload, with_loader_criteria

import sqlsample
from sqlsample import planner
from tests import models
from tests.models import Cat, Item, Post, User
from tests.planning import insert, is_sqlite, numbers, run

t = table("t", column("x"), column("g"), column("v"))
kinds = table("kinds", column("x"))
SURE = 1 - 1e-9


@pytest.fixture
def sampled(engine):
    numbers(engine, 20_000, columns="x, x % 10 AS g, nullif(x % 101, 0) AS v")
    numbers(engine, 30, "kinds")
    planner.analyze(engine, t, 2000)
    return engine


def truth(engine, stmt):
    with engine.connect() as con:
        return con.execute(stmt).all()


@pytest.mark.slow
def test_intervals_hold_the_truth(sampled):
    for stmt in [
        select(t),
        select(t).where(t.c.g == 3, t.c.v > 50),
        select(t.c.x + 1).where(sa.or_(t.c.v.is_(None), t.c.x.between(5, 500))),
        select(t).where(text("t.g < 2 AND v < 30")),
        select(t).where(t.c.v.in_(select(kinds.c.x))),
        select(t).where(sa.exists().where(kinds.c.x == t.c.v)),
        select(t).join(kinds, kinds.c.x == t.c.v),
        select(t, kinds).where(kinds.c.x < t.c.g),
        select(t).outerjoin(kinds, kinds.c.x < t.c.g),
        select(t).where(t.c.g == 3).offset(1500).limit(5000),
        select(t.c.g).distinct(),
        select(t.c.x).distinct(),
        select(t.c.v, func.max(t.c.x)).group_by(t.c.v),
        select(kinds.c.x).join(t, kinds.c.x < t.c.g).distinct(),
    ]:
        rows, found = len(truth(sampled, stmt)), planner.estimate_rows(sampled, stmt, SURE)
        assert found.low <= rows <= found.high, stmt
        assert found.low <= found.value <= found.high
        assert found.value == pytest.approx(rows, rel=0.5, abs=900 * (rows > 200)), stmt
        assert 0 < found.sample_rows <= 2000
        assert (found.exact, found.age < timedelta(minutes=5)) == (False, True)


def test_what_is_certain(sampled):
    for stmt, rows in [
        (select(t).limit(7), 7),
        (select(func.max(t.c.x)), 1),
        (select(t).limit(0), 0),
    ]:
        found = planner.estimate_rows(sampled, stmt)
        assert (found.value, found.low, found.high, found.exact) == (rows, rows, rows, True)


def test_no_match(sampled):
    rare = planner.estimate_rows(sampled, select(t).where(t.c.x < 0, t.c.v > 999))
    common = planner.estimate_rows(sampled, select(t).where(sa.and_(t.c.g == 1, t.c.g == 2)))
    assert (rare.low, rare.high, rare.sample_rows) == (0, 34, 0)
    assert 0 < rare.value < common.value <= common.high


def test_counts_sums_and_means_by_group(sampled):
    n = func.count().label("n")
    aggregates = n, func.count(t.c.v), func.sum(t.c.v), func.avg(t.c.v).filter(t.c.v > 9)
    for stmt in [
        select(*aggregates).select_from(t),
        select(t.c.g, *aggregates).where(t.c.g < 4).group_by(t.c.g).order_by(t.c.g.desc()).limit(3),
        select(*aggregates).join_from(t, kinds, kinds.c.x < t.c.g),
    ]:
        found, expected = planner.estimate(sampled, stmt, SURE), truth(sampled, stmt)
        assert len(found) == len(expected)
        for row, true_row in zip(found, expected, strict=True):
            assert row[:-4] == true_row[:-4]
            assert ("rare groups may be missing" in str(row.n)) == (len(row) == 5)
            for each, true in zip(row[-4:], true_row[-4:], strict=True):
                assert each.reliable
                assert true / 3 < each.low <= true <= each.high < true * 3


def test_groups_can_be_ordered_by_an_estimate(sampled):
    size = sa.case((t.c.g < 7, "big"), (t.c.g < 9, "middle"), else_="small").label("size")
    stmt = select(size, func.count().label("n")).group_by("size")
    assert planner.estimate(sampled, stmt.order_by("n"))[0].size == "small"
    assert [row.size for row in planner.estimate(sampled, stmt.order_by(desc("n")).limit(1))] == [
        "big"
    ]


def test_too_few_rows_and_missed_outliers_are_flagged(sampled):
    total = select(func.sum(t.c.v))
    [(few,)] = planner.estimate(sampled, total.where(t.c.x < 200))
    [(none,)] = planner.estimate(sampled, total.where(t.c.x < 0))
    assert (few.reliable, none.reliable, none.value) == (False, False, None)
    assert "too few rows" in str(few)
    run(sampled, "UPDATE t SET v = 1000000000 WHERE x = 5")
    planner.analyze(sampled, t, 2000)
    assert not planner.estimate(sampled, total)[0][0].reliable  # whether or not it was drawn


def test_a_small_table_gives_exact_answers_through_the_orm(engine):
    sqlsample.register(engine)
    models.populate(engine)
    for model in (Post, Item, Cat):
        planner.analyze(engine, model)
    for stmt in [
        select(Post).where(Post.topic == "y").options(joinedload(Post.user)),
        select(User.name).join(User.posts).where(User.score > 0),
        select(Post.topic).distinct(),
        select(Post).where(Post.id < 0),
        select(aliased(Post)),
        select(Cat),
        select(Bundle("b", Cat.id)),
        select(Item).options(with_loader_criteria(Item, Item.size == 3)),
    ]:
        found = planner.estimate_rows(engine, stmt)
        with Session(engine) as session:
            rows = len(session.execute(stmt).all())
        assert (found.value, found.low, found.high, found.exact) == (rows, rows, rows, True), stmt
    stmt = select(Post.topic, func.count(), func.sum(Post.id), func.avg(Post.id))
    stmt = stmt.group_by(Post.topic).order_by(Post.topic)
    found = [
        (topic, *(each.value for each in rest)) for topic, *rest in planner.estimate(engine, stmt)
    ]
    assert found == truth(engine, stmt)
    assert str(planner.estimate_rows(engine, select(Item))).startswith("1,000 (exact)")


def test_the_sampled_table_is_read_whole_wherever_else_it_stands(sampled):
    other = t.alias()
    for stmt in [
        select(t).join(other, other.c.x == t.c.g),
        select(t).where(t.c.x.in_(select(other.c.v * 100))),
        select(t).where(t.c.x > select(func.max(t.c.x) - 5000).scalar_subquery()),
        select(t).where(text("x > (SELECT count(*) / 2 FROM t)")),
    ]:
        found = planner.estimate_rows(sampled, stmt, SURE)
        assert found.reliable
        assert found.low <= len(truth(sampled, stmt)) <= found.high < 2 * found.low + 1000


def test_unsound_shapes_are_refused_by_name(sampled):
    count = func.count()
    for call, stmt, message in [
        (planner.estimate, select(func.min(t.c.x)), r"min\(t.x\) is not supported"),
        (planner.estimate, select(func.sum(t.c.x) - count), "only count, sum and avg"),
        (planner.estimate, select(func.avg(t.c.x) / count), "only count, sum and avg"),
        (planner.estimate, select(t.c.x, count), "t.x is not supported"),
        (planner.estimate, select(func.count(t.c.g.distinct())), r"count\(DISTINCT"),
        (planner.estimate, select(func.count(func.distinct(t.c.g))), r"count\(DISTINCT"),
        (planner.estimate, select(func.sum(t.c.x).over()), "OVER"),
        (planner.estimate, select(count).group_by(t.c.g).having(count > 1), "HAVING"),
        (planner.estimate, "SELECT 1 FROM t", "no aggregate"),
        (planner.estimate_rows, select(kinds).outerjoin(t, t.c.g == kinds.c.x), "an outer join"),
        (planner.estimate_rows, "SELECT * FROM t FULL JOIN kinds USING (x)", "FULL JOIN"),
        (planner.estimate_rows, select(select(t).limit(5).subquery()), "that has LIMIT"),
        (planner.estimate_rows, "SELECT * FROM (SELECT max(x) FROM t)", "has an aggregate"),
        (planner.estimate_rows, "WITH c AS (SELECT * FROM t) SELECT 1 FROM c, c d", "used twice"),
        (planner.estimate_rows, select(t.c.g).group_by(func.rollup(t.c.g)), "ROLLUP"),
        (planner.estimate_rows, select(func.rank().over(order_by=t.c.g)).distinct(), "window"),
        (planner.estimate_rows, "SELECT * FROM t WHERE rowid < 5", "the rowid"),
        (planner.estimate_rows, "SELECT * FROM t LIMIT (SELECT 1)", "no plain number"),
        (planner.estimate_rows, "SELECT 1", "no table"),
        (planner.estimate_rows, "SELECT * FROM nope", "'nope', which is no table"),
        (planner.estimate_rows, "SELECT * FROM t WHERE x >", "cannot parse"),
        (planner.estimate_rows, union(select(t), select(t)), "UNION is not supported"),
        (planner.estimate_rows, t, "must be a select"),
    ]:
        with pytest.raises(sqlsample.Error, match=message):
            call(sampled, stmt)
    with pytest.raises(ValueError, match="confidence must be between 0 and 1, got 95"):
        planner.estimate_rows(sampled, select(t), 95)
    with pytest.raises(ValueError, match="within must be a relative error"):
        planner.estimate_rows(sampled, select(t), within=float("nan"))


def test_within_is_that_close_or_exact(sampled):
    for sql, is_exact in [
        ("SELECT * FROM t WHERE g < 8", False),
        ("SELECT * FROM t WHERE x < 300", True),
        ("SELECT * FROM t WHERE x < 0", True),
        ("SELECT DISTINCT x FROM t", True),
        ("SELECT g FROM t GROUP BY g HAVING min(x) > 3", True),
        ("SELECT x FROM t UNION SELECT -x FROM kinds", True),
    ]:
        found = planner.estimate_rows(sampled, sql, SURE, within=0.1)
        assert found.exact == is_exact
        assert found.value == pytest.approx(len(run(sampled, sql)), rel=0 if is_exact else 0.1)
    by_half = "SELECT g < 5, avg(x), count(*) FROM t GROUP BY 1 ORDER BY 1"
    assert not planner.estimate(sampled, by_half, within=0.2)[0][1].exact
    found = planner.estimate(sampled, by_half, within=0.001)
    assert [(half, a.value, b.value) for half, a, b in found] == run(sampled, by_half)


def test_groups_that_are_ranked_by_luck_are_widened(engine):
    numbers(engine, 100_000, columns="x % 2000 AS g")
    planner.analyze(engine, "t", 4000)
    for direction in ("DESC", "ASC"):
        sql = f"SELECT g, count(*) AS n FROM t GROUP BY g ORDER BY n {direction} LIMIT 10"
        assert [row.n.low <= 50 <= row.n.high for row in planner.estimate(engine, sql)] == [
            True
        ] * 10


def test_a_group_is_not_taken_to_be_large_for_having_been_seen(engine):
    numbers(engine, 100_000)
    planner.analyze(engine, "t", 100)
    assert {
        row[1].low for row in planner.estimate(engine, "SELECT x, count(*) FROM t GROUP BY x")
    } == {1}


def test_values_that_lie_close_together_get_the_same_interval(engine):
    numbers(engine, 20_000, columns="x % 2 AS g, x % 101 AS v")
    planner.analyze(engine, "t", 2000)
    shifted = "v + 1700000000 * (g + 1)"
    for _, near, far in planner.estimate(
        engine, f"SELECT g, avg(v), avg({shifted}) FROM t GROUP BY g"
    ):
        assert far.reliable
        assert far.high - far.low == pytest.approx(near.high - near.low, rel=1e-3)
    [(near, far)] = planner.estimate(engine, "SELECT sum(v), sum(v + 1700000000) FROM t")
    assert far.high - far.low == pytest.approx(near.high - near.low, rel=1e-3)
    assert not planner.estimate(engine, "SELECT avg(0.1) FROM t")[0][0].reliable


def test_a_division_means_what_it_does_in_the_engine(sampled):
    if sampled.name == "sqlite":
        for ratio in ("sum(v) / count(*)", "count(v) / count(*)", "sum(v) / sum(g) * 100.0"):
            with pytest.raises(sqlsample.Error, match=r"whole numbers.*multiply by 1\.0"):
                planner.estimate(sampled, f"SELECT {ratio} FROM t")
    else:
        for mean in ("avg(to_days(g::INT))", "avg(DATE '2020-01-01' + g::INT)"):
            with pytest.raises(sqlsample.Error, match="turn them into numbers"):
                planner.estimate(sampled, f"SELECT {mean} FROM t")
    sql = "SELECT sum(v * 0.5) / sum(g), 100.0 * count(v) / count(*), sum(v) / -7.0 FROM t"
    for found, true in zip(
        planner.estimate(sampled, sql, SURE)[0], run(sampled, sql)[0], strict=True
    ):
        assert found.low <= true <= found.high
        assert found.value == pytest.approx(float(true), rel=0.2)


def test_the_engine_says_which_functions_give_a_value_for_each_row(sampled):
    if sampled.name == "duckdb":
        run(sampled, "CREATE MACRO twice(x) AS unnest([x, x]); CREATE MACRO top(x) AS max(x)")
        for call in ("twice(x)", "generate_subscripts([x, x], 1)"):
            with pytest.raises(sqlsample.Error, match="unnest"):
                planner.estimate_rows(sampled, f"SELECT {call} FROM t")
    one, each = {"sqlite": ("total(x)", "max(x, g)"), "duckdb": ("top(x)", "list_sum([x])")}[
        sampled.name
    ]
    outer = "(SELECT max(t.x) FROM kinds LIMIT 1)"
    for value, rows in {one: 1, outer: 1, each: 20_000, "sum(x) OVER ()": 20_000}.items():
        assert planner.estimate_rows(sampled, f"SELECT {value} FROM t").value == rows


def test_aggregates_as_people_write_them(sampled):
    for item in [
        "3600 / avg(v)",
        "count(v) * 1.0 / sum(v)",
        "round(avg(v), 2)",
        "coalesce(sum(v), 0)",
        "CAST(avg(v) AS INTEGER)",
        "CAST(round(coalesce(sum(v), 0) / 1000.0) AS BIGINT)",
        "round(100.0 * count(*) FILTER (WHERE g < 3) / count(*), 1) * -2",
    ]:
        sql = f"SELECT {item} FROM t"
        [(found,)], [(true,)] = planner.estimate(sampled, sql, SURE), run(sampled, sql)
        assert (found.exact, found.reliable) == (False, True), item
        assert found.low <= true <= found.high, item
        assert found.value == pytest.approx(float(true), rel=0.15), item
    [(mean, none)] = planner.estimate(
        sampled, "SELECT round(avg(v), 1), coalesce(sum(v) FILTER (WHERE x < 0), -1) FROM t"
    )
    assert (mean.value, none.value, none.reliable) == (round(mean.value, 1), -1, False)


def test_distinct_over_a_key_is_a_plain_count(engine):
    run(engine, "CREATE TABLE t (x INTEGER PRIMARY KEY, g INTEGER, code INTEGER UNIQUE)")
    insert(engine, 20_000, columns="x, x % 10, CASE WHEN x % 2 = 0 THEN x END")
    numbers(engine, 30, "kinds")
    planner.analyze(engine, "t", 2000)
    plain = planner.estimate_rows(engine, "SELECT * FROM t WHERE g > 4")
    for found in [
        planner.estimate_rows(engine, "SELECT DISTINCT x, g FROM t WHERE g > 4"),
        planner.estimate_rows(engine, "SELECT DISTINCT t.* FROM t JOIN kinds k ON k.x + 4 < g"),
        planner.estimate(engine, "SELECT count(DISTINCT x) FROM t WHERE g > 4")[0][0],
    ]:
        assert (found.low, found.value, found.high) == (plain.low, plain.value, plain.high)
    assert "loosely" in str(planner.estimate_rows(engine, "SELECT DISTINCT code FROM t"))
    with pytest.raises(sqlsample.Error, match=r"count\(DISTINCT"):
        planner.estimate(engine, "SELECT count(DISTINCT t.x) FROM t JOIN kinds k ON k.x < g")


def test_the_rowid_of_a_table_that_is_read_whole(sampled):
    sql = "SELECT * FROM t WHERE g IN (SELECT rowid FROM kinds WHERE rowid BETWEEN 1 AND 5)"
    assert planner.estimate_rows(sampled, sql).value == pytest.approx(10_000, rel=0.1)


def test_the_rows_of_a_count_get_a_hint(sampled):
    found = planner.estimate_rows(sampled, "SELECT count(*) FROM t")
    assert (found.value, "estimate is probably meant" in str(found)) == (1, True)
    ratio = "SELECT CAST(100 * count(v) / count(*) AS INTEGER) FROM t"
    assert str(planner.estimate_rows(sampled, ratio)) == "1 (exact)"


def test_within_answers_any_select(sampled):
    unparsed = {
        "sqlite": "SELECT max(x) FROM t WHERE x NOT NULL AND x IN kinds",
        "duckdb": "SELECT max(x) FROM t GROUP BY () ORDER BY ALL",
    }
    for sql in [
        unparsed[sampled.name],
        "SELECT max(x), count(DISTINCT g), sum(x) - count(*), count(*) / 3, 'a' FROM t",
        "SELECT g, count(*) FROM t GROUP BY g HAVING min(x) > 3 ORDER BY g",
        "SELECT count(*) FROM t UNION ALL SELECT sum(x) FROM kinds",
        "SELECT *, rank() OVER (ORDER BY x) FROM kinds ORDER BY 1",
        "SELECT count(*) FROM t FULL JOIN kinds USING (x) WHERE t.rowid > 5",
        "SELECT count(*) FROM t WHERE x < 0 GROUP BY g",
        "VALUES (1, 2)",
    ]:
        true = run(sampled, sql)
        found = planner.estimate(sampled, sql, within=0.1)
        assert [tuple(getattr(cell, "value", cell) for cell in row) for row in found] == true, sql
        assert planner.estimate_rows(sampled, sql, within=0.001).value == len(true), sql
    [row] = planner.estimate(sampled, "SELECT max(x) AS top, min('a') AS s FROM t", within=0)
    assert (row.top.value, row.top.exact, row.s) == (19_999, True, "a")


@pytest.mark.parametrize("con", ["sqlite"], indirect=True)
def test_a_full_text_search_of_an_analyzed_table(con):
    run(con, "CREATE VIRTUAL TABLE t USING fts5(body)")
    insert(con, 2000, columns="'word' || (x % 10)")
    planner.analyze(con, "t", 100)
    sql = "SELECT * FROM t WHERE t MATCH 'word1'"
    with pytest.raises(sqlsample.Error, match="MATCH"):
        planner.estimate_rows(con, sql)
    assert str(planner.estimate_rows(con, sql, within=0.5)).startswith("200 (exact")


def test_a_key_that_is_not_unique_as_it_is_compared(con):
    key = "k COLLATE BINARY" if is_sqlite(con) else "k"
    run(con, f"CREATE TABLE t (k TEXT COLLATE NOCASE NOT NULL, PRIMARY KEY ({key}))")
    insert(con, 4000, columns="CASE WHEN x % 2 = 0 THEN 'k' ELSE 'K' END || (x - x % 2)")
    planner.analyze(con, "t", 500)
    found = planner.estimate_rows(con, "SELECT DISTINCT k FROM t")
    assert found.low <= 2000 <= found.high


def test_sums_that_are_counts_and_exact_digits(sampled):
    sql = "SELECT count(*) FILTER (WHERE g < 3), sum(CASE WHEN g < 3 THEN 1 END), -sum(2) FROM t"
    [(counted, summed, doubled)] = planner.estimate(sampled, "\N{BYTE ORDER MARK}" + sql)
    assert (summed.low, summed.high, summed.reliable) == (counted.low, counted.high, True)
    assert (doubled.value, doubled.reliable) == (-40_000, True)
    [(total,)] = planner.estimate(sampled, "SELECT sum(x + 0.25) + 0.5 FROM t", within=0)
    assert str(total).startswith("199,995,000.5 (exact")
    if sampled.name == "duckdb":
        [row] = planner.estimate(sampled, "SELECT sum(COLUMNS('x|g')) FROM t", within=0.1)
        assert [getattr(cell, "value", cell) for cell in row] == [199_990_000, 90_000]
