import asyncio
import re
from collections import Counter

import pytest
from sqlalchemy import (
    Column,
    Integer,
    MetaData,
    Table,
    column,
    event,
    func,
    literal_column,
    select,
    table,
    text,
)
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine
from sqlalchemy.orm import aliased, joinedload, with_loader_criteria

import sqlsample
from sqlsample.sqlalchemy import draw, draw_async, reservoir
from tests.databases import BACKEND
from tests.fairness import Biased, assert_fair, assert_uniform
from tests.models import MYSQLS, USERS, Cat, Digest, Dog, Item, Post, Seat, Token, User, Word, log


@pytest.fixture
def scans(session):
    """Whether each statement that was run draws by scanning."""
    return record_scans(session.connection())


def test_gaps_and_negative_keys_are_fair(session, scans):
    assert_fair([[u.id for u in draw(session, select(User), 2)] for _ in range(450)], USERS, 2)
    assert any(scans) == (session.bind.dialect.name == "duckdb")


@pytest.mark.parametrize("session", ["sqlite"], indirect=True)
def test_the_next_key_after_a_random_number_is_rejected(session):
    starts = [sqlsample.sample(range(-7, 41), 1)[0] for _ in range(450)]
    drawn = [session.scalar(select(func.min(User.id)).where(User.id >= at)) for at in starts]
    with pytest.raises(Biased):
        assert_uniform(drawn, USERS)


@pytest.mark.parametrize("session", ["sqlite"], indirect=True)
@pytest.mark.slow
def test_it_is_fair_where_it_sometimes_gives_up(session, scans):
    rare = [0, 1, 2, 500, 999]
    stmt = select(Item).where(Item.id.in_(rare))
    assert_fair([[item.id for item in draw(session, stmt, 2)] for _ in range(450)], rare, 2)
    assert 10 < sum(scans) < 400


@pytest.mark.parametrize("model", [Word, Token, Digest, Seat, log])
@pytest.mark.slow
def test_any_kind_of_key_is_probed(session, scans, model):
    stmt = select(model) if model is not log else select(log.c.level).where(log.c.line != "same")
    everything = session.scalars(stmt).all() if model is not log else [(2,)]
    if model is not log:
        assert_uniform([draw(session, stmt, 1)[0] for _ in range(110)], everything)
    assert Counter(draw(session, stmt, len(everything))) == Counter(everything)
    dialect = session.bind.dialect.name
    has_positions = dialect == "postgresql" or (dialect == "sqlite" and model is not Word)
    assert any(scans) != has_positions


def run(con, *statements):
    for statement in statements:
        con.exec_driver_sql(statement)


@pytest.fixture
def server(dialect, new_database):
    if dialect == "duckdb":
        pytest.skip("DuckDB scans faster than it probes")
    with new_database(dialect).connect() as con:
        yield con


def is_a_scan(sql):
    is_a_probe = re.search(r"= ANY \(CAST|IN \(%\(sqlsample_positions|json_each\(\?", sql)
    return "sqlsample_rows" in sql and not is_a_probe


def record_scans(con):
    seen = []
    event.listen(con, "before_cursor_execute", lambda *a: seen.append(is_a_scan(a[2])))
    return seen


things = table("things", column("id"), column("n"))


def test_it_is_fair_after_deletes_and_updates(server):
    key = "INTEGER" if server.dialect.name in MYSQLS else "VARCHAR(9)"
    run(server, f"CREATE TABLE things (id {key} PRIMARY KEY, n INTEGER, pad TEXT)")
    rows = [{"id": str(n), "n": n, "pad": "x" * (n % 4 * 300)} for n in range(120)]
    server.execute(text("INSERT INTO things VALUES (:id, :n, :pad)"), rows)
    run(
        server,
        "DELETE FROM things WHERE n BETWEEN 10 AND 99",
        *["UPDATE things SET pad = 'moved' WHERE n < 5 OR n > 115"] * 3,
    )
    server.commit()
    scans = record_scans(server)
    drawn = [n for _ in range(250) for (n,) in draw(server, select(things.c.n), 3)]
    assert_uniform(drawn, [*range(10), *range(100, 120)])
    assert sum(scans) < 50


@pytest.mark.parametrize("dialect", ["postgresql"])
@pytest.mark.parametrize("key", ["TEXT", "INTEGER"])
@pytest.mark.parametrize("kind", ["partitions", "children"])
def test_tables_that_share_positions(server, kind, key):
    columns = f"(id {key} PRIMARY KEY, n INTEGER)"
    if kind == "partitions":
        run(server, f"CREATE TABLE things {columns} PARTITION BY HASH (id)")
        for i in range(2):
            run(
                server,
                f"CREATE TABLE p{i} PARTITION OF things FOR VALUES WITH (MODULUS 2, REMAINDER {i})",
            )
        run(server, "INSERT INTO things SELECT i, i FROM generate_series(0, 5) i")
    else:
        run(server, f"CREATE TABLE things {columns}", "CREATE TABLE child () INHERITS (things)")
        run(server, "INSERT INTO things VALUES (1, 0), (2, 1)")
        run(server, "INSERT INTO child SELECT 1, i FROM generate_series(2, 5) i")
    scans = record_scans(server)
    assert_uniform([draw(server, select(things.c.n), 1)[0].n for _ in range(130)], range(6))
    assert any(scans) != ((kind, key) == ("partitions", "INTEGER"))


@pytest.mark.parametrize("dialect", ["postgresql"])
def test_a_row_that_moves_during_the_draw(server):
    run(server, "CREATE TABLE things AS SELECT 'k' || i AS id, i AS n FROM generate_series(0, 9) i")
    server.commit()

    @event.listens_for(server, "after_cursor_execute")
    def move(_, __, statement, *___):
        if "ctid" in statement:
            with server.engine.begin() as other:
                run(other, "UPDATE things SET id = id || '.'")

    for k in (4, 20):
        drawn = [n for (n,) in draw(server, select(things.c.n), k)]
        assert len(drawn) == len(set(drawn)) == min(k, 10)


@pytest.mark.parametrize("dialect", ["sqlite"])
def test_a_hidden_rowid_a_temporary_table_and_a_translated_schema(server):
    run(
        server,
        "CREATE TABLE things AS SELECT 1 AS rowid, 1 AS n UNION ALL SELECT 1, 2",
        "ATTACH ':memory:' AS other",
        "CREATE TABLE other.things (id INTEGER PRIMARY KEY, n) WITHOUT ROWID",
        "INSERT INTO other.things VALUES (70, 3), (90, 4)",
    )
    scans = record_scans(server)
    stmt = select(Table("things", MetaData(), Column("n", Integer)))
    assert sorted(draw(server, stmt, 5)) == [(1,), (2,)]
    elsewhere = stmt.execution_options(schema_translate_map={None: "other"})
    assert sorted(draw(server, elsewhere, 5)) == [(3,), (4,)]
    run(server, "CREATE TEMP TABLE things (n)", "INSERT INTO things (rowid, n) VALUES (50, 5)")
    assert draw(server, stmt, 5) == [(5,)]
    assert not any(scans)


@pytest.mark.parametrize("how", ["text", "hook", "volatile"])
@pytest.mark.slow
def test_conditions_that_probing_could_get_wrong(session, how):
    either = "size = 0 AND id < 100 OR id >= 995"
    stmt = select(Item).where(text(either)) if how == "text" else select(Item)
    if how == "volatile":
        coin = func.rand() if session.bind.dialect.name in MYSQLS else func.random()
        stmt = stmt.where(literal_column(f"({either})"), coin != coin + 1)
    if how == "hook":

        @event.listens_for(session, "do_orm_execute")
        def restrict(state):
            option = with_loader_criteria(Item, literal_column(either))
            state.statement = state.statement.options(option)

    drawn = [draw(session, stmt, 1)[0].id for _ in range(200)]
    assert_uniform(drawn, [*range(0, 100, 20), *range(995, 1000)])


def test_filters_and_edges(session):
    assert [item.size for item in draw(session, select(Item).where(Item.size == 3), 5)] == [3] * 5
    assert sorted(user.id for user in draw(session, select(User), 99)) == USERS
    assert (
        draw(session, select(User), 0) == draw(session, select(User).where(User.id == 9), 3) == []
    )
    assert [user.id for user in draw(session, select(User).order_by(User.name), 9)] == USERS[::-1]
    visible = select(Item).options(with_loader_criteria(Item, Item.size < 10))
    assert [item.size < 10 for item in draw(session, visible, 30)] == [True] * 30


@pytest.mark.parametrize("model", [Cat, Dog, aliased(Dog, flat=True), aliased(User), Seat])
def test_kinds_of_entity(session, model):
    everything = set(session.scalars(select(model)))
    assert set(draw(session, select(model), 99)) == everything
    assert len(set(draw(session, select(model), 4)) & everything) == 4


def test_other_shapes_fall_back(session):
    assert len(set(draw(session, select(User).join(User.posts), 99))) == 4
    assert draw(session, select(func.count(Post.id)), 3) == [(104,)]
    assert sorted(draw(session, select(Item.id).order_by(Item.id).limit(2), 9)) == [(0,), (1,)]
    assert len(draw(session, select(Item.size).distinct(), 99)) == 20


def test_eager_loading_and_pending_objects(session):
    session.add(User(id=41, name="new", score=0))
    found = draw(session, select(User).options(joinedload(User.posts)), 9)
    assert sorted(len(user.posts) for user in found) == [0, 0, 1, 1, 2, 100]


def test_a_connection_gives_rows(session):
    rows = draw(session.connection(), select(User.__table__.c.team), 5)
    assert sorted(row.team or "" for row in rows) == ["", "", "a", "a", "a"]


def test_async(applications):
    async def main():
        engine = create_async_engine(applications("sqlite").url.set(drivername="sqlite+aiosqlite"))
        async with engine.connect() as early, AsyncSession(engine) as session:
            assert sqlsample.register(engine) == BACKEND
            assert sorted(await early.scalar(select(reservoir(User.id, 9)))) == USERS
            assert len(await draw_async(early, select(User.id), 2)) == 2
            assert len(await draw_async(session, select(Seat), 3)) == 3
            with pytest.raises(sqlsample.Error, match="await draw_async"):
                draw(session, select(User), 1)
        await engine.dispose()

    asyncio.run(main())


@pytest.mark.parametrize("dialect", ["postgresql"])
@pytest.mark.parametrize("grows", [True, False])
def test_rows_that_are_updated_meanwhile_keep_their_chance(server, grows):
    """Before each statement, half of the rows move: into the room that VACUUM made, or beyond."""
    run(
        server,
        "CREATE TABLE things AS SELECT 'k' || i AS id, i AS n FROM generate_series(1, 900) i",
    )
    server.commit()
    scans = record_scans(server)
    with server.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as other:

        @event.listens_for(server, "before_cursor_execute")
        def move(_, __, statement, *___):
            if "TID[]" in statement:
                run(
                    other, *["VACUUM things"] * (not grows), "UPDATE things SET n = n WHERE n > 450"
                )

        drawn = []
        for _ in range(12):
            drawn += [n > 450 for (n,) in draw(server, select(things.c.n), 25)]
            server.commit()
    assert_uniform(drawn, [True, False])
    assert grows or sum(scans) < 6


@pytest.mark.parametrize("dialect", ["postgresql"])
def test_it_needs_no_privilege_that_the_statement_does_not(server):
    run(
        server,
        "CREATE TABLE things (id INTEGER PRIMARY KEY, n INTEGER)",
        "INSERT INTO things SELECT i, i FROM generate_series(1, 40) i",
        "CREATE ROLE reader",
        "GRANT SELECT (n) ON things TO reader",
        "SET LOCAL ROLE reader",
    )
    assert len(draw(server, select(things.c.n), 2)) == 2


@pytest.mark.parametrize("dialect", MYSQLS)
def test_a_temporary_table_of_mysqls(server):
    run(
        server,
        "CREATE TEMPORARY TABLE things (id INT PRIMARY KEY)",
        "INSERT things VALUES (1), (2)",
    )
    assert sorted(draw(server, select(things.c.id), 2)) == [(1,), (2,)]


@pytest.mark.parametrize("dialect", ["postgresql", *MYSQLS])
def test_rows_whose_filter_changes_meanwhile_keep_their_chance(server):
    """In every version of the table, half of the matching rows are among those that change."""
    run(server, "CREATE TABLE things (id INTEGER PRIMARY KEY, n INTEGER)")
    server.execute(things.insert(), [{"id": i, "n": i % 2} for i in range(80)])
    server.commit()
    server.execution_options(isolation_level="READ COMMITTED")
    with server.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as other:
        flip = "UPDATE things SET n = 1 - n WHERE id < 40"
        event.listen(server, "before_cursor_execute", lambda *_: run(other, flip))
        drawn = [draw(server, select(things).where(things.c.n == 0), 1)[0].id for _ in range(200)]
    assert_uniform([i < 40 for i in drawn], [True, False])
