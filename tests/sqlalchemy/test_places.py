"""A sample works wherever a select does, and what is chained to it applies to the sample."""

import asyncio
import hashlib
import pickle
from collections import Counter
from datetime import UTC, datetime

import pytest
import sqlalchemy as sa
from sqlalchemy import bindparam, func, select, text, true
from sqlalchemy.ext.asyncio import create_async_engine
from sqlalchemy.ext.horizontal_shard import ShardedSession, set_shard_id
from sqlalchemy.orm import joinedload

import sqlsample
from sqlsample.sqlalchemy import draw, sample
from tests.fairness import assert_uniform
from tests.models import (
    MYSQLS,
    USERS,
    Item,
    Post,
    Seat,
    Token,
    User,
    Word,
    log,
    open_engine,
    rank_of,
)

items = Item.__table__


def only_on(*dialects):
    return pytest.mark.parametrize("session", dialects, indirect=True)


@pytest.mark.parametrize("explicitly", [False, True])
@pytest.mark.parametrize("options", [{}, {"weight": Item.size + 1}, {"seed": 3}])
def test_a_correlated_subquery_draws_for_each_row(session, explicitly, options):
    own = select(Item.id).where(Item.id // 4 == Post.id).order_by(Item.id)
    one = sample(own.correlate(Post) if explicitly else own, 1, **options).scalar_subquery()
    rows = [
        row for _ in range(2) for row in session.execute(select(Post.id, one).where(Post.id < 100))
    ]
    assert [item // 4 for _, item in rows] == [post for post, _ in rows]
    assert {item % 4 for _, item in rows} == {0, 1, 2, 3}
    if not options:
        assert_uniform([item % 4 for _, item in rows], range(4))


@only_on("postgresql", "duckdb")
def test_lateral(session):
    two = sample(select(Post.id, Post.user_id).where(Post.user_id == User.id), 2).lateral()
    rows = session.execute(select(User.id, two.c.user_id).join(two, true())).all()
    assert Counter(rows) == {(-7, -7): 2, (0, 0): 1, (1, 1): 1, (2, 2): 2}


@pytest.mark.parametrize("options", [{}, {"per": Item.size < 99}, {"weight": Item.id + 1}])
def test_it_is_drawn_once_wherever_it_stands(session, options):
    keys = sample(select(Item.id), 7, **options)
    subquery, cte = keys.subquery(), keys.cte()
    for stmt in (
        select(Item.id).where(Item.id.in_(keys)),
        select(Item.id).where(Item.id.in_(keys) | (Item.id < 0)),
        select(Item.id).join(subquery, subquery.c.id == Item.id),
        select(Item.id).join(cte, cte.c.id == Item.id),
        sa.union_all(keys, select(Item.id).where(Item.id < 0)),
    ):
        assert [len(set(session.scalars(stmt))) for _ in range(4)] == [7] * 4
    assert (
        max(len(session.execute(select(subquery).where(subquery.c.id < 9)).all()) for _ in range(4))
        < 7
    )


def test_update_delete_and_insert(session):
    keys = sample(select(items.c.id), 7)
    session.execute(sa.update(items).where(items.c.id.in_(keys)).values(size=-1))
    assert session.scalar(select(func.count()).where(items.c.size == -1)) == 7
    session.execute(sa.delete(items).where(items.c.id.in_(keys)))
    assert session.scalar(select(func.count(items.c.id))) == 993
    session.execute(log.insert().from_select(["level"], keys))
    assert session.scalar(select(func.count()).select_from(log)) == 11


@only_on("postgresql", *MYSQLS)
def test_only_the_drawn_rows_are_locked(session):
    free = select(Item).with_for_update(skip_locked=True)
    ours = {item.id for item in session.scalars(sample(free.where(Item.id < 50), 3))}
    with session.bind.connect() as other:
        theirs = set(other.scalars(free.where(Item.id < 50)))
    assert (len(ours), ours & theirs) == (3, set())
    if session.bind.dialect.name == "postgresql":  # InnoDB locks every row that it reads
        assert len(theirs) == 47


@only_on("postgresql", "duckdb")
def test_a_function_that_returns_a_set(session):
    stmt = sample(select(func.unnest(text("ARRAY[1, 2, 3, 4]"))), 1)
    assert_uniform([session.scalar(stmt) for _ in range(100)], [1, 2, 3, 4])


@pytest.mark.slow
def test_where_filters_the_sample(session):
    for stmt, condition in [
        (select(Item), Item.id < 500),
        (select(Item.id + 0), text("items.id < 500")),
        (select(Item).join(User, User.score <= Item.size), Item.id < 500),
        (select(text("*")).select_from(items), items.c.id < 500),
    ]:
        sizes = [len(session.execute(sample(stmt, 4).where(condition)).all()) for _ in range(25)]
        assert max(sizes) <= 4
        assert 25 < sum(sizes) < 75
    everything = sample(select(log.c.line), 9)
    assert session.scalars(everything.where(log.c.level == 2)).all() == ["x"]
    assert session.scalars(sample(select(User.id), 9).filter_by(score=4)).all() == [40]
    by_post = sample(select(User).join(User.posts), 9).where(Post.topic == "y")
    assert sorted(user.id for user in session.scalars(by_post)) == [-7, 2]


def test_weights_leave_the_meaning_of_a_text_condition_alone(session):
    stmt = select(text("*")).select_from(items).where(text("id = 1 OR id = 2"), items.c.id > 1)
    assert sorted(session.scalars(sample(stmt, 9, weight=items.c.id))) == [1, 2]


def test_ordering_and_paging_a_sample(session):
    drawn = sample(select(Item.id), 30, seed=1)
    everything = session.scalars(drawn).all()
    assert session.scalars(drawn.limit(10).offset(25)).all() == everything[25:]
    assert session.scalars(drawn.order_by(Item.id.desc())).all() == sorted(everything)[::-1]
    assert session.scalars(drawn.order_by(Item.id).order_by(None)).all() == everything
    parents = sample(select(User).options(joinedload(User.posts)), 5, seed=1)
    in_order = session.scalars(parents).unique().all()
    assert in_order == session.scalars(sample(select(User), 5, seed=1)).all()
    assert session.scalars(parents.limit(2).offset(1)).unique().all() == in_order[1:3]


def test_other_clauses_apply_to_the_sample_too(session):
    drawn = sample(select(User), 2, seed=1)
    users = session.scalars(drawn).all()
    counting = drawn.with_only_columns(func.count()).order_by(None)
    assert session.scalar(counting) == 2
    assert session.execute(drawn.add_columns(User.name)).all() == [(u, u.name) for u in users]
    posts = [user for user in users for _ in user.posts]
    assert session.scalars(drawn.join(User.posts)).all() == posts
    assert session.scalars(drawn.where(Post.user_id == User.id)).all() == posts


def test_a_sample_of_a_sample(session):
    first = sample(select(Item), 6, seed=1).where(Item.id != 0).order_by(Item.id).limit(4)
    four = session.scalars(first).all()
    assert_uniform([session.scalar(sample(first, 1)) for _ in range(90)], four)
    assert draw(session, first, 9) == four


def test_a_legacy_query(session):
    query = session.query(Item).filter(Item.size == bindparam("size")).params(size=3)
    assert [item.size for item in draw(session, query, 4)] == [3] * 4
    assert [item.size for item in session.scalars(sample(query, 4))] == [3] * 4
    both = session.query(User).filter_by(score=0).union(session.query(User).filter_by(score=4))
    assert sorted(user.id for user in draw(session, both, 9)) == [-7, 40]


def test_k_may_be_bound_later(session):
    stmt = sample(select(Item.id), bindparam("k"))
    assert [len(session.execute(stmt, {"k": k}).all()) for k in (2, 0, 5)] == [2, 0, 5]
    for k in (None, -1, 2.5):
        with pytest.raises(sa.exc.StatementError, match="k must be a whole number"):
            session.execute(stmt, {"k": k})


def test_asyncpg(applications):
    async def main():
        url = applications("postgresql").url.set(drivername="postgresql+asyncpg")
        engine = create_async_engine(url)
        async with engine.connect() as con:
            stmt = sample(select(Item.id), bindparam("k"), per=Item.size, seed=1)
            assert len((await con.execute(stmt, {"k": 2})).all()) == 40
            for model in (Item, Token):
                assert len(await sqlsample.sqlalchemy.draw_async(con, select(model), 3)) == 3
        await engine.dispose()

    asyncio.run(main())


@pytest.mark.parametrize("dialect", ["duckdb", "postgresql", *MYSQLS])
def test_a_seed_does_not_depend_on_the_time_zone(new_database, dialect):
    zoned = sa.TIMESTAMP(timezone=True)
    table = sa.Table(
        "t", sa.MetaData(), sa.Column("taken", zoned, primary_key=True), sa.Column("n", sa.Integer)
    )
    setting, zones = "SET TimeZone = '{}'", ["UTC", "Asia/Tokyo"]
    if dialect in MYSQLS:
        setting, zones = "SET time_zone = '{}'", ["+00:00", "+09:00"]
    with new_database(dialect).begin() as con:
        table.create(con)
        con.execute(
            table.insert(),
            [
                {"taken": datetime(2026, 1, n, 0, 0, 0, n % 2 * 500, UTC), "n": n}
                for n in range(1, 29)
            ],
        )
        drawn = []
        for zone in zones:
            con.exec_driver_sql(setting.format(zone))
            drawn.append(con.scalars(sample(select(table.c.n), 5, seed=1)).all())
        assert drawn[0] == drawn[1]
        if dialect not in MYSQLS:  # it is the sample of the text that a session in UTC shows
            con.exec_driver_sql(setting.format("UTC"))
            key = "CAST(taken AS TEXT)"
            rank = f"RANDOM_BY({key}, 1)" if dialect == "duckdb" else f"md5('1:' || {key})"
            assert drawn[0] == con.scalars(text(f"SELECT n FROM t ORDER BY {rank} LIMIT 5")).all()


SEEDED = {
    "objects": (select(Item), None),
    "text keys": (select(Word), None),
    "composite keys": (select(Seat.number), None),
    "rows of a join": (select(User.score, Post.id).join(User.posts), None),
    "groups": (select(Item.size, func.count()).group_by(Item.size), None),
    "per": (select(Item.id).where(Item.size < 2), Item.size),
}
CHECK_VALUES = {
    "xxh64": {
        "objects": [262, 778, 458],
        "text keys": ["", "[1]", "1"],
        "composite keys": [-2, 11, 1],
        "rows of a join": [0, 0, 0],
        "groups": [14, 0, 17],
        "per": [660, 661, 261, 600, 220, 341],
    },
    "sha256": {
        "objects": [439, 611, 405],
        "text keys": ["1", "[1]", "01"],
        "composite keys": [1, -2, 1],
        "rows of a join": [0, 0, 0],
        "groups": [16, 18, 13],
        "per": [441, 400, 841, 221, 660, 420],
    },
    "md5": {
        "objects": [646, 345, 728],
        "text keys": ["[1]", "", "1"],
        "composite keys": [1, 11, 1],
        "rows of a join": [0, 0, 0],
        "groups": [2, 17, 0],
        "per": [280, 680, 740, 601, 281, 241],
    },
}


@pytest.mark.parametrize("name", SEEDED)
def test_seeded_samples_never_change(session, name):
    stmt, per = SEEDED[name]
    drawn = session.connection().scalars(sample(stmt, 3, per=per, seed=11)).all()
    rank = rank_of(session)
    assert drawn == CHECK_VALUES[rank][name]
    if name == "objects" and rank != "xxh64":
        hashes = {i: hashlib.new(rank, f"11:{i}".encode()).hexdigest() for i in range(1000)}
        assert drawn == sorted(hashes, key=hashes.get)[:3]


@pytest.mark.parametrize(
    "stmt",
    [
        select(User),
        select(Token).where(Token.id.is_not(None)),
        select(User.name, func.upper(User.team)).order_by(User.name),
        select(User).join(User.posts).where(text("topic = 'x' OR topic = 'y'")),
        select(items),
    ],
)
@only_on("sqlite", "duckdb")
def test_ordinary_selects_use_reservoir(session, stmt):
    assert "RESERVOIR(" in str(sample(stmt, 3).compile(session.bind))


def test_a_sample_can_be_pickled():
    stmt = sample(select(items), 3).where(items.c.size > 1)
    assert str(pickle.loads(pickle.dumps(stmt))) == str(stmt)


def test_sqlmodel():
    import sqlmodel

    class Song(sqlmodel.SQLModel, table=True):
        id: int = sqlmodel.Field(primary_key=True)

    engine = open_engine("sqlite://")
    Song.metadata.create_all(engine)
    with sqlmodel.Session(engine) as session:
        session.add_all(Song(id=i) for i in range(20))
        songs = session.exec(sample(sqlmodel.select(Song), 2).where(Song.id >= 0)).all()
        assert [type(song) for song in songs + draw(session, sqlmodel.select(Song), 1)] == [
            Song
        ] * 3
    engine.dispose()


def test_flask_sqlalchemy():
    from flask import Flask
    from flask_sqlalchemy import SQLAlchemy

    app = Flask("shop")
    app.config["SQLALCHEMY_DATABASE_URI"] = "sqlite://"
    db = SQLAlchemy(app)

    class Song(db.Model):
        id = db.Column(db.Integer, primary_key=True)

    with app.app_context():
        sqlsample.register(db.engine)
        db.create_all()
        db.session.add_all(Song(id=i) for i in range(20))
        stmt = sample(db.select(Song), 7, seed=1)
        pages = [db.paginate(stmt, page=page, per_page=3) for page in (1, 2, 3)]
        assert [song for page in pages for song in page] == db.session.scalars(stmt).all()
        assert (pages[0].total, len(draw(db.session, Song.query, 2))) == (7, 2)
        db.session.remove()
        db.engine.dispose()


def test_a_sharded_session():
    shards = {name: open_engine("sqlite://") for name in "ab"}
    for engine, ids in zip(shards.values(), (USERS[:1], USERS[1:]), strict=True):
        items.create(engine)
        with engine.begin() as con:
            con.execute(items.insert(), [{"id": i, "size": 0} for i in ids])
    with ShardedSession(
        shards=shards,
        shard_chooser=lambda *_, **__: "a",
        identity_chooser=lambda *_, **__: shards,
        execute_chooser=lambda _: shards,
    ) as session:
        pinned = select(Item).options(set_shard_id("b"))
        assert sorted(item.id for item in draw(session, pinned, 9)) == USERS[1:]
        assert len(session.scalars(sample(pinned, 2)).all()) == 2
        assert_uniform([draw(session, select(Item), 2)[1].id for _ in range(120)], USERS)
    for engine in shards.values():
        engine.dispose()
