"""Every entry point takes the same connections, and works inside the caller's transaction."""

import datetime
import sqlite3
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa
from sqlalchemy import orm

import sqlsample
from sqlsample import planner, rows
from sqlsample.sqlalchemy import draw
from tests.planning import numbers, run, tables

pytestmark = pytest.mark.filterwarnings("ignore:sqlsample is using its macro backend")


class Base(orm.DeclarativeBase):
    pass


class Number(Base):
    __tablename__ = "t"
    x: orm.Mapped[int] = orm.mapped_column(primary_key=True, autoincrement=False)


FORMS = {
    "Engine": lambda engine, _: engine,
    "Connection": lambda engine, stack: stack.enter_context(engine.connect()),
    "Session": lambda engine, stack: stack.enter_context(orm.Session(engine)),
    "Session with binds": lambda engine, stack: stack.enter_context(
        orm.Session(binds={Base: engine})
    ),
    "scoped_session": lambda engine, _: orm.scoped_session(orm.sessionmaker(engine)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_every_entry_point_takes_it(engine, form):
    numbers(engine, 1000)
    with ExitStack() as stack:
        given = FORMS[form](engine, stack)
        table = Number if "binds" in form else Number.__table__
        assert list(rows(given, 2, table=Number, key="x", seed=7)) == [(717,), (173,)]
        assert len(rows(given, 3, table=table, where="x > ?", parameters=[5])) == 3
        assert planner.analyze(given, Number, 100) == (1000, 100, 1000)
        assert planner.estimate_rows(given, sa.select(Number)).value == 1000
        assert not planner.is_stale(given, Number)
        if hasattr(given, "in_transaction"):
            assert not given.in_transaction()
        assert "sqlsample_catalog" in tables(engine)
        sqlsample.register(engine if "binds" in form else given)
        assert len(draw(given, sa.select(Number), 3)) == 3
        if form == "scoped_session":
            given.remove()


@pytest.mark.parametrize("has_written", [True, False])
@pytest.mark.parametrize("ending", ["commit", "rollback"])
@pytest.mark.slow
def test_it_joins_a_sessions_transaction(engine, has_written, ending):
    numbers(engine, 100)
    with orm.Session(engine) as session:
        session.add(Number(x=100)) if has_written else session.get(Number, 1)
        assert len(rows(session, 999, table="t")) == 100 + has_written
        assert planner.analyze(session, "t", 10).table_rows == 100 + has_written
        assert planner.estimate_rows(session, "SELECT * FROM t").value == 100 + has_written
        getattr(session, ending)()
    assert ("sqlsample_catalog" in tables(engine)) == (ending == "commit")
    assert run(engine, "SELECT count(*) FROM t") == [(100 + (has_written and ending == "commit"),)]


def test_a_sessions_hooks_apply_to_an_estimate(engine):
    numbers(engine, 100)
    planner.analyze(engine, "t")
    with orm.Session(engine) as session:

        @sa.event.listens_for(session, "do_orm_execute")
        def hide(state):
            state.statement = state.statement.where(Number.x < 7)

        assert planner.estimate_rows(session, sa.select(Number)).value == 7


@pytest.mark.parametrize("url", ["sqlite://", "duckdb:///:memory:"])
def test_an_engine_whose_one_connection_is_in_use(url):
    engine = sa.create_engine(url)
    numbers(engine, 100)
    with orm.Session(engine) as session:
        session.execute(sa.text("INSERT INTO t VALUES (100)"))
        assert len(rows(engine, 999)) == planner.analyze(engine, "t", 10).table_rows == 101
        session.rollback()
    assert (tables(engine), run(engine, "SELECT count(*) FROM t")) == (["t"], [(100,)])


def test_other_objects_are_refused_by_name():
    server = sa.create_engine("mysql+pymysql://")
    for call in (rows, planner.analyze, planner.estimate_rows):
        with pytest.raises(sqlsample.UnsupportedError, match=r"got one for mysql\+pymysql"):
            call(server, 1)
        with pytest.raises(sqlsample.ArgumentError, match="the Session has no engine"):
            call(orm.Session(), 1)


@pytest.mark.parametrize("value", [np.int64(3), np.uint8(3), np.float32(3), pd.Series([3]).max()])
@pytest.mark.slow
def test_a_numpy_number_is_a_parameter(con, value):
    numbers(con, 10)
    planner.analyze(con, "t")
    assert list(rows(con, 9, table="t", where="x = ?", parameters=[value])) == [(3,)]
    assert planner.estimate_rows(con, "SELECT 1 FROM t WHERE x < ?", parameters=[value]).value == 3
    less = sa.select(Number).where(Number.x < value)
    assert planner.estimate_rows(con, less).value == 3


@pytest.mark.parametrize("day", [np.datetime64("2026-01-02", "ns"), pd.Timestamp("2026-01-02")])
def test_so_is_a_time(day):
    frame = pd.DataFrame({"at": pd.date_range("2026-01-01", periods=3)})
    drawn = rows(frame, 9, where='"at" = $day', parameters={"day": day})
    assert list(drawn) == [(datetime.datetime(2026, 1, 2),)]


@pytest.mark.parametrize("table", ["t", "v"])
@pytest.mark.parametrize(
    "options", [{}, {"weight": "w"}, {"key": "w"}, {"weight": "w", "key": "w"}, {"replace": True}]
)
def test_a_connections_converters_and_text_factory_apply(table, options):
    sqlite3.register_converter("day", lambda text: datetime.date.fromisoformat(text.decode()))
    con = sqlite3.connect(":memory:", detect_types=sqlite3.PARSE_DECLTYPES)
    con.executescript("""CREATE TABLE t (w INT, d day, s TEXT); CREATE VIEW v AS SELECT * FROM t;
        INSERT INTO t VALUES (1, '2024-01-02', 'a')""")
    con.text_factory = bytes
    assert list(rows(con, 1, table=table, **options)) == con.execute("SELECT * FROM t").fetchall()


@pytest.mark.parametrize("url", ["sqlite://", "duckdb:///:memory:"])
def test_draw_leaves_the_transaction_of_an_engines_one_connection_whole(url):
    engine = sa.create_engine(url)
    sqlsample.register(engine)
    table = sa.Table("t", sa.MetaData(), sa.Column("x", sa.Integer))
    table.create(engine)
    with orm.Session(engine) as session:
        session.execute(table.insert(), [{"x": 1}])
        with pytest.raises(sqlsample.ArgumentError, match="pass the Session"):
            draw(engine, sa.select(table), 1)
        session.commit()
    assert draw(engine, sa.select(table), 5) == [(1,)]


def test_a_closed_connection_of_sqlalchemys(engine):
    (connection := engine.connect()).close()
    with pytest.raises(sqlsample.ArgumentError, match="closed"):
        rows(connection, 1)


def test_a_subclass_is_not_taken_for_its_parents_table(engine):
    class Employee(orm.declarative_base()):
        __tablename__ = "employees"
        id = sa.Column(sa.Integer, primary_key=True, autoincrement=False)

    class Manager(Employee):
        pass

    Employee.metadata.create_all(engine)
    assert rows(engine, 1, table=Employee).columns == ["id"]
    with pytest.raises(sqlsample.UnsupportedError, match=r"select\(Manager\)"):
        rows(engine, 1, table=Manager)
