"""sqlsample.django.draw, against order_by("?")."""

from functools import partial
from tempfile import TemporaryDirectory

import sqlalchemy as sa

from benchmarks.harness import Rival, race, race_header
from sqlsample.django import draw
from tests import postgresql
from tests.django import library, project
from tests.django.library import Author, Book, Tag

FILLING = """WITH RECURSIVE r(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM r WHERE i < 1000000)"""
UUIDS = {"sqlite": "lower(hex(randomblob(16)))", "postgresql": "gen_random_uuid()"}


def measure(url: str) -> None:
    connection = project.add_database(alias := url[:6], sa.make_url(url))
    library.create_tables(alias)
    Tag.objects.using(alias).bulk_create([Tag("a"), Tag("b")])
    with connection.cursor() as cursor:
        for sql in [
            f"""INSERT INTO library_book (title, pages, added)
                {FILLING} SELECT 'Title ' || i, i % 10000, CURRENT_TIMESTAMP FROM r""",
            f"INSERT INTO library_author {FILLING} SELECT {UUIDS[connection.vendor]}, 'A' FROM r",
            """INSERT INTO library_book_tags (book_id, tag_id)
                SELECT id, label FROM library_book, library_tag WHERE id % 5 = 0""",
            "ANALYZE",
        ]:
            cursor.execute(sql)
    books = Book.objects.using(alias)
    for case, queryset, seed, faster in [
        ("10 objects", books, None, 50),
        ("with a UUID key", Author.objects.using(alias), None, 50),
        ("through a many-to-many filter", books.filter(tags__in=["a", "b"]), None, None),
        ("0.01% match", books.filter(pages=7), None, None),
        ("of grouped values", books.values("pages").distinct().order_by(), None, None),
        ("with a seed", books, 7, None),
    ]:
        theirs = Rival('`order_by("?")`', partial(first_ten, queryset), faster, within=1.3)
        race(
            f"{connection.display_name}, {case}",
            partial(draw, queryset, 10, seed=seed),
            theirs,
            rounds=7,
        )
    connection.close()


def first_ten(queryset: object) -> object:
    return list(queryset.order_by("?")[:10])


race_header()
with TemporaryDirectory() as scratch, postgresql.server() as server:
    measure(f"sqlite:///{scratch}/library.db")
    measure(server)
