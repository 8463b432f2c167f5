"""Set-ups that applications have: session hooks, loaders, labels, prefixes and link tables."""

import pickle
from collections import Counter

import pytest
import sqlalchemy as sa
from sqlalchemy import event, func, literal_column, select, text
from sqlalchemy.dialects import postgresql
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import (
    DeclarativeBase,
    Session,
    aliased,
    joinedload,
    mapped_column,
    query_expression,
    registry,
    relationship,
    selectinload,
)

import sqlsample
from sqlsample.sqlalchemy import draw, sample
from tests.fairness import Biased, assert_uniform
from tests.models import USERS, Item, Post, User, key, log
from tests.sqlalchemy.test_draw import record_scans
from tests.sqlalchemy.test_places import only_on


class Base(DeclarativeBase): ...


links = sa.Table(
    "links",
    Base.metadata,
    sa.Column("page", sa.ForeignKey("pages.id"), primary_key=True),
    sa.Column("tag", sa.ForeignKey("tags.id"), primary_key=True),
)


class Tag(Base):
    __tablename__ = "tags"
    id = key(sa.Integer)
    score = query_expression()


class Page(Base):
    __tablename__ = "pages"
    id = key(sa.Integer)
    parent_id = mapped_column(sa.Integer)
    tags = relationship(Tag, secondary=links, order_by=Tag.id.desc())
    parent = relationship("Page", primaryjoin="foreign(Page.parent_id) == remote(Page.id)")


@pytest.fixture
def wiki(dialect, new_database):
    """Pages 0 to 5, of which the odd ones have three tags."""
    Base.metadata.create_all(engine := new_database(dialect))
    with Session(engine) as session:
        tags = [Tag(id=i) for i in range(3)]
        session.add_all(Page(id=i, parent_id=i // 2, tags=tags * (i % 2)) for i in range(6))
        session.commit()
        session.expunge_all()
        yield session


def hook(session, change):
    @event.listens_for(session, "do_orm_execute")
    def apply(state):
        state.statement = change(state.statement)


@pytest.mark.parametrize("seed", [None, 1])
def test_what_a_hook_adds_comes_before_the_draw(session, seed):
    expected = session.scalars(sample(select(Item.id).where(Item.size == 3), 8, seed=1)).all()
    hook(session, lambda stmt: stmt.filter(Item.size == 3))
    eight = sample(select(Item), 8, seed=seed)
    for stmt in (eight, eight.add_columns(Item.size), sample(eight, 8), eight.order_by(Item.id)):
        found = session.scalars(stmt).all()
        assert [item.size for item in found] == [3] * 8
        assert not seed or {item.id for item in found} == set(expected)
    assert [item.size for item in draw(session, select(Item), 8)] == [3] * 8
    assert [item.size for item in draw(session, select(Item).where(text("1 = 1")), 8)] == [3] * 8
    assert len(session.scalars(sample(select(Item), 30, seed=seed).where(Item.id < 300)).all()) < 16


def test_a_hooks_join_does_not_repeat_an_object(session):
    hook(session, lambda stmt: stmt.join(User.posts))
    assert sorted(user.id for user in session.scalars(sample(select(User), 4))) == USERS[:4]
    assert sorted(user.id for user in draw(session, select(User), 4)) == USERS[:4]


def test_a_hooks_own_sample_is_chained_to_as_any_other(session):
    own = []

    @event.listens_for(session, "do_orm_execute")
    def count(state):
        stmt = sample(select(Item.id), 3, seed=1).where(Item.id < 500)
        own.append(session.connection().scalars(stmt).all())

    session.execute(sample(select(Item), 1))
    plain = session.connection().scalars(sample(select(Item.id), 3, seed=1))
    assert own == [[i for i in plain if i < 500]]


@pytest.mark.parametrize("dialect", ["sqlite", "postgresql"])
@pytest.mark.parametrize("through", ["state", "statement"])
def test_draw_follows_a_hooks_schema(new_database, dialect, through):
    notes = sa.Table("notes", sa.MetaData(), sa.Column("id", sa.Integer, primary_key=True))
    with Session(new_database(dialect)) as session:
        making = "ATTACH ':memory:' AS tenant" if dialect == "sqlite" else "CREATE SCHEMA tenant"
        session.execute(text(making))
        for name, keys in (("notes", "(1), (2)"), ("tenant.notes", "(1), (2), (3), (4), (5)")):
            session.execute(text(f"CREATE TABLE {name} (id INTEGER PRIMARY KEY)"))
            session.execute(text(f"INSERT INTO {name} VALUES {keys}"))
        options, scans = {"schema_translate_map": {None: "tenant"}}, record_scans(session.bind)
        if through == "state":
            event.listen(session, "do_orm_execute", lambda s: s.update_execution_options(**options))
        else:
            hook(session, lambda stmt: stmt.execution_options(**options))
        assert {draw(session, select(notes), 1)[0].id for _ in range(90)} == {1, 2, 3, 4, 5}
        assert not any(scans)


def test_grouping_and_ordering_after_a_sample(session):
    fifty = sample(select(Item), 50, seed=1)
    items = session.scalars(fifty).all()
    sizes = Counter(item.size for item in items)
    counts = fifty.with_only_columns(Item.size, func.count()).group_by(Item.size)
    assert session.execute(counts.order_by(Item.size)).all() == sorted(sizes.items())
    of_a_table = sample(select(Item.__table__), 50, seed=1).with_only_columns(func.count())
    assert session.scalar(pickle.loads(pickle.dumps(of_a_table))) == 50
    assert session.scalar(fifty.with_only_columns(func.count())) == 50
    only_sizes = fifty.with_only_columns(Item.size)
    assert session.scalars(only_sizes).all() == [item.size for item in items]
    assert session.scalars(only_sizes.distinct().order_by(Item.size)).all() == sorted(sizes)
    largest = only_sizes.order_by(Item.size.desc()).limit(3)
    assert session.scalars(largest).all() == sorted(sizes.elements(), reverse=True)[:3]
    assert len(session.scalars(sa.union_all(only_sizes, only_sizes)).all()) == 100


def test_an_inner_joined_load_draws_from_the_statements_own_results(wiki):
    stmt = select(Page).options(joinedload(Page.tags, innerjoin=True))
    for each in (stmt, stmt.distinct()):
        for seed in range(4):
            pages = wiki.scalars(sample(each, 2, seed=seed)).unique().all()
            assert [(page.id % 2, len(page.tags)) for page in pages] == [(1, 3)] * 2
    assert len(draw(wiki, stmt, 3)) == 3
    assert len(wiki.execute(sample(stmt, 3).add_columns(Page.parent_id)).unique().all()) == 3
    with pytest.raises(sqlsample.Error, match="innerjoin=True of a collection, after a LIMIT"):
        wiki.execute(sample(stmt.limit(4), 2))


def test_a_joined_load_may_compute_with_its_parent(wiki):
    loading = joinedload(Page.tags).with_expression(Tag.score, Tag.id + 10 * Page.id)
    stmt = select(Page).where(Page.id.in_([2, 3])).options(loading).order_by(Page.id)
    pages = wiki.scalars(sample(stmt, 2)).unique()
    assert [[tag.score for tag in page.tags] for page in pages] == [[], [32, 31, 30]]
    assert len(wiki.scalars(sample(stmt, 1)).unique().all()) == 1


@only_on("sqlite", "duckdb", "mariadb", "mysql")
def test_a_label_within_an_order_by(session):
    stmt = select(User.id, (User.score * 2).label("twice"), User.name.label("called"))
    for order in (0 - literal_column("twice"), text("abs(twice - 5), id"), text("lower(called)")):
        ordered = stmt.order_by(order)
        assert session.execute(sample(ordered, 9)).all() == session.execute(ordered).all()


def test_comments_and_modifiers(session):
    stmts = [
        select(User).suffix_with("-- from the web app"),
        select(User).prefix_with("/* web */").with_for_update(),
    ]
    if session.bind.dialect.name in ("mariadb", "mysql"):
        stmts += [select(User).prefix_with(word) for word in ("SQL_NO_CACHE", "HIGH_PRIORITY")]
    for stmt in stmts[:1] if session.bind.dialect.name == "duckdb" else stmts:
        assert len(session.scalars(sample(stmt, 3)).all()) == len(draw(session, stmt, 3)) == 3


@only_on("postgresql")
def test_a_name_that_the_database_supplies(session):
    pairs = func.jsonb_each(sa.cast({"a": 1}, postgresql.JSONB))
    stmt = select(User.id, pairs.scalar_table_valued("key"), pairs.scalar_table_valued("value"))
    assert session.execute(sample(stmt, 1)).keys() == session.execute(stmt).keys()


def seeded_statements():
    parent, grandparent = aliased(Page), aliased(Page)
    inner = select(Page.id.label("number"), Page.parent_id).where(Page.id > 0)
    by_parent = select(Page.parent_id, func.count().label("n")).group_by(Page.parent_id)
    return {
        "subquery": select(inner.subquery()),
        "cte": select(inner.cte()),
        "aliases of aliases": select(select(inner.subquery().alias()).cte().alias()),
        "grouped subquery": select(by_parent.subquery()),
        "a join to one": select(select(Page.id).join(Page.parent.of_type(parent)).subquery()),
        "union": select(sa.union(select(Page.id), select(Tag.id + 4)).subquery()),
        "many to many": select(Page.id, Tag.id).join(Page.tags),
        "chain": select(Page, parent, grandparent)
        .join(Page.parent.of_type(parent))
        .join(parent.parent.of_type(grandparent)),
        "aggregate": select(
            func.length(func.aggregate_strings(sa.cast(Page.id, sa.String(9)), ","))
        ),
        "aggregate as text": select(literal_column("count(*)")).select_from(Page),
    }


@pytest.mark.parametrize("name", seeded_statements())
@pytest.mark.slow
def test_a_seed_reaches_every_row_and_repeats(wiki, name):
    stmt = seeded_statements()[name]
    own = wiki.execute(stmt).all()
    firsts = [wiki.execute(sample(stmt, 1, seed=seed)).one() for seed in range(20 * len(own))]
    assert wiki.execute(sample(stmt, 1, seed=7)).one() == firsts[7]
    assert set(firsts) == set(own)
    if len(own) > 1:
        assert_uniform(firsts, own)


@pytest.mark.parametrize(
    "inner",
    [
        select(User.team),
        select(User.id).join(User.posts),
        select(log),
        sa.union_all(select(User.id), select(User.id)),
    ],
)
def test_a_subquery_whose_rows_have_no_identity_is_refused(inner):
    with pytest.raises(sqlsample.Error, match="seed on rows that have no key"):
        sample(select(inner.subquery()), 1, seed=1)


@only_on("duckdb", "postgresql")
@pytest.mark.slow
def test_a_seed_is_fair_where_a_row_expands(session):
    expanding = select(User.id, func.unnest(literal_column("ARRAY[1, 2, 2, 3]")).label("n"))
    for stmt in (expanding, select(expanding.subquery())):
        firsts = [session.execute(sample(stmt, 1, seed=seed)).one().n for seed in range(200)]
        assert_uniform([n == 2 for n in firsts], [True, False])
    with pytest.raises(Biased):  # as if the rows of one key tied
        assert_uniform([False] * 200, [True, False])
    plain, unknown = (select(User.id + 0, f(User.name)) for f in (func.lower, func.reverse))
    ids = [session.scalars(sample(stmt, 5, seed=1)).all() for stmt in (plain, unknown)]
    assert ids[0] == ids[1]


def test_quotas(session):
    with pytest.raises(sqlsample.Error, match=r"an aggregate as k .*\.over\(partition_by"):
        sample(select(Item), func.count() // 2, per=Item.size)
    tenth = sa.cast(func.count().over(partition_by=Item.size) / 10, sa.Integer)
    sizes = Counter(session.scalars(sample(select(Item.size), tenth, per=Item.size)))
    assert sizes == dict.fromkeys(range(20), 5)
    with pytest.raises(DBAPIError, match=r"within (one|a) group"):
        session.execute(sample(select(Item), Item.id, per=Item.size)).all()


@only_on("postgresql", "mariadb", "mysql")
def test_a_locked_sample_may_join_to_one(session):
    stmt = select(Post).join(Post.user).where(User.team == "a").with_for_update(skip_locked=True)
    assert len(session.scalars(sample(stmt, 2)).all()) == 2
    with pytest.raises(sqlsample.Error, match="a join that may repeat an object"):
        session.execute(sample(select(User).join(User.posts).with_for_update(), 2))


@pytest.mark.parametrize("seed", [None, 1])
def test_a_sample_in_a_cte_is_one_draw(session, seed):
    picked = sample(select(Item.id), 10, seed=seed).cte()
    wrapped, again = select(picked).cte(), picked.alias()
    for twice in (
        select(picked.c.id).join(again, again.c.id == picked.c.id),
        select(wrapped.c.id).where(wrapped.c.id.in_(select(wrapped.c.id).correlate(None))),
    ):
        if session.bind.dialect.name == "mariadb" and seed is None:
            with pytest.raises(
                sqlsample.Error, match=r"in a CTE that is used twice .*; pass a seed"
            ):
                session.execute(twice)
        else:
            assert len(session.execute(twice).all()) == 10
    for once in (select(picked), select(wrapped), select(again), select(picked).add_cte(picked)):
        assert len(session.execute(once).all()) == 10


def test_a_hook_sees_the_statements_own_columns(session):
    @event.listens_for(session, "do_orm_execute")
    def load_posts(state):
        if not state.is_relationship_load:
            state.statement = state.statement.options(selectinload(User.posts))

    assert len(draw(session, select(User), 3)) == 3


def test_a_joined_table_does_not_become_a_cross_join(session):
    posts = sample(select(Post).join(Post.user), 9)
    for stmt in (posts.add_columns(User.name), posts.add_columns(Post.id).order_by(User.name)):
        with pytest.raises(sqlsample.Error, match=r"joined but not selected \(users\)"):
            session.execute(stmt)
    assert len(session.execute(posts.join(Post.user).add_columns(User.name)).all()) == 9
    assert (
        len(session.execute(posts.add_columns(User.name).where(User.id == Post.user_id)).all()) == 9
    )


def test_other_ways_to_write_distinct_limit_and_having(session):
    groups = select(Item.size, func.count()).group_by(Item.size)
    assert len(session.execute(sample(groups, 99).having(func.max(Item.id) > 994)).all()) == 5
    for stmt in (
        select(func.distinct(Post.topic, type_=sa.String), Post.user_id),
        select(Post.topic).prefix_with("DISTINCT"),
    ):
        assert sorted(session.execute(sample(stmt, 99, seed=1))) == sorted(session.execute(stmt))
    last = select(Item.id).order_by(Item.id.desc()).suffix_with("LIMIT 3")
    assert session.scalars(sample(last, 9)).all() == [999, 998, 997]


def test_a_class_that_is_mapped_to_a_join(session):
    class Author: ...

    users, posts = User.__table__, Post.__table__
    renamed = {"post_id": posts.c.id}
    registry().map_imperatively(
        Author, users.join(posts), primary_key=[users.c.id], properties=renamed
    )
    for entity in (Author, aliased(User, users.join(posts))):
        assert sorted(each.id for each in session.scalars(sample(select(entity), 9))) == USERS[:4]


def test_an_integer_key_of_sqlites_that_may_be_null(new_database):
    table = sa.Table("t", sa.MetaData(), sa.Column("id", sa.Integer, primary_key=True))
    with new_database("sqlite").connect() as con:
        con.exec_driver_sql("CREATE TABLE t (id INTEGER PRIMARY KEY DESC)")
        con.exec_driver_sql("INSERT INTO t VALUES (1), (NULL), (NULL)")
        assert len(con.execute(sample(select(table), 9)).all()) == 3
