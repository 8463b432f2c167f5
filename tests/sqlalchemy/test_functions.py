import datetime as dt
import enum
import subprocess
import sys
import uuid
from decimal import Decimal
from pathlib import Path

import pytest
import sqlalchemy as sa
from sqlalchemy import func, select
from sqlalchemy.dialects import postgresql

import sqlsample
from sqlsample.sqlalchemy import (
    random_by,
    reservoir,
    reservoir_by,
    reservoir_choices,
    reservoir_merge,
    reservoir_one,
    reservoir_weighted,
)
from tests.databases import BACKEND, DUCKDB_BACKEND, run_python
from tests.models import USERS, Item, Token, User, open_engine

on_both = pytest.mark.parametrize("session", ["sqlite", "duckdb"], indirect=True)


class Colour(enum.Enum):
    RED = 1
    BLUE = 2


class Words(sa.TypeDecorator):
    impl = sa.String
    cache_ok = True

    def process_bind_param(self, value, dialect):
        return value and " ".join(value)

    def process_result_value(self, value, dialect):
        return value and tuple(value.split())


class Shouted(sa.TypeDecorator):
    impl = sa.String
    cache_ok = True

    def bind_expression(self, value):
        return func.lower(value)

    def column_expression(self, column):
        return func.upper(column, type_=self)


@pytest.mark.parametrize("dialect", ["sqlite", "duckdb"])
@pytest.mark.parametrize(
    ("type_", "values"),
    [
        (sa.DateTime, [dt.datetime(2024, 2, 29, 1, 2, 3, 456), dt.datetime(1, 1, 1)]),
        (sa.Date, [dt.date(2024, 2, 29)]),
        (sa.Time, [dt.time(1, 2, 3)]),
        (sa.Interval, [dt.timedelta(days=2, seconds=1)]),
        (sa.Numeric(10, 2), [Decimal("1.10"), Decimal("-3.00")]),
        (sa.Double, [0.1, 2.0]),
        (sa.Uuid, [uuid.UUID(int=5)]),
        (sa.Boolean, [True, False]),
        (sa.Enum(Colour), list(Colour)),
        (sa.JSON(none_as_null=True), [{"a": [1, None]}, "text", 3]),
        (sa.LargeBinary, [b"\0\xff", b""]),
        (sa.PickleType, [{1, 2}]),
        (Words, [("a", "b")]),
        (Shouted, ["LOUD"]),
    ],
)
def test_items_have_the_columns_own_type(dialect, type_, values):
    table = sa.Table("t", sa.MetaData(), sa.Column("i", sa.Integer), sa.Column("x", type_))
    i, x = table.c
    parts = select(reservoir(x, 9).label("s"), func.count(x).label("n")).group_by(i).subquery()
    engine = open_engine(f"{dialect}:///:memory:")
    with engine.begin() as con:
        table.create(con)
        con.execute(table.insert(), [{"i": n, "x": v} for n, v in enumerate([*values, None])])
        merged = reservoir_merge(parts.c.s, parts.c.n, 9)
        for call in (
            reservoir(x, 9),
            reservoir_weighted(x, i + 1, 9),
            reservoir_by(x, i, 9),
            merged,
        ):
            assert sorted(map(repr, con.scalar(select(call)))) == sorted(map(repr, values))
        assert repr(con.scalar(select(reservoir_one(x)).where(i == 0))) == repr(values[0])
        assert con.scalar(select(reservoir(x, 9)).where(i < 0)) is None
    engine.dispose()


def is_on_macros(session):
    return (session.bind.dialect.name, DUCKDB_BACKEND) == ("duckdb", "macro")


@on_both
def test_group_by_and_subqueries(session):
    ids = reservoir(User.id, 9)
    rows = session.execute(select(User.team, ids.label("ids")).group_by(User.team))
    assert {row.team: sorted(row.ids) for row in rows} == {"a": USERS[:3], None: USERS[3:]}
    assert sorted(session.scalar(select(select(ids).scalar_subquery()))) == USERS


@on_both
def test_filter_distinct_and_over(session):
    if is_on_macros(session):
        pytest.skip("a macro takes no FILTER, DISTINCT or OVER")
    ids = reservoir(User.id, 9)
    assert session.scalar(select(ids.filter(User.score == 4))) == [40]
    assert session.scalar(select(reservoir_one(User.team.distinct()))) == "a"
    if BACKEND == "native" or session.bind.dialect.name == "duckdb":
        running = session.scalars(select(ids.over(order_by=User.id)).order_by(User.id))
        assert [sorted(each) for each in running] == [USERS[:n] for n in range(1, 6)]


@on_both
def test_a_new_k_or_seed_reuses_the_statement_but_not_the_result(session):
    def statement(k, seed):
        return select(reservoir_by(Item.id, Item.id, k, seed))

    assert statement(3, 7)._generate_cache_key().key == statement(2, 0)._generate_cache_key().key
    assert session.scalar(statement(3, 7)) == [717, 173, 677]
    assert session.scalar(statement(2, 0)) == [552, 50]


@on_both
def test_a_bad_k_says_what_to_do(session):
    with pytest.raises(ValueError, match=r"reservoir: k must be a whole number .* got 2\.5; round"):
        reservoir(User.id, 2.5)
    with pytest.raises(sa.exc.DBAPIError, match=r"RESERVOIR: k must be .* got -1; round it"):
        session.execute(select(reservoir(User.id, sa.literal(-1)))).all()


@on_both
def test_one_object_used_twice_is_one_draw(session):
    """Each use has parameters of its own, for which SQLite would draw again."""
    calls = [reservoir(Item.id, 1)]
    if not is_on_macros(session):
        calls.append(reservoir(Item.id + 0, 1).filter(Item.size.in_(range(19))))
    for call in calls:
        first = sa.cast(
            func.replace(func.trim(sa.cast(call, sa.String), "[]"), " ", ""), sa.Integer
        )
        stmt = select(call.label("drawn")).group_by(Item.id // 2).having(first % 2 == 1)
        for _ in range(2):  # the second is from the cache
            drawn = [x % 2 for [x] in session.scalars(stmt)]
            assert len(drawn) > 150
            assert set(drawn) == {1}


@on_both
def test_choices_and_random_by(session):
    assert session.scalar(select(reservoir_choices(User.name, 3)).where(User.id == 0)) == ["u3"] * 3
    assert session.scalars(select(Item.id).order_by(random_by(Item.id, 7)).limit(2)).all() == [
        717,
        173,
    ]
    assert (
        session.scalar(select(random_by(Item.id, 7)).where(Item.id == 123)) == 0.20174733337265727
    )
    by_rank = select(Token.id).order_by(random_by(Token.id))
    assert session.scalars(by_rank).all() == session.scalar(
        select(reservoir_by(Token.id, Token.id, 9))
    )


def test_other_dialects_are_refused():
    with pytest.raises(sqlsample.Error, match=r"not on postgresql; on PostgreSQL use sample\(\)"):
        select(reservoir(User.id, 1)).compile(dialect=postgresql.dialect())


@pytest.mark.parametrize("dialect", ["sqlite", "duckdb"])
@pytest.mark.slow
def test_register_reaches_connections_opened_before_the_import(dialect, tmp_path):
    code = """
        import sys, warnings, sqlalchemy as sa
        warnings.simplefilter("ignore")
        engine = sa.create_engine(sys.argv[1])
        held, pooled = engine.connect(), engine.connect()
        pooled.close()
        import sqlsample
        from sqlsample.sqlalchemy import reservoir
        query = sa.select(reservoir(sa.literal(7), 1))
        try:
            held.execute(query)
        except sa.exc.DBAPIError as error:
            print("call sqlsample.register(engine)" in str(error))
        held.rollback()
        sqlsample.register(engine)
        sqlsample.register(engine)
        for con in (held, engine.connect(), engine.connect()):
            for _ in range(2):
                print(con.scalar(query))
                con.rollback()
    """
    assert run_python(code, f"{dialect}:///{tmp_path}/data").split() == ["True"] + ["[7]"] * 6


def test_register_leaves_an_open_transaction_alone():
    engine = sa.create_engine("sqlite://", poolclass=sa.StaticPool)
    with engine.connect() as con:
        con.exec_driver_sql("CREATE TABLE t (x)")
        con.exec_driver_sql("INSERT INTO t VALUES (1)")
        assert sqlsample.register(engine) == BACKEND
        assert con.exec_driver_sql("SELECT RESERVOIR_ONE(x) FROM t").scalar() == 1


@pytest.mark.thorough
def test_what_a_type_checker_sees(tmp_path):
    program = """if True:
        from typing import assert_type
        from sqlalchemy import select
        from sqlalchemy.orm import Mapped, Session
        from sqlsample.sqlalchemy import *

        def use(session: Session, id: Mapped[int], name: Mapped[str]) -> None:
            assert_type(session.scalars(select(reservoir(id, 3))).one(), list[int] | None)
            assert_type(session.scalars(select(reservoir_by(name, id, 3))).one(), list[str] | None)
            assert_type(session.scalars(select(reservoir_one(name))).one(), str | None)
            merged = reservoir_merge(reservoir(id, 3), id, 3)
            assert_type(session.scalars(select(merged)).one(), list[int] | None)
            assert_type(session.scalars(sample(select(name), 3)).one(), str)
    """
    (tmp_path / "use.py").write_text(program)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "use.py"]
    root = Path(__file__).parents[2]
    done = subprocess.run(command, capture_output=True, text=True, cwd=root)
    assert done.returncode == 0, done.stdout
