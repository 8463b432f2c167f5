from datetime import timedelta

import pytest
import sqlalchemy as sa
from sqlalchemy import column, desc, func, select, table, text, union
from sqlalchemy.orm import Bundle, Session, aliased, joinedload, with_loader_criteria

import sqlsample
from sqlsample import planner
from tests import models
from tests.models import Cat, Item, Post, User
from tests.planning import numbers, run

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
