"""A small library's models and rows, and a seeded generator of querysets about it."""

import datetime
import uuid
from decimal import Decimal
from random import Random

from django.db import connections, models
from django.db.models import Count, Exists, F, Max, OuterRef, Q, Sum, Value, Window
from django.db.models.expressions import RawSQL
from django.db.models.functions import Lower, Rank, TruncYear

from tests.django import project  # noqa: F401


class Model(models.Model):
    class Meta:
        abstract = True
        app_label = "library"


class Author(Model):
    id = models.UUIDField(primary_key=True)
    name = models.CharField(max_length=20)


class Tag(Model):
    label = models.CharField(max_length=20, primary_key=True)


class InPrint(models.Manager):
    def get_queryset(self):
        return super().get_queryset().filter(pages__gt=10)


class Book(Model):
    title = models.CharField(max_length=20)
    pages = models.IntegerField()
    price = models.DecimalField(max_digits=6, decimal_places=2, null=True)
    added = models.DateTimeField()
    facts = models.JSONField(null=True)
    cover = models.BinaryField(null=True)
    author = models.ForeignKey(Author, models.CASCADE, null=True, related_name="books")
    tags = models.ManyToManyField(Tag, related_name="books")
    objects, in_print = models.Manager(), InPrint()

    class Meta(Model.Meta):
        ordering = ("-pages",)


class Novel(Book):
    hero = models.CharField(max_length=20)

    class Meta(Model.Meta):
        pass


class Loan(Model):
    pk = models.CompositePrimaryKey("book_id", "day")
    book = models.ForeignKey(Book, models.CASCADE, related_name="loans")
    day = models.IntegerField()


def create_tables(alias):
    with connections[alias].schema_editor() as editor:
        for model in (Author, Tag, Book, Novel, Loan):
            editor.create_model(model)


def populate(alias):
    create_tables(alias)
    rng, start = Random(1), datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)
    names = ["Ann", "ann", "Bo", "Cy", "100%"] * 2
    authors = [Author(uuid.UUID(int=rng.getrandbits(128), version=4), name) for name in names]
    Author.objects.using(alias).bulk_create(authors)
    tags = Tag.objects.using(alias).bulk_create(Tag(label) for label in "abcde")
    for i in range(60):
        model, own = (Novel, {"hero": "h"}) if i % 4 == 0 else (Book, {})
        book = model.objects.using(alias).create(
            id=1 + i + i // 10 * 7,
            title=rng.choice(["One", "Two", "Three"]),
            pages=rng.randrange(8) * 10,
            price=rng.choice([None, Decimal("1.50"), Decimal("20.00")]),
            added=start + datetime.timedelta(days=30 * i),
            facts=rng.choice([None, {"a": i % 2}, [1]]),
            cover=rng.choice([None, b"", b"\xff"]),
            author=rng.choice([None, *authors]),
            **own,
        )
        book.tags.set(rng.sample(tags, rng.randrange(5)))
        Loan.objects.using(alias).bulk_create(Loan(book=book, day=d) for d in range(i % 3))


def queryset(rng, alias):
    """Its description, and a queryset."""
    if rng.random() < 0.25:
        steps = [rng.choice(OTHERS)]
    else:
        steps = [rng.choice(["Book.objects", "Book.objects", "Book.in_print", "Novel.objects"])]
        steps += rng.sample(FILTERS, rng.randrange(3)) + rng.sample(SHAPES, 1)
        steps += rng.sample(ENDINGS, rng.randrange(2))
    text = (
        steps[0]
        .replace("objects", "objects.using(alias)")
        .replace("in_print", "in_print.using(alias)")
    )
    text += "".join(steps[1:])
    return text, eval(text, globals() | {"alias": alias} | EXPRESSIONS)


EXPRESSIONS = {
    each.__name__: each
    for each in (
        Count,
        Exists,
        F,
        Lower,
        Max,
        OuterRef,
        Q,
        Rank,
        RawSQL,
        Sum,
        TruncYear,
        Value,
        Window,
    )
}
FILTERS = [
    ".filter(pages__gte=20)",
    ".filter(tags__label__in=['a', 'b', 'c'])",
    ".filter(Q(author__name__contains='%') | Q(price__lt=5))",
    ".exclude(tags='d')",
    ".filter(loans__day__gte=0)",
    ".filter(Exists(Loan.objects.filter(book=OuterRef('pk'))))",
    ".filter(facts__a=1)",
    ".filter(pk__in=[])",
]
SHAPES = [
    ".all()",
    ".select_related('author')",
    ".prefetch_related('tags').only('title')",
    ".annotate(n=Count('tags'), low=Lower('title'))",
    ".annotate(n=Count('tags')).filter(n__gt=1).values('title', 'n')",
    ".annotate(place=Window(Rank(), order_by='pages'))",
    ".annotate(place=Window(Rank(), order_by='pages')).filter(place__lt=30)",
    ".annotate(raw=RawSQL('%s + pages', [1], output_field=models.IntegerField()))",
    ".extra(select={'twice': 'pages * %s'}, select_params=[2])",
    ".values()",
    ".values('title', 'tags__label')",
    ".values('author', 'price').annotate(n=Count('pk'), total=Sum('pages'))",
    ".values(year=TruncYear('added')).annotate(top=Max('pages'))",
    ".values_list('pages', 'title', named=True)",
    ".values_list('added', flat=True)",
    ".values_list('title', Value(5), F('pages') + 1)",
]
ENDINGS = [
    ".distinct()",
    ".distinct()",
    ".order_by().distinct()",
    ".order_by('tags__label')",
    ".order_by('pk').reverse()",
    ".order_by('pk', 'tags__label')[3:40]",
]
OTHERS = [
    "Author.objects.filter(books__pages__gt=10)",
    "Author.objects.annotate(n=Count('books')).prefetch_related('books')",
    "Author.objects.values('name').distinct()",
    "Author.objects.order_by('pk').first().books.all()",
    "Tag.objects.filter(books__price__isnull=False).distinct()",
    "Tag.objects.get(pk='a').books.order_by()",
    "Loan.objects.select_related('book__author')",
    "Loan.objects.values_list('pk', 'book__title')",
    "Loan.objects.filter(book__tags__in=['a', 'b'])",
    "Author.objects.filter(name='Bo').union(Author.objects.all(), all=True)",
    "Tag.objects.values_list('label').union(Tag.objects.values_list('label'))",
    "Book.objects.none()",
]
