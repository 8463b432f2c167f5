"""sample() and draw() against the statement itself, on generated statements.

SQLSAMPLE_STATEMENTS sets how many there are for each database.
"""

import os
import warnings
from collections import Counter
from functools import cache
from random import Random

import pytest
from sqlalchemy import TextClause, func, inspect, select
from sqlalchemy.exc import SAWarning, SQLAlchemyError
from sqlalchemy.orm import Session, joinedload

import sqlsample
from sqlsample.sqlalchemy import draw, sample
from tests.fairness import Biased, assert_fair, assert_follows, successive_draws
from tests.sqlalchemy import zoo
from tests.sqlalchemy.zoo import Author, Book, Car, Sale, Total

STATEMENTS = int(os.environ.get("SQLSAMPLE_STATEMENTS", 100))


@pytest.fixture(scope="session")
def zoos(new_database):
    @cache
    def engine_of(dialect):
        engine = new_database(dialect)
        zoo.populate(engine)
        return engine

    return engine_of


def described(value, depth=2):
    """A value's type and contents. An object's contents are the attributes that were loaded."""
    if isinstance(value, list):
        return tuple(sorted(described(each, depth) for each in value))
    state = inspect(value, raiseerr=False)
    if not hasattr(state, "identity"):
        return type(value).__name__, repr(value)
    loaded = {name: each for name, each in state.dict.items() if name[0] != "_"}
    if isinstance(value, Sale) or not depth:  # a Sale has the values of whichever row came first
        loaded = {}
    contents = sorted((name, described(each, depth - 1)) for name, each in loaded.items())
    return type(value).__name__, repr(state.identity), tuple(contents)


def is_one_entity(stmt):
    if any(isinstance(column, TextClause) for column in stmt._raw_columns):
        return False
    first, *others = stmt.column_descriptions
    found = inspect(first["expr"], raiseerr=False)
    return not others and any(getattr(found, a, False) for a in ("is_mapper", "is_aliased_class"))


def run(engine, stmt):
    """The keys and the rows."""
    with Session(engine) as session:
        result = session.execute(stmt)
        if result._unique_filter_state:  # joinedload insists
            result = result.unique()
        return list(result.keys()), [tuple(map(described, row)) for row in result.all()]


def run_draw(engine, stmt, k):
    with Session(engine) as session:
        found = draw(session, stmt, k)
        return [tuple(map(described, [each] if is_one_entity(stmt) else each)) for each in found]


def identities(rows):
    """What an object's back references hold depends on which other objects were loaded."""
    return [tuple(value[:2] for value in row) for row in rows]


def is_in_order(some, everything):
    rest = iter(everything)
    return all(row in rest for row in some)


def check(engine, case, rng, sampler):
    """Returns what came of it, or fails."""
    stmt = case.stmt
    try:
        keys, own = run(engine, stmt)
    except sqlsample.Error:  # of a sample within it
        return "refused"
    except (SQLAlchemyError, SAWarning):
        return "invalid"
    # A model that only pretends to have a key may give its objects as often as the statement does.
    pretends = any(
        value[0] == "Sale" or (value[0] == "NoneType" and "sales" in str(stmt))
        for row in own
        for value in row
    )
    objects = list(dict.fromkeys(own)) if is_one_entity(stmt) else own
    # Loading a collection by a join makes the caller drop repeated rows, so they cannot be counted.
    with Session(engine) as session:
        uncountable = not is_one_entity(stmt) and session.execute(stmt)._unique_filter_state

    def compare(got, k):
        candidates = [own, objects] if pretends else [objects]
        if k >= len(own) and not (uncountable and k < 999):
            assert Counter(got) in list(map(Counter, candidates))
        assert Counter(identities(got)) <= Counter(identities(candidates[0]))
        assert uncountable or len(got) in [min(k, len(each)) for each in candidates]
        if case.is_ordered and not pretends:
            assert is_in_order(identities(got), identities(objects))

    options = rng.choice([{}, {"seed": 5}])
    if case.n is not None:
        options |= rng.choice([{}, {"per": case.s}, {"weight": func.coalesce(case.n, 0) + 1}])
    k = rng.randrange(4)
    given = {}
    try:
        for size, given in [(999, {}), (k, {}), (999, options)]:
            got_keys, got = run(engine, sampler(stmt, size, **given))
            assert got_keys == keys
            compare(got, size)
        given = {"fraction": 1, **options}
        compare(run(engine, sampler(stmt, None, **given))[1], 999)
        if "per" not in options and not pretends:
            given = {"fraction": 0.5, **options}
            compare(run(engine, sampler(stmt, None, **given))[1], (len(objects) + 1) // 2)
        if "per" not in options:
            compare(run(engine, sampler(stmt, k, **options))[1], k)
        given = {}
        for size in (999, k):
            compare(run_draw(engine, stmt, size), size)
    except sqlsample.Error:
        return "refused options" if given else "refused"
    return "right"


def outcomes(engine, count, sampler=sample, first=0):
    found, failures = Counter(), []
    for number in range(first, first + count):
        rng = Random(number)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.filterwarnings("ignore", "Column-expression-level unary distinct")
            try:
                case = zoo.generate(rng)
                found[check(engine, case, rng, sampler)] += 1
            except sqlsample.Error:
                found["refused"] += 1
            except Exception as error:
                failures.append((number, type(error).__name__, str(error)[:300]))
    return found, failures


@pytest.mark.slow
def test_a_sample_is_k_of_the_statements_own_results(zoos, dialect):
    found, failures = outcomes(zoos(dialect), STATEMENTS)
    assert failures == []
    assert found["right"] > 0.7 * STATEMENTS
    assert found["refused"] < 0.04 * STATEMENTS


def test_the_oracle_rejects_a_plain_order_by_random(zoos):
    def naive(stmt, k, **_):
        return stmt.order_by(None).order_by(func.random()).limit(k)

    assert len(outcomes(zoos("sqlite"), 60, naive)[1]) > 10


def first_values(engine, stmt, times):
    with Session(engine) as session:
        return [tuple(row[0] for row in session.execute(stmt).unique(id)) for _ in range(times)]


@pytest.mark.slow
def test_rows_with_repeated_and_null_keys_are_equally_likely(zoos, dialect):
    law = Counter((key,) for key in [1, 1, 1, None, 2, None, 5, 5, 9])
    assert_follows(first_values(zoos(dialect), sample(select(Sale.id), 1), 200), law)
    with Session(zoos(dialect)) as session:
        assert_follows([tuple(draw(session, select(Sale.id), 1)[0]) for _ in range(200)], law)
        by_key = select(Sale.id).group_by(Sale.id).order_by(func.random()).limit(1)
        if dialect == "sqlite":
            with pytest.raises(Biased):
                assert_follows([tuple(session.execute(by_key).one()) for _ in range(600)], law)


@pytest.mark.parametrize(
    "stmt",
    [
        select(Author).join(Author.books).where(Author.id < 0).options(joinedload(Author.books)),
        select(Author)
        .join(Author.books)
        .where(Author.id < 0)
        .options(zoo.contains_eager(Author.books)),
        select(Car).where(Car.id.in_([0, 1])),
        select(Total).order_by(Total.n, Total.s).limit(3),
    ],
    ids=["joinedload", "contains_eager", "concrete", "view"],
)
@pytest.mark.slow
def test_objects_are_equally_likely(zoos, dialect, stmt):
    with Session(zoos(dialect)) as session:
        everything = session.scalars(stmt).unique().all()
        drawing = sample(stmt, 2).order_by(None)
        assert_fair([session.scalars(drawing).unique().all() for _ in range(150)], everything, 2)


@pytest.mark.slow
def test_weighted_objects_of_a_join_come_in_draw_order(zoos, dialect):
    stmt = select(Author).join(Author.books).where(Author.id < 0)
    largest = {-9: 6, -8: 7, -5: 9}  # of Book.id + 1
    with Session(zoos(dialect)) as session:
        drawing = sample(stmt, 2, weight=Book.id + 1)
        drawn = [tuple(a.id for a in session.scalars(drawing)) for _ in range(200)]
    assert_follows(drawn, successive_draws(largest, 2))
