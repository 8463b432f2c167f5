from collections import Counter

import pytest
from sqlalchemy import case, desc, func, inspect, literal_column, select, text, union
from sqlalchemy.dialects import mssql, mysql
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import (
    Session,
    aliased,
    joinedload,
    selectinload,
    subqueryload,
    with_loader_criteria,
    with_polymorphic,
)

import sqlsample
from sqlsample.sqlalchemy import reservoir_by, sample
from tests.engines.test_keyed import lowest
from tests.fairness import Biased, assert_alike, assert_fair, assert_follows, assert_uniform
from tests.models import (
    MYSQLS,
    USERS,
    Animal,
    Cat,
    Digest,
    Dog,
    Item,
    Post,
    Seat,
    Token,
    User,
    Word,
    log,
    rank_of,
)


def ids(session, stmt):
    return [found.id for found in session.scalars(stmt)]


def error_message(session, rule, value):
    return rule if session.bind.dialect.name in MYSQLS else f"{rule}, got {value}"


def repeat(session, stmt, times):
    return [tuple(ids(session, stmt)) for _ in range(times)]


@pytest.mark.slow
def test_objects_are_as_fair_as_order_by_random(session):
    ours = repeat(session, sample(select(User), 2), 500)
    assert_fair(ours, USERS, 2)
    assert_alike(ours, repeat(session, select(User).order_by(func.random()).limit(2), 300))


@pytest.mark.slow
def test_a_join_does_not_favour_the_parent_with_more_rows(session):
    joined = select(User).join(User.posts)
    assert_uniform(repeat(session, sample(joined, 1), 160), [(user,) for user in USERS[:4]])
    with pytest.raises(Biased):
        naive = joined.order_by(func.random()).limit(1)
        assert_uniform(repeat(session, naive, 160), [(user,) for user in USERS[:4]])


def test_other_selects_sample_their_rows(session):
    stmt = sample(select(log), 1)
    drawn = [tuple(session.execute(stmt).one()) for _ in range(160)]
    assert_follows(drawn, {(1, "same"): 2, (None, None): 1, (2, "x"): 1})


@pytest.mark.slow
def test_weights(session):
    drawn = repeat(session, sample(select(User), 1, weight=User.score), 300)
    assert_follows(drawn, {(user,): score for score, user in enumerate(USERS) if score})
    with pytest.raises(
        DBAPIError, match=error_message(session, "weight must be a finite number, 0 or more", "-1")
    ):
        session.execute(sample(select(User), 1, weight=User.score - 1)).all()


def test_it_samples_after_where_and_a_new_k_is_never_stale(session):
    for size, k, expected in [(3, 5, 5), (4, 7, 7), (5, 0, 0), (6, 99, 50), (77, 5, 0)]:
        found = session.scalars(sample(select(Item).where(Item.size == size), k)).all()
        assert [item.size for item in set(found)] == [size] * expected == [i.size for i in found]


def test_statements_are_cached(session):
    def run(k, seed):
        return session.connection().execute(sample(select(Item), k, per=Item.size, seed=seed))

    first = run(1, 1).all()
    second = run(2, 2)
    cached = second.context.cache_hit.name == "CACHE_HIT"
    assert cached == session.bind.dialect.supports_statement_cache
    assert (len(first), len(second.all())) == (20, 40)
    assert first == run(1, 1).all() != run(1, 2).all()


other = aliased(User)
active = aliased(User, select(User).join(User.posts).subquery())
total = func.count(Post.id).label("total")
users, posts = User.__table__, Post.__table__
STATEMENTS = {
    **{model.__name__: select(model) for model in (User, Word, Token, Digest, Seat, Cat, Dog)},
    "base class": select(Animal),
    "polymorphic": select(with_polymorphic(Animal, [Dog], aliased=True)),
    "alias": select(other).where(other.score > 0),
    "alias of a subquery": select(active),
    "implicit join": select(User).where(User.id == Post.user_id),
    "exists": select(User).where(User.posts.any(Post.topic == "y")),
    "entity with a limit": select(User).order_by(User.name).limit(3).offset(1),
    "entity with distinct": select(User).join(User.posts).distinct(),
    "attributes": select(User.team, User.score),
    "inherited attribute": select(Dog.kind, Dog.tricks),
    "two entities": select(User, Post).outerjoin(User.posts),
    "self join": select(User, other).join(other, other.team == User.team),
    "entity and count": select(User, total).outerjoin(User.posts).group_by(User),
    "distinct": select(User.team).distinct(),
    "group by": select(Post.topic, total).group_by(Post.topic).having(total > 1),
    "expressions": select((User.score * 2).label("twice"), func.upper(User.name), User.id),
    "table": select(users).where(users.c.score > 1),
    "table alias": select(users.alias("u")),
    "tables": select(users, posts).outerjoin(posts),
    "columns with a limit": select(posts.c.topic).order_by(posts.c.id.desc()).limit(4),
    "cte": select(select(users.c.team).cte("numbered")).distinct(),
}
UNKEYED = {
    "no key": select(log),
    "aggregate": select(func.count(), literal_column("1 + 1")).select_from(User),
    "union": select(union(select(User.id), select(Cat.id)).subquery()),
}


@pytest.mark.parametrize("name", [*STATEMENTS, *UNKEYED])
def test_every_shape_gives_its_own_results(session, name):
    stmt = {**STATEMENTS, **UNKEYED}[name]
    result = session.execute(stmt)
    keys, everything = list(result.keys()), Counter(map(tuple, result))
    if all(len(row) == 1 and hasattr(row[0], "__table__") for row in everything):
        everything = Counter(set(everything))
    for seed in (None, 5) if name in STATEMENTS else (None,):
        result = session.execute(sample(stmt, 999, seed=seed))
        assert len(result.keys()) == len(keys)
        assert Counter(map(tuple, result)) == everything
        two = Counter(map(tuple, session.execute(sample(stmt, 2, seed=seed))))
        assert two <= everything
        assert two.total() == min(2, everything.total())


def test_columns_keep_their_names(session):
    stmt = select(User, User.name, total, func.max(Post.id)).join(User.posts).group_by(User)
    for stmt in (stmt, select(users.c.id, posts.c.id, func.abs(posts.c.id)).join(posts)):  # noqa: B020
        assert list(session.execute(sample(stmt, 1)).keys()) == list(session.execute(stmt).keys())


@pytest.mark.parametrize(
    "stmt",
    [
        select(User).order_by(User.name),
        select(User).order_by(User.team.desc(), -User.score),
        select(User).join(User.posts).order_by(Post.id.desc()),
        select(User.name).order_by(User.score.desc()),
        select(User.id, total).join(User.posts).group_by(User.id).order_by(desc("total"), User.id),
        select(User.id, total).join(User.posts).group_by(User.id).order_by(total, User.id),
        select(Post.topic).distinct().order_by(Post.topic.desc()),
        select(users).order_by(text("name")),
    ],
)
def test_order_by_orders_the_output(session, stmt):
    assert session.execute(sample(stmt, 99)).all() == session.execute(stmt).unique().all()


@pytest.mark.parametrize("loader", [joinedload, selectinload])
def test_parents_come_with_whole_collections(session, loader):
    stmt = select(User).join(User.posts).where(Post.topic == "y").options(loader(User.posts))
    found = session.scalars(sample(stmt, 2)).unique().all()
    assert sorted(len(inspect(user).dict["posts"]) for user in found) == [2, 100]


def test_loader_criteria_apply_before_the_draw(session):
    visible = with_loader_criteria(Item, Item.size == 3)
    for stmt in (
        sample(select(Item).options(visible), 9),
        sample(select(Item), 9).options(visible),
    ):
        assert [item.size for item in session.scalars(stmt)] == [3] * 9


def test_a_loader_that_would_draw_again_is_refused(session):
    with pytest.raises(sqlsample.Error, match=r"subqueryload.*use options\(selectinload"):
        session.scalars(sample(select(User), 2).options(subqueryload(User.posts))).all()


def test_per_group(session):
    def teams(*arguments, **options):
        return Counter(u.team for u in session.scalars(sample(select(User), *arguments, **options)))

    assert teams(1, per=User.team) == {"a": 1, None: 1}
    assert teams(case((User.team == "a", 2), else_=0), per=User.team) == {"a": 2}
    assert teams(1, per=[User.team, User.score > 0]) == {"a": 2, None: 1}
    assert teams(9, per=User.team, weight=User.score) == {"a": 2, None: 2}
    by_topic = sample(select(User).join(User.posts), 9, per=Post.topic)
    assert sorted(ids(session, by_topic)) == USERS[:4]
    with pytest.raises(
        DBAPIError,
        match=error_message(session, "k must be a whole number from 0 to 1000000000", "-"),
    ):
        teams(User.score - 9, per=User.score)


@pytest.mark.slow
def test_per_group_is_fair_and_in_random_order(session):
    pairs = [(a, b) for a in USERS[:3] for b in USERS[3:]]
    drawn = repeat(session, sample(select(User), 1, per=User.team), 300)
    assert_uniform(drawn, pairs + [pair[::-1] for pair in pairs])


@pytest.mark.slow
def test_a_fraction_is_exact_and_fair(session):
    sizes = [len(ids(session, sample(select(Item), fraction=f))) for f in (0, 0.0004, 0.0005, 0.1)]
    assert sizes == [0, 0, 1, 100]
    by_team = sample(select(User), fraction=0.5, per=User.team)
    assert Counter(user.team for user in session.scalars(by_team)) == {"a": 2, None: 1}
    assert len(ids(session, sample(select(User), fraction=0.5, weight=User.score))) == 2
    joined = sample(select(User).join(User.posts), fraction=0.5)
    assert_fair(repeat(session, joined, 250), USERS[:4], 2)


def test_paging_through_a_shuffle(session):
    shuffle = sample(select(Item), fraction=1, seed=7)
    pages = [ids(session, shuffle.limit(300).offset(start)) for start in range(0, 1000, 300)]
    assert sorted(item for page in pages for item in page) == list(range(1000))
    assert pages[0][:9] == ids(session, sample(select(Item), 9, seed=7))


@pytest.mark.slow
def test_a_seed_with_weights(session):
    def drawn(seed):
        return tuple(ids(session, sample(select(User), 1, weight=User.score, seed=seed)))

    assert_follows(
        map(drawn, range(250)), {(user,): score for score, user in enumerate(USERS) if score}
    )
    found = ids(session, sample(select(Item), 3, weight=Item.id, seed=7))
    first = {"xxh64": [904, 151, 432], "md5": [990, 853, 789], "sha256": [826, 695, 574]}
    assert found == first[rank_of(session)]


def test_a_seed_is_repeatable_and_fair_over_seeds(session):
    drawn = [ids(session, sample(select(User), 1, seed=seed))[0] for seed in range(150)]
    assert_uniform(drawn, USERS)
    assert drawn[:9] == [ids(session, sample(select(User), 1, seed=seed))[0] for seed in range(9)]


@pytest.mark.parametrize("model", [Item, Word, Token, Digest, Seat])
def test_a_seed_picks_the_same_objects_on_sqlite_and_duckdb(applications, model):
    def picked(dialect, **options):
        with Session(applications(dialect)) as session:
            found = session.scalars(sample(select(model), 3, seed=7, **options))
            return [inspect(each).identity for each in found]

    assert picked("sqlite") == picked("duckdb")
    if model is Item:
        assert picked("sqlite") == [(717,), (173,), (677,)]
        assert picked("sqlite", per=Item.size) == picked("duckdb", per=Item.size)
    elif model is Seat:
        texts = {f"{len(r)}:{r}{len(str(n))}:{n}": (r, n) for r, n in picked("sqlite")}
        assert list(texts) == lowest(["1:a1:1", "1:a2:11", "2:a11:1", "3:[1]2:-2", "1:11:1"], 3, 7)
    else:
        with Session(applications("sqlite")) as session:
            expected = lowest(session.scalars(select(model.id)), 3, 7)
            assert session.scalar(select(reservoir_by(model.id, model.id, 3, 7))) == expected
        assert picked("sqlite") == [(key,) for key in expected]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sample(select(User), -1), "k must be a whole number"),
        (lambda: sample(select(User), User.score), "k may be an expression only with per"),
        (lambda: sample(select(User), 1, per="team"), "per must be a column or a SQL expression"),
        (lambda: sample(select(User), 1, per=Post.topic), "a per from outside the statement"),
        (lambda: sample(select(User), 1, fraction=0.5), "both k and fraction were given"),
        (lambda: sample(select(User), fraction=2), "a fraction above 1"),
        (lambda: sample(select(User), 1, seed="a"), "seed must be a 64-bit integer"),
        (lambda: sample(select(log), 1, seed=1), "seed on rows that have no key"),
        (lambda: sample(select(User.team).distinct(), 1, per=User.score), "DISTINCT that leaves"),
        (
            lambda: sample(select(User).join(User.posts).distinct().limit(2), 1, per=Post.topic),
            "DISTINCT that leaves",
        ),
        (lambda: sample(select(User), 1).where(Post.topic == "x"), r"not in the sample \(posts\)"),
        (
            lambda: sample(select(User).with_for_update(), 1, per=User.team).compile(
                dialect=mysql.dialect()
            ),
            "with_for_update, together with per, is not supported",
        ),
        (lambda: sample(union(select(User.id), select(Cat.id)), 1), r"select\(stmt.subquery\(\)\)"),
        (
            lambda: sample(select(User), 1).compile(dialect=mssql.dialect()),
            "mssql is not supported",
        ),
    ],
)
def test_refusals_name_the_cause(build, message):
    with pytest.raises(sqlsample.Error, match=message):
        build()


def test_a_statement_can_be_printed():
    assert "RESERVOIR(" in str(sample(select(User), 3))
