"""sample() and draw() through the ORM. Building each statement is part of its time."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import String, create_engine, func, select, text
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, aliased, mapped_column

import sqlsample
from benchmarks import servers
from benchmarks.harness import Rival, Run, race, race_header
from sqlsample.sqlalchemy import draw, sample


class Base(DeclarativeBase):
    pass


class Fields:
    kind: Mapped[int]
    owner: Mapped[int]
    note: Mapped[str] = mapped_column(String(25))


class Event(Fields, Base):
    __tablename__ = "events"
    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)


class Token(Fields, Base):
    __tablename__ = "tokens"
    id: Mapped[uuid.UUID] = mapped_column(primary_key=True)


class FewerEvents(Fields, Base):
    __tablename__ = "fewer_events"
    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)


class FewerTokens(Fields, Base):
    __tablename__ = "fewer_tokens"
    id: Mapped[uuid.UUID] = mapped_column(primary_key=True)


#: The numbers 1 to n as a column i, that number as 25 characters, and a random UUID.
SQL = {
    "sqlite": (
        "(WITH r(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM r LIMIT {}) SELECT i FROM r)",
        "printf('%025d', i)",
        "lower(hex(randomblob(16)))",
    ),
    "duckdb": ("generate_series(1, {}) r(i)", "lpad(CAST(i AS TEXT), 25, '0')", "uuid()"),
    "postgresql": (
        "generate_series(1, {}) i",
        "lpad(CAST(i AS TEXT), 25, '0')",
        "gen_random_uuid()",
    ),
    "mariadb": ("(SELECT seq AS i FROM seq_1_to_{}) AS r", "lpad(i, 25, '0')", "uuid()"),
}


@contextmanager
def filled(url: str, rows: int, *models: Any) -> Iterator[Session]:
    engine = create_engine(url)
    sqlsample.register(engine)
    numbers, note, new_uuid = SQL[engine.dialect.name]
    with Session(engine) as session:
        for model in models:
            model.__table__.create(session.connection())
            key = new_uuid if model in (Token, FewerTokens) else "i"
            source = numbers.format(rows // 10 if model in (FewerEvents, FewerTokens) else rows)
            session.execute(
                text(f"""INSERT INTO {model.__tablename__} (id, kind, owner, note)
                SELECT {key}, i % 9973 * 7919 % 1000, i % 99991 * 7919 % 10000, {note}
                FROM {source}""")
            )
        session.commit()
        if engine.dialect.name == "postgresql":
            with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as con:
                con.execute(text("VACUUM ANALYZE"))
        yield session
    engine.dispose()


def baseline(session: Session, stmt: Any, faster: float) -> Rival:
    random = func.rand() if session.get_bind().dialect.name == "mariadb" else func.random()
    ordered = stmt.order_by(random).limit(100)
    return Rival("`order_by(func.random())`", lambda: session.scalars(ordered).all(), faster)


def sampled(session: Session, stmt: Any) -> Run:
    return lambda: session.scalars(sample(stmt, 100)).all()


def drawn(session: Session, stmt: Any) -> Run:
    return lambda: draw(session, stmt, 100)


def race_draw(name: str, session: Session, model: Any, fewer: Any, faster: float) -> None:
    race(
        f"{name}: `draw`, {'UUID' if model is Token else 'integer'} key",
        drawn(session, select(model)),
        baseline(session, select(model), faster),
        Rival("the same on a tenth of the rows", drawn(session, select(fewer)), within=2),
        rounds=15,
    )


def race_sample(name: str, session: Session, faster: float) -> None:
    stmt = select(Event)
    race(f"{name}: `sample`", sampled(session, stmt), baseline(session, stmt, faster), rounds=15)


def on_sqlite(session: Session) -> None:
    session.execute(text("CREATE INDEX by_owner ON events (owner)"))
    race_draw("SQLite", session, Event, FewerEvents, 70)
    race_draw("SQLite", session, Token, FewerTokens, 50)
    tenth = select(Event).where(Event.kind < 100)
    case = "SQLite: `draw`, a filter that keeps a tenth"
    race(case, drawn(session, tenth), baseline(session, tenth, 20), rounds=15)
    for name, rare in {
        "a filter that keeps 0.1%": Event.kind == 7,
        "an indexed filter that keeps 200 rows": Event.owner == 7,
    }.items():
        stmt = select(Event).where(rare)
        rival = Rival("`sample`", sampled(session, stmt), within=1.3)
        race(f"SQLite: `draw` falling back, {name}", drawn(session, stmt), rival, rounds=15)
    race_sample("SQLite", session, 1.9)
    place = func.row_number().over(partition_by=Event.kind, order_by=func.random())
    ranked = select(Event, place.label("place")).subquery()
    by_row_number = select(aliased(Event, ranked)).where(ranked.c.place <= 10)
    race(
        "SQLite: `sample`, 10 per each of 1,000 groups",
        lambda: session.scalars(sample(select(Event), 10, per=Event.kind)).all(),
        Rival("the `row_number()` idiom", lambda: session.scalars(by_row_number).all(), 3),
        rounds=3,
    )


def main() -> None:
    everything = (Event, FewerEvents, Token, FewerTokens)
    race_header()
    with servers.database("sqlite") as url, filled(url, 2_000_000, *everything) as session:
        on_sqlite(session)
    with servers.database("postgresql") as url, filled(url, 1_000_000, *everything) as session:
        race_draw("PostgreSQL", session, Event, FewerEvents, 20)
        race_draw("PostgreSQL", session, Token, FewerTokens, 15)
        race_sample("PostgreSQL", session, 1)
    with servers.database("mariadb") as url:
        if url:
            with filled(url, 1_000_000, Event, FewerEvents) as session:
                race_draw("MariaDB", session, Event, FewerEvents, 20)
                race_sample("MariaDB", session, 1)
    with servers.database("duckdb") as url, filled(url, 2_000_000, Event) as session:
        race_sample("DuckDB", session, 1)


if __name__ == "__main__":
    main()
