"""A small application, on each database that SQLAlchemy's side supports."""

import uuid

from sqlalchemy import (
    Column,
    ForeignKey,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
    create_engine,
)
from sqlalchemy.dialects import mysql
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column, relationship

import sqlsample


def key(*arguments):
    return mapped_column(*arguments, primary_key=True, autoincrement=False)


#: MySQL needs a length, and by default takes 'a' and 'A ' for equal.
TEXT = String().with_variant(mysql.VARCHAR(40, collation="utf8mb4_nopad_bin"), "mariadb")
TEXT = TEXT.with_variant(mysql.VARCHAR(40, collation="utf8mb4_0900_bin"), "mysql")


class Base(DeclarativeBase):
    type_annotation_map = {str: TEXT}  # noqa: RUF012


class User(Base):
    __tablename__ = "users"
    id: Mapped[int] = key()
    name: Mapped[str]
    team: Mapped[str | None]
    score: Mapped[int]
    posts: Mapped[list["Post"]] = relationship(back_populates="user")


class Post(Base):
    __tablename__ = "posts"
    id: Mapped[int] = key()
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id"))
    topic: Mapped[str]
    user: Mapped[User] = relationship(back_populates="posts")


class Item(Base):
    __tablename__ = "items"
    id: Mapped[int] = key()
    size: Mapped[int]


class Word(Base):
    __tablename__ = "words"
    __table_args__ = ({"sqlite_with_rowid": False},)
    id: Mapped[str] = key()


class Token(Base):
    __tablename__ = "tokens"
    id: Mapped[uuid.UUID] = key()


class Digest(Base):
    __tablename__ = "digests"
    id: Mapped[bytes] = key(LargeBinary().with_variant(mysql.VARBINARY(9), "mariadb", "mysql"))


class Seat(Base):
    __tablename__ = "seats"
    row: Mapped[str] = key()
    number: Mapped[int] = key()


class Animal(Base):
    __tablename__ = "animals"
    id: Mapped[int] = key()
    kind: Mapped[str]
    __mapper_args__ = {"polymorphic_on": "kind", "polymorphic_identity": "animal"}  # noqa: RUF012


class Cat(Animal):
    __mapper_args__ = {"polymorphic_identity": "cat"}  # noqa: RUF012


class Dog(Animal):
    __tablename__ = "dogs"
    id: Mapped[int] = key(ForeignKey("animals.id"))
    tricks: Mapped[int]
    __mapper_args__ = {"polymorphic_identity": "dog"}  # noqa: RUF012


log = Table("log", MetaData(), Column("level", Integer), Column("line", Text))

MYSQLS = ("mariadb", "mysql")
USERS = [-7, 0, 1, 2, 40]
TEAMS = ["a", "a", "a", None, None]
POSTS = [100, 1, 1, 2, 0]


def populate(engine):
    Base.metadata.create_all(engine)
    log.create(engine)
    with Session(engine) as session:
        for score, (user, team, count) in enumerate(zip(USERS, TEAMS, POSTS, strict=True)):
            posts = [Post(id=score * 1000 + i, topic="xy"[i % 2]) for i in range(count)]
            session.add(User(id=user, name=f"u{4 - score}", team=team, score=score, posts=posts))
        session.add_all(Word(id=word) for word in ["", "1", "01", 'é"', "[1]"])
        session.add_all(Token(id=uuid.UUID(int=7**40 * i, version=4)) for i in range(5))
        session.add_all(Digest(id=bytes(i)) for i in range(5))
        seats = [("a", 1), ("a", 11), ("a1", 1), ("[1]", -2), ("1", 1)]
        session.add_all(Seat(row=row, number=number) for row, number in seats)
        session.add_all([Animal(id=0), *(Cat(id=i) for i in range(1, 6))])
        session.add_all(Dog(id=i, tricks=i) for i in range(6, 11))
        session.execute(Item.__table__.insert().values([(i, i % 20) for i in range(1000)]))
        session.execute(log.insert().values([(1, "same"), (1, "same"), (None, None), (2, "x")]))
        session.commit()


def rank_of(session):
    """The name of the hash by which its database ranks a seeded sample."""
    dialect = session.bind.dialect
    if dialect.name == "mysql" and dialect.server_version_info >= (9, 6):
        return "sha256"
    return "xxh64" if dialect.name in ("sqlite", "duckdb") else "md5"


def open_engine(url):
    engine = create_engine(url)
    sqlsample.register(engine)
    return engine
