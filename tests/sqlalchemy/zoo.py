"""Small tables of every awkward kind, and a generator of statements over them."""

import uuid
from dataclasses import dataclass, field

import sqlalchemy as sa
from sqlalchemy import ForeignKey, case, desc, distinct, func, literal_column, select, text
from sqlalchemy.ext.declarative import ConcreteBase
from sqlalchemy.ext.hybrid import hybrid_property
from sqlalchemy.orm import (
    Bundle,
    DeclarativeBase,
    Mapped,
    Session,
    aliased,
    column_property,
    composite,
    contains_eager,
    defer,
    joinedload,
    load_only,
    mapped_column,
    query_expression,
    relationship,
    selectin_polymorphic,
    selectinload,
    undefer,
    with_expression,
    with_loader_criteria,
    with_polymorphic,
)

from sqlsample.sqlalchemy import sample
from tests.models import TEXT, key


class Base(DeclarativeBase):
    type_annotation_map = {str: TEXT}  # noqa: RUF012


class Measured:
    """Every class has a number `n` and a text `s`, so that any clause fits any of them."""

    n: Mapped[int]
    s: Mapped[str | None]

    @hybrid_property
    def doubled(self):
        return self.n * 2


@dataclass(frozen=True)
class Size:
    n: int
    pages: int


class Book(Measured, Base):
    __tablename__ = "books"
    id: Mapped[int] = key()
    author_id: Mapped[int | None] = mapped_column(ForeignKey("authors.id"))
    pages: Mapped[int]
    size = composite(Size, "n", "pages")
    author: Mapped["Author"] = relationship(back_populates="books")


class Author(Measured, Base):
    __tablename__ = "authors"
    id: Mapped[int] = key()
    notes = mapped_column(sa.JSON, deferred=True)
    extra = query_expression()
    books: Mapped[list[Book]] = relationship(back_populates="author", order_by=Book.id)


Author.written = column_property(
    select(func.count(Book.id))
    .where(Book.author_id == Author.id)
    .correlate_except(Book)
    .scalar_subquery(),
    deferred=True,
)


class Pet(Measured, Base):
    __tablename__ = "pets"
    id: Mapped[int] = key()
    kind: Mapped[str]
    __mapper_args__ = {"polymorphic_on": "kind", "polymorphic_identity": "pet"}  # noqa: RUF012


class Fish(Pet):
    __mapper_args__ = {"polymorphic_identity": "fish"}  # noqa: RUF012


class Bird(Pet):
    __tablename__ = "birds"
    id: Mapped[int] = key(ForeignKey("pets.id"))
    songs: Mapped[int]
    __mapper_args__ = {"polymorphic_identity": "bird"}  # noqa: RUF012


class Car(ConcreteBase, Base):
    __tablename__ = "cars"
    id: Mapped[int] = key()
    n: Mapped[int]
    s: Mapped[str | None]
    __mapper_args__ = {"polymorphic_identity": "car", "concrete": True}  # noqa: RUF012


class Van(Car):
    __tablename__ = "vans"
    id: Mapped[int] = key()
    n: Mapped[int] = mapped_column()
    s: Mapped[str | None] = mapped_column()
    __mapper_args__ = {"polymorphic_identity": "van", "concrete": True}  # noqa: RUF012


class Badge(Measured, Base):
    __tablename__ = "badges"
    id: Mapped[uuid.UUID] = key()


class Slug(Measured, Base):
    __tablename__ = "slugs"
    __table_args__ = ({"sqlite_with_rowid": False},)
    id: Mapped[str] = key()


class Cell(Measured, Base):
    __tablename__ = "cells"
    id: Mapped[int] = key()
    side: Mapped[str] = key()


class Unchecked(DeclarativeBase):
    """Models whose keys the database knows nothing of."""

    type_annotation_map = {str: TEXT}  # noqa: RUF012


class Sale(Measured, Unchecked):
    """Its key repeats, and may be NULL."""

    __tablename__ = "sales"
    id: Mapped[int] = key()


class Total(Unchecked):
    """A view."""

    __tablename__ = "totals"
    n: Mapped[int] = key()
    s: Mapped[str | None] = mapped_column(primary_key=True, nullable=True)


sales = sa.Table(
    "sales",
    sa.MetaData(),
    sa.Column("id", sa.Integer),
    sa.Column("n", sa.Integer),
    sa.Column("s", TEXT),
)
authors, books = Author.__table__, Book.__table__
Base.registry.configure()


def populate(engine):
    Base.metadata.create_all(engine)
    sales.create(engine)

    def measures(i):
        return {"n": i * 7 % 5, "s": [None, "a", "b", "it's, (odd)"][i * i % 7 % 4]}

    with Session(engine) as session:
        session.add_all(Author(id=i * i - 9, notes={"i": [i]}, **measures(i)) for i in range(7))
        session.flush()
        owners = [-9] * 6 + [-8, -5, -5, 7, 27, None]
        session.add_all(
            Book(id=i, author_id=a, pages=i % 3, **measures(i)) for i, a in enumerate(owners)
        )
        for i in range(4):
            session.add_all([Pet(id=i, **measures(i)), Fish(id=10 + i, **measures(i + 1))])
            session.add(Bird(id=20 + i, songs=i, **measures(i + 2)))
            session.add_all([Car(id=i, **measures(i)), Van(id=i + 1, **measures(i + 3))])
        for i in range(6):
            session.add(Badge(id=uuid.UUID(int=7**40 * i, version=4), **measures(i)))
            session.add(Slug(id=["", "1", "01", 'é"', "[1]", "null"][i], **measures(i)))
            session.add(Cell(id=i // 2, side="lr"[i % 2], **measures(i)))
        rows = [{"id": [1, 1, 1, None, 2, None, 5, 5, 9][i], **measures(i % 7)} for i in range(9)]
        session.execute(sales.insert(), rows)
        session.execute(text("CREATE VIEW totals AS SELECT n, s FROM sales GROUP BY n, s"))
        session.commit()


@dataclass
class Source:
    """A FROM clause. The first of its parts is the one that is usually selected."""

    parts: list  # entities or tables
    start: object = lambda stmt: stmt  # adds the joins
    name: str | None = None  # by which text can refer to the first part
    options: list = field(default_factory=list)


def _sources(rng):
    other, flat = aliased(Author), aliased(Bird, flat=True)
    busy = aliased(Author, select(Author).join(Author.books).subquery())
    any_pet = with_polymorphic(Pet, [Bird], aliased=rng.random() < 0.5)
    counted = select(books.c.s, func.count().label("n")).group_by(books.c.s)
    both = sa.union_all(select(authors.c.n, authors.c.s), select(books.c.n, books.c.s))
    inner = aliased(Book, sample(select(Book), 99).subquery())
    of_authors = [
        joinedload(Author.books),
        selectinload(Author.books),
        undefer(Author.written),
        undefer(Author.notes),
        load_only(Author.n),
        defer(Author.s),
        with_expression(Author.extra, Author.n + 100),
        with_expression(Author.extra, func.count().over()),
        with_loader_criteria(Author, Author.n > 0),
        with_loader_criteria(Author, lambda cls: cls.n < 4),
        with_loader_criteria(Author, literal_column("authors.n = 0 OR authors.n = 2")),
    ]
    of_books = [joinedload(Book.author), joinedload(Book.author).joinedload(Author.books)]
    to_books = [
        *of_authors[:7],
        contains_eager(Author.books),
        with_loader_criteria(Book, Book.n > 1),
    ]
    return [
        *[Source([Author], name="authors", options=of_authors)] * 4,
        *[Source([Book], name="books", options=of_books)] * 2,
        *(Source([model], name=model.__tablename__) for model in (Badge, Slug, Cell, Sale, Total)),
        *(Source([model]) for model in (Fish, Bird, Car, Van, other, flat, busy, any_pet, inner)),
        Source([Pet], name="pets", options=[selectin_polymorphic(Pet, [Bird])]),
        *(Source([table], name=table.name) for table in (authors, books, sales)),
        *(
            Source([each])
            for each in (books.alias(), counted.subquery(), counted.cte(), both.subquery())
        ),
        *[Source([Author, Book], lambda s: s.join_from(Author, Author.books), "authors", to_books)]
        * 3,
        Source([Author, Book], lambda s: s.outerjoin_from(Author, Book), "authors", to_books),
        Source([Book, Author], lambda s: s.outerjoin_from(Author, Book), "books"),
        Source(
            [Book, Author],
            lambda s: s.join_from(Book, Book.author),
            "books",
            [contains_eager(Book.author)],
        ),
        Source([Author, Book], lambda s: s.where(Author.id == Book.author_id), "authors"),
        Source(
            [Author, other], lambda s: s.join_from(Author, other, other.s == Author.s), "authors"
        ),
        Source([Bird, Book], lambda s: s.join_from(Bird, Book, Book.n == Bird.songs)),
        Source([authors, books], lambda s: s.select_from(authors.outerjoin(books)), "authors"),
        Source([Sale, Book], lambda s: s.join_from(Sale, Book, Book.n == Sale.n), "sales"),
    ]


def _of(part):
    return part.c if isinstance(part, sa.FromClause) else part


@dataclass
class Case:
    stmt: object
    n: object  # expressions that can serve as a weight and as a group, or None
    s: object
    is_ordered: bool  # totally, so that any two results that differ have an order


def _columns(rng, source):
    first, last = source.parts[0], _of(source.parts[-1])
    a = _of(first)
    choices = [
        *[[first]] * 8,
        source.parts,
        [first, last.n.label("other")],
        [a.n],
        [a.s, a.n, last.n],
        [a.s, a.s],
        [(a.n + 1).label("place"), func.upper(a.s), -last.n],
        [case((a.n > 1, "many"), else_=last.s), sa.literal(7), sa.null().label("none")],
        [getattr(a, "doubled", a.n * 2), a.s],
        [Bundle("pair", a.n, last.s)],
        [a.s, func.sum(last.n).over(partition_by=a.s)],
        [a.n, select(func.count()).select_from(Slug).where(Slug.n > 0).scalar_subquery()],
        [sa.type_coerce(a.n, sa.Float), sa.cast(a.n, TEXT).label("text"), (a.n > 1).label("big")],
        [func.max(a.n), func.count()],
        [distinct(a.s)],
    ]
    if first is Book:
        choices += [[Book.size], [Book.size, Book.s]]
    if name := source.name:
        choices += [[text(f"{name}.s, {name}.n AS number")], [literal_column(f"{name}.n + 1"), a.s]]
        choices += [[text("*")], [literal_column(f"{name}.*")], [text(f"{name}.n + 1")]]
    return rng.choice(choices)


def _condition(rng, source):
    a, b = _of(source.parts[0]), _of(source.parts[-1])
    known = aliased(Book)
    choices = [
        a.n > rng.randrange(5),
        b.s.is_(None) | (a.n == 2),
        a.n.in_([0, 1, 4]),
        func.lower(a.s).like("%s, (%"),
        a.n < 0,
        sa.exists().where(known.pages == a.n),
        a.n.in_(sample(select(known.pages), 99)),
    ]
    if name := source.name:
        choices += [text(f"{name}.n = 0 OR {name}.n = :n").bindparams(n=3)] * 2
    return rng.choice(choices)


def generate(rng):
    source = rng.choice(_sources(rng))
    first = source.parts[0]
    a, b = _of(first), _of(source.parts[-1])
    n, s, order, is_ordered = b.n, b.s, [], False
    kind = rng.choices(["rows", "groups", "distinct"], [7, 1, 1])[0]
    if kind == "groups":
        total = func.count().label("total")
        stmt = select(a.s, total, func.max(b.n)).group_by(a.s)
        stmt = stmt.having(total > 1) if rng.random() < 0.3 else stmt
        n, s, columns = total, a.s, []
        order = [rng.choice([total, desc("total"), text("total DESC"), text("2")]), a.s]
        is_ordered = True
    elif kind == "distinct":
        columns = rng.choice([[a.s, b.n], [first]])
        stmt = select(*columns).distinct()
        n, s = (b.n, a.s) if len(columns) == 2 else (a.n, a.s)
        order, is_ordered = ([b.n.desc(), a.s], True) if len(columns) == 2 else ([a.n], False)
    else:
        columns = _columns(rng, source)
        stmt = select(*columns)
        sql = str(stmt)
        if "max(" in sql or "DISTINCT" in sql:
            n = s = None
        else:
            names = ("n", "s", "id", "side")
            order = [getattr(_of(p), c) for p in source.parts for c in names if hasattr(_of(p), c)]
            order[0] = rng.choice([order[0], order[0].desc(), -order[0], order[0] % 2])
            order.insert(1, a.n)
            is_ordered = first is not Car  # a car and a van may be alike
    stmt = source.start(stmt) if len(source.parts) > 1 else stmt.select_from(first)
    for _ in range(rng.choice([0, 0, 1, 1, 2])):
        stmt = stmt.where(_condition(rng, source))
    if any(column is first for column in columns) and source.options and rng.random() < 0.6:
        stmt = stmt.options(rng.choice(source.options))
    if not order or rng.random() < 0.6:
        order, is_ordered = [], False
    stmt = stmt.order_by(*order)
    if is_ordered and rng.random() < 0.4:
        stmt = stmt.limit(rng.randrange(1, 7)).offset(rng.choice([None, 1]))
    if rng.random() < 0.07:
        stmt = sample(stmt, 999)
    return Case(stmt, n, s, is_ordered)
