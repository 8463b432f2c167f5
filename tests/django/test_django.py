import datetime
import pickle
import uuid
from collections import Counter

import pytest
from django.db import connections, router, transaction
from django.db.models import Count, F, OuterRef, Q, Subquery
from django.test.utils import CaptureQueriesContext

import sqlsample
import sqlsample.django
from sqlsample.django import ReservoirAgg, draw, estimate_count, shuffle
from tests.django import library, project
from tests.django.library import Author, Book, Tag
from tests.documents import check_docstring, run_page
from tests.engines.test_keyed import lowest
from tests.fairness import Biased, assert_fair, assert_uniform

on_sqlite = pytest.mark.parametrize("alias", ["sqlite"], indirect=True)


@pytest.mark.slow
@pytest.mark.parametrize("seeded", [False, True])
def test_each_object_has_the_same_chance_however_often_it_is_joined(alias, seeded):
    books = Book.objects.using(alias)
    by_tags = {n: pk for pk, n in books.values_list("pk").annotate(n=Count("tags")) if n}
    joined = books.filter(pk__in=by_tags.values(), tags__label__gte="a")
    seeds = range(300) if seeded else [None] * 300
    pairs = [[book.pk for book in draw(joined, 2, seed=seed)] for seed in seeds]
    assert_fair(pairs, list(by_tags.values()), 2)
    with pytest.raises(Biased):
        assert_uniform([joined.order_by("?")[0].pk for _ in range(500)], by_tags.values())


@pytest.mark.parametrize("dialect", ["sqlite", "postgresql", "mariadb", "mysql"])
@pytest.mark.slow
def test_a_large_table_is_probed(django_databases, dialect):
    library.create_tables(alias := django_databases(dialect))
    added = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)
    keys = [*range(1, 4001), *range(4001, 20_000, 4)]
    books = Book.objects.using(alias)
    books.bulk_create(Book(id=key, pages=key % 3, added=added) for key in keys)
    authors = Author.objects.using(alias)
    authors.bulk_create(Author(uuid.UUID(int=i, version=4), "a") for i in range(8000))
    with CaptureQueriesContext(connections[alias]) as queries:
        drawn = [b.pk for _ in range(40) for b in draw(books.filter(pages__gt=0), 10)]
        some = [a.pk.node for _ in range(40) for a in draw(authors.annotate(n=Count("books")), 10)]
    assert_uniform([key <= 4000 for key in drawn], [True, False])
    assert_uniform([number // 1000 for number in some], range(8))
    draws = [query["sql"] for query in queries if "sqlsample_rows" in query["sql"]]
    scans = [sql for sql in draws if " IN (" not in sql and "ANY" not in sql]
    assert len(scans) == (40 if connections[alias].vendor == "mysql" else 0)  # by a UUID


@pytest.mark.parametrize("dialect", ["sqlite", "postgresql"])
@pytest.mark.slow
def test_a_count_is_estimated_in_a_transaction(django_databases, dialect):
    library.create_tables(alias := django_databases(dialect))
    with transaction.atomic(alias), connections[alias].cursor() as cursor:
        cursor.execute("""INSERT INTO library_book (title, pages, added)
            WITH RECURSIVE r(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM r WHERE i < 299999)
            SELECT '5%', i % 10, CURRENT_TIMESTAMP FROM r""")
        recent = Q(added__year__gt=2000, title__contains="%", pages__lt=5)
        found = estimate_count(Book.objects.using(alias).filter(recent).select_related("author"))
        assert (found.exact, found.value) == (False, pytest.approx(150_000, rel=0.2))
        assert estimate_count(Book.objects.using(alias).filter(recent), within=0).value == 150_000
        transaction.set_rollback(True, alias)


@on_sqlite
def test_a_seed_gives_the_order_of_random_by(alias):
    books, authors = Book.objects.using(alias), Author.objects.using(alias)
    assert [book.pk for book in shuffle(books, 7)] == lowest([b.pk for b in books], 60, 7)
    assert [str(a.pk) for a in draw(authors, 3, seed=7)] == lowest(
        [str(a.pk) for a in authors], 3, 7
    )
    assert draw(books.values_list("pk", flat=True), 3, seed="a key") == [
        b.pk for b in draw(books, 3, seed="a key")
    ]
    assert [book.pk for book in draw(books, 3, seed="a key")] == lowest(
        [b.pk for b in books], 3, -210419156336791455
    )


def test_a_shuffle_can_be_chained_and_pickled(alias):
    books = Book.objects.using(alias)
    shuffled = shuffle(books, 3)
    order = list(shuffled)
    assert list(shuffled.filter(pages__gt=30)) == [book for book in order if book.pages > 30]
    assert list(shuffled.reverse()) == order[::-1] != list(shuffle(books, 4).reverse())
    assert Counter(dict(shuffled.values_list("title").annotate(Count("pk")))) == Counter(
        b.title for b in order
    )
    assert sorted(shuffled.values_list("title", flat=True).distinct()) == ["One", "Three", "Two"]
    assert list(shuffle(books.reverse(), 3)) == order
    if connections[alias].vendor != "mysql":  # which has no LIMIT in an IN
        assert set(books.filter(pk__in=shuffled.distinct()[:3])) == set(order[:3])
    narrowed = shuffle(books.values("pages", "price").distinct(), 3).values("pages")
    assert len(narrowed) == len({book.pages for book in order})
    assert len(shuffle(books.values("cover").annotate(Count("pk")), 3)) == 3
    copy = books.all()
    copy.query = pickle.loads(pickle.dumps(shuffled.query))
    assert list(copy) == order


def test_routers_and_mistakes(alias, monkeypatch):
    class Router:
        def db_for_read(self, model, **_):
            return alias

    monkeypatch.setattr(router, "routers", [Router()])
    assert [each._state.db for each in draw(Tag.objects, 2)] == [alias] * 2
    for call, message in [
        (lambda: draw(Tag, 1), "expected a QuerySet or a manager.*got Tag"),
        (lambda: draw(Tag.objects.raw("SELECT 1"), 1), "got RawQuerySet"),
        (lambda: draw(Tag.objects, -1), "k must be a whole number"),
        (lambda: draw(Tag.objects.select_for_update(), 1), "select_for_update"),
        (lambda: shuffle(library.Loan.objects.values("pk").distinct(), 1), "composite pk"),
        (lambda: shuffle(Tag.objects, None), "a new session has no key"),
        (lambda: shuffle(Tag.objects, 0.5), "seed must be"),
    ]:
        with pytest.raises(sqlsample.Error, match=message):
            call()


def test_reservoir_agg(alias):
    books = Book.objects.using(alias)
    if connections[alias].vendor != "sqlite":
        with pytest.raises(sqlsample.UnsupportedError, match=r"ReservoirAgg: .* is not supported"):
            books.aggregate(x=ReservoirAgg("pages", 1))
        return
    for field in (
        "title",
        "price",
        "added",
        "facts",
        "cover",
        "author",
        "author__name",
        F("pages") * 2,
    ):
        for source in (books, books.annotate(n=Count("tags")), books[:9]):
            values = [each for each in source.values_list(field, flat=True) if each is not None]
            drawn = source.aggregate(x=ReservoirAgg(field, 99))["x"]
            assert Counter(map(repr, drawn)) == Counter(map(repr, values)), field
    long = ReservoirAgg("books__pages", 2, filter=Q(books__pages__gt=60), default=[])
    for author in Author.objects.using(alias).annotate(long=long):
        assert author.long == [70] * min(author.books.filter(pages=70).count(), 2)
    own = books.filter(author=OuterRef("pk")).values("author").annotate(x=ReservoirAgg("added", 99))
    for author in Author.objects.using(alias).annotate(dates=Subquery(own.values("x"))):
        assert sorted(author.dates or []) == sorted(book.added for book in author.books.all())
    assert books.aggregate(x=ReservoirAgg("pk", 1, filter=Q(pk__in=[]), default=[])) == {"x": []}
    assert books.none().aggregate(x=ReservoirAgg("pk", 1)) == {"x": None}


@pytest.mark.slow
def test_the_examples():
    project.migrate()
    for name in sqlsample.django.__all__:
        check_docstring(getattr(sqlsample.django, name))
    library.populate("default")
    run_page("docs/django.md", Book=Book, Author=Author)
