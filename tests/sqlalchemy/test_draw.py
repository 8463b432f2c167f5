import asyncio

import pytest
from sqlalchemy import event, func, select
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine
from sqlalchemy.orm import aliased, joinedload, with_loader_criteria

import sqlsample
from sqlsample.sqlalchemy import draw, draw_async, reservoir
from tests.databases import BACKEND
from tests.fairness import Biased, assert_fair, assert_uniform
from tests.models import USERS, Cat, Dog, Item, Post, Seat, User


@pytest.fixture
def scans(session):
    """Whether each statement that was run draws by scanning."""
    seen = []

    @event.listens_for(session.connection(), "before_cursor_execute")
    def record(_, __, statement, *___):
        seen.append("candidates" in statement)

    return seen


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
def test_it_is_fair_where_it_sometimes_gives_up(session, scans):
    rare = [0, 1, 2, 500, 999]
    stmt = select(Item).where(Item.id.in_(rare))
    assert_fair([[item.id for item in draw(session, stmt, 2)] for _ in range(450)], rare, 2)
    assert 10 < sum(scans) < 400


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
