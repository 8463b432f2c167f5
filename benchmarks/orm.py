"""sample() and draw() through the ORM, on a SQLite file of 2M rows. Building each statement is
part of its time."""

from tempfile import TemporaryDirectory

from sqlalchemy import create_engine, func, select, text
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, aliased, mapped_column

import sqlsample
from benchmarks.harness import Rival, Run, race, race_header
from sqlsample.sqlalchemy import draw, sample


class Base(DeclarativeBase):
    pass


class Event(Base):
    __tablename__ = "events"
    id: Mapped[int] = mapped_column(primary_key=True)
    kind: Mapped[int]
    user: Mapped[int]
    note: Mapped[str]


def by_row_number() -> object:
    place = func.row_number().over(partition_by=Event.kind, order_by=func.random())
    ranked = select(Event, place.label("place")).subquery()
    return session.scalars(select(aliased(Event, ranked)).where(ranked.c.place <= 10)).all()


def baseline(faster: float, *where: object) -> Rival:
    stmt = select(Event).where(*where).order_by(func.random()).limit(100)
    return Rival("`order_by(func.random())`", lambda: session.scalars(stmt).all(), faster)


def sampled(*where: object) -> Run:
    return lambda: session.scalars(sample(select(Event).where(*where), 100)).all()


def drawn(*where: object) -> Run:
    return lambda: draw(session, select(Event).where(*where), 100)


with TemporaryDirectory() as folder:
    engine = create_engine(f"sqlite:///{folder}/events.db")
    sqlsample.register(engine)
    Base.metadata.create_all(engine)
    session = Session(engine)
    session.execute(
        text("""WITH RECURSIVE r(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM r LIMIT 2000000)
        INSERT INTO events SELECT i, abs(random() % 1000), abs(random() % 10000), printf('%025d', i)
        FROM r""")
    )
    session.execute(text("CREATE INDEX by_user ON events (user)"))
    session.commit()
    race_header()
    race("`draw`, dense keys", drawn(), baseline(50), rounds=15)
    tenth = Event.kind < 100
    race("`draw`, a filter that keeps a tenth", drawn(tenth), baseline(20, tenth), rounds=15)
    for name, rare in {
        "a filter that keeps 0.1%": Event.kind == 7,
        "a filter that keeps 0.5%": Event.kind < 5,
        "an indexed filter that keeps 200 rows": Event.user == 7,
    }.items():
        rival = Rival("`sample`", sampled(rare), within=1.3)
        race(f"`draw` falling back, {name}", drawn(rare), rival, rounds=15)
    race("`sample`", sampled(), baseline(1.5), rounds=15)
    race(
        "`sample`, 10 per each of 1,000 groups",
        lambda: session.scalars(sample(select(Event), 10, per=Event.kind)).all(),
        Rival("the `row_number()` idiom", by_row_number, 3),
        rounds=3,
    )
    session.close()
