"""SQL text and its parameters, drivers' own connections, and what SQLAlchemy adds to a select."""

import datetime
import enum
import sqlite3
import sys
import uuid
from decimal import Decimal

import apsw
import pytest
import sqlalchemy as sa
from sqlalchemy.orm import Session, joinedload, with_loader_criteria

import sqlsample
from sqlsample import planner
from tests import models
from tests.databases import run_python
from tests.models import Post, User
from tests.planning import count, insert, is_sqlite, numbers, run, tables


@pytest.fixture
def analyzed(con, never_queried):
    numbers(con, 100, columns="x, '?; :a $a -- ' || (x % 2) AS s")
    planner.analyze(con, "t")
    return con


def test_parameters(analyzed):
    cases = [
        ("SELECT ? FROM t WHERE x >= ? AND x < ? LIMIT ?", ["a", 10, 30, 50]),
        ("SELECT * FROM t WHERE x >= ?2 AND x < ?1 AND x <> ?1", (30, 10)),
        ("SELECT * FROM t WHERE x >= $a AND x < $a + $b", {"a": 10, "b": 20, "unused": 1}),
        ("SELECT * FROM t WHERE x<:a /* :b ? */ AND s LIKE '?; :a $a -- %'; -- ?", {"a": 20}),
        ("SELECT * FROM t WHERE x < 40 AND s = ?", ["?; :a $a -- 1"]),
    ]
    if not is_sqlite(analyzed):
        cases += [
            ("FROM t WHERE x::INT < $2 AND s <> $$'?$$ /* /* ? */ ? */ AND x >= $1", [0, 20]),
            ("FROM t SELECT n: {a: x}, s[1:x] WHERE x < :a", {"a": 20}),
        ]
    for sql, parameters in cases:
        assert planner.estimate_rows(analyzed, sql, parameters=parameters).value == 20, sql


def test_parameters_that_do_not_fit(analyzed):
    for where, parameters, message in [
        ("x > ?", None, "no value for placeholder 1"),
        ("x > ?", (1, 2), "takes 1 parameters, and 2 were given"),
        ("x > ?", {"a": 1}, "needs a list"),
        ("x > $a", {"b": 1}, "no value for 'a'"),
        ("x > ?", "1", "must be a list or a dict"),
    ]:
        with pytest.raises(ValueError, match=message):
            planner.estimate_rows(analyzed, f"SELECT * FROM t WHERE {where}", parameters=parameters)


@pytest.mark.parametrize("within", [None, 0])
def test_nothing_but_a_select_is_run(analyzed, within):
    for stmt in [
        "DELETE FROM t",
        "DROP TABLE t",
        "SELECT * FROM t; DELETE FROM t",
        "SELECT * FROM t); DELETE FROM t; --",
        "WITH c AS (SELECT 1) DELETE FROM t",
        "WITH c AS (DELETE FROM t RETURNING x) SELECT count(*) FROM c, t",
        "SELECT count(*) INTO u FROM t",
        "PRAGMA user_version = 1",
        "",
        sa.text("UPDATE t SET x = 0"),
        sa.delete(sa.table("t")),
    ]:
        for call in (planner.estimate_rows, planner.estimate):
            with pytest.raises(sqlsample.Error, match=r"not supported|must be a select"):
                call(analyzed, stmt, within=within)
    assert run(analyzed, "SELECT count(*), sum(x) FROM t") == [(100, 4950)]
    assert len(tables(analyzed)) == 4


def test_names_mean_what_they_do_to_the_engine(analyzed):
    for sql in [
        "SELECT x % 3 AS x FROM t GROUP BY x",
        "SELECT x % 3 AS y FROM t WHERE y > 0 GROUP BY y",
        "SELECT x + 1 AS y FROM t WHERE y > 50",
        "WITH u AS (SELECT * FROM main.t WHERE x < 7) SELECT * FROM u AS t",
        "WITH t AS (SELECT * FROM main.t WHERE x < 7) SELECT * FROM t",
        'SELECT t."limit" FROM (SELECT x AS "limit" FROM t) t WHERE t."limit" < 5',
    ]:
        assert planner.estimate_rows(analyzed, sql).value == len(run(analyzed, sql)), sql
    run(analyzed, "CREATE TEMP TABLE t AS SELECT 1 AS x")
    assert planner.estimate_rows(analyzed, "SELECT * FROM t").value == 1


def test_columns_are_named_as_written(analyzed):
    [row] = planner.estimate(analyzed, "SELECT 'all' AS a, count(*) n, sum( x ) FROM t")
    assert (row._fields, row.a, row.n.value) == (("a", "n", "sum( x )"), "all", 100)


def test_an_open_transaction_stays_open(con):
    numbers(con, 1000)
    planner.analyze(con, "t", 100)
    run(con, "BEGIN")
    insert(con, 50)
    assert count(con, "t").value == 1050
    for mistake in ("SELECT * FROM nope", "SELECT DISTINCT * FROM t GROUP BY x"):
        with pytest.raises(sqlsample.Error):
            planner.estimate_rows(con, mistake)
    assert planner.analyze(con, "t", 10) == (1050, 10, 1050)
    run(con, "ROLLBACK")
    assert (count(con, "t").value, count(con, "t").sample_rows) == (1000, 100)
    run(con, "BEGIN")  # so none was left open


def test_sqlite3s_factories_and_converters():
    sqlite3.register_converter("DAY", lambda text: datetime.date.fromisoformat(text.decode()))
    con = sqlite3.connect(":memory:", detect_types=sqlite3.PARSE_DECLTYPES)
    con.execute("CREATE TABLE t (d DAY)")
    insert(con, 500, columns="'2024-01-0' || (1 + x % 2)")
    con.commit()
    con.text_factory, con.row_factory = bytes, lambda _, row: {"row": row}
    planner.analyze(con, "t", 50)
    found = planner.estimate(con, "SELECT d, count(*) FROM t GROUP BY d")
    assert [row.d for row in found] == [datetime.date(2024, 1, 1), datetime.date(2024, 1, 2)]
    assert (con.execute("SELECT 'a'").fetchone(), con.in_transaction) == ({"row": (b"a",)}, False)
    con.close()


def test_apsw():
    con = apsw.Connection(":memory:")
    con.execute("CREATE TABLE t AS SELECT value AS x FROM json_each('[1, 2, 3, 4]')")
    assert planner.analyze(con, "t", 2) == (4, 2, 4)
    assert planner.estimate_rows(con, "SELECT * FROM t WHERE x > ?", parameters=[0]).value == 4


@pytest.mark.skipif(sys.version_info < (3, 12), reason="sqlite3's autocommit is new in 3.12")
@pytest.mark.parametrize("autocommit", [False, True])
def test_sqlite3s_autocommit(tmp_path, autocommit):
    url = f"sqlite:///{tmp_path / 'data'}"
    engine = sa.create_engine(url, connect_args={"autocommit": autocommit})
    numbers(engine, 100)
    assert planner.analyze(engine, "t", 10) == (100, 10, 100)
    engine.dispose()
    assert count(engine, "t").value == 100
    assert planner.forget(engine, "t")
    engine.dispose()


class Size(enum.Enum):
    SMALL, LARGE = 1, 2


class Shouted(sa.TypeDecorator):
    impl, cache_ok = sa.Text, True

    def process_bind_param(self, value, dialect):
        return value.lower()

    def process_result_value(self, value, dialect):
        return value.upper()


@pytest.mark.parametrize("k", [5, 100])
def test_group_keys_and_parameters_keep_their_types(engine, k):
    values = {
        sa.Date(): datetime.date(2024, 3, 5),
        sa.DateTime(): datetime.datetime(2024, 3, 5, 12, 30),
        sa.Boolean(): True,
        sa.Enum(Size, native_enum=False): Size.LARGE,
        sa.Uuid(): uuid.UUID(int=5),
        sa.Numeric(6, 2): Decimal("1.50"),
        Shouted(): "HEY",
    }
    columns = [sa.Column(f"c{i}", type_) for i, type_ in enumerate(values)]
    t = sa.Table("t", sa.MetaData(), *columns)
    t.create(engine)
    with engine.begin() as con:
        con.execute(t.insert().values([tuple(values.values())] * 20))
    planner.analyze(engine, t, k)
    stmt = sa.select(*columns, sa.func.count()).group_by(*columns)
    stmt = stmt.where(*(c == value for c, value in zip(columns, values.values(), strict=True)))
    [(*keys, rows)] = planner.estimate(engine, stmt)
    assert [(type(key), key) for key in keys] == [(type(v), v) for v in values.values()]
    assert rows.value == 20


@pytest.mark.slow
def test_what_the_orm_adds_to_a_select(engine, never_queried):
    sqlsample.register(engine)
    models.populate(engine)
    for model in (Post, User):
        planner.analyze(engine, model)
    few = with_loader_criteria(User, User.id < 3)
    with Session(engine) as session:
        for stmt in [
            sa.select(Post).options(joinedload(Post.user, innerjoin=True), few),
            sa.select(Post).options(joinedload(Post.user), few),
            sa.select(User).options(joinedload(User.posts), few),
            sa.select(User).options(joinedload(User.posts)).offset(2),
            sa.select(User).where(User.posts.any(Post.topic == sa.bindparam("t"))).params(t="y"),
        ]:
            rows = len(session.scalars(stmt).unique().all())
            assert planner.estimate_rows(engine, stmt).value == rows, str(stmt)
        query = session.query(User).filter(User.id > 2)
        rows = query.count()
    assert planner.estimate_rows(engine, query).value == rows
    with pytest.raises(sqlsample.Error, match="innerjoin=True"):
        stmt = sa.select(User).options(joinedload(User.posts, innerjoin=True))
        planner.estimate_rows(engine, stmt)


@pytest.mark.slow
def test_sqlglot_is_imported_only_to_estimate():
    script = """
        import sqlite3, sys
        from sqlsample import planner
        con = sqlite3.connect(":memory:")
        con.execute("CREATE TABLE t (x)")
        planner.analyze(con, "t")
        print("sqlglot" in sys.modules)
    """
    assert run_python(script) == "False"


def test_a_transaction_on_a_pools_only_connection_is_left_open():
    engine = sa.create_engine("sqlite://")
    numbers(engine, 100)
    planner.analyze(engine, "t", 10)
    with engine.connect() as con:
        con.exec_driver_sql("INSERT INTO t VALUES (100)")
        assert (count(engine, "t").value, planner.is_stale(engine, "t")) == (101, False)
        assert con.exec_driver_sql("SELECT count(*) FROM t").scalar() == 101
        con.rollback()
    assert count(engine, "t").value == 100


def test_a_schema_translate_map(engine):
    numbers(engine, 100)
    mapped = engine.execution_options(schema_translate_map={"tenant": "main"})
    t = sa.Table("t", sa.MetaData(), sa.Column("x"), schema="tenant")
    planner.analyze(mapped, t, 10)
    assert planner.estimate_rows(mapped, sa.select(t).where(t.c.x >= 0)).value == 100
