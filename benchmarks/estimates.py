"""The planner: accuracy and coverage on the nycflights13 flights, and speed on SQLite."""

import random
import re
from collections import Counter
from tempfile import TemporaryDirectory

import duckdb
import numpy as np
import psycopg
import sqlalchemy as sa

from benchmarks.harness import Rival, header, race, race_header, row, target
from sqlsample import planner
from sqlsample.planner import Estimate
from tests import postgresql
from tests.databases import extract_flights

EQUAL = ["month", "day", "carrier", "origin", "dest", "hour"]
RANGED = [
    "dep_time",
    "sched_dep_time",
    "dep_delay",
    "arr_time",
    "arr_delay",
    "air_time",
    "distance",
]
QUERIES, SAMPLES, WITHIN = 400, 9, 0.25
flights = sa.table("flights", *map(sa.column, EQUAL + RANGED))


def conjunctions(frame, widths: tuple[float, float]) -> list[list[str]]:
    """Each is centred on a random row. A range reaches a share of the rows to either side."""
    rng, whole = random.Random(2013), frame.dropna()
    ordered = {name: np.sort(whole[name].to_numpy()) for name in RANGED}

    def predicate(name: str, value: object) -> str:
        if name in EQUAL:
            return f"{name} = '{value}'" if isinstance(value, str) else f"{name} = {value}"
        middle = np.searchsorted(ordered[name], value)
        reach = int(rng.uniform(*widths) * len(whole))
        low, high = ordered[name].take([middle - reach, middle + reach], mode="clip")
        return f"{name} BETWEEN {low} AND {high}"

    centres = [whole.iloc[rng.randrange(len(whole))] for _ in range(QUERIES)]
    return [
        [predicate(name, centre[name]) for name in rng.sample(EQUAL + RANGED, rng.randint(2, 4))]
        for centre in centres
    ]


def q_errors(guesses: list[float], truths: list[int]) -> np.ndarray:
    ratios = np.maximum(guesses, 1) / np.array(truths)
    return np.percentile(np.maximum(ratios, 1 / ratios), [50, 95, 99])


def duckdb_guess(con: duckdb.DuckDBPyConnection, where: str) -> float:
    [(_, plan)] = con.execute(f"EXPLAIN (FORMAT JSON) FROM flights WHERE {where}").fetchall()
    return float(re.search(r'"Estimated Cardinality": "?(\d+)', plan)[1])


def postgres_guesses(csv: str, wheres: list[str]) -> tuple[int, list[float], list[Estimate]]:
    """The server's major version, its guesses, and ours from live samples."""
    texts = ("carrier", "origin", "dest")
    columns = ", ".join(f"{c} {'TEXT' if c in texts else 'INT'}" for c in EQUAL + RANGED)
    with postgresql.server() as url, psycopg.connect(url.replace("+psycopg", "")) as con:
        con.execute(f"CREATE TABLE flights ({columns})")
        with con.cursor().copy("COPY flights FROM STDIN (FORMAT CSV, HEADER)") as copy:
            copy.write(open(csv).read())  # noqa: SIM115
        con.execute("ANALYZE flights")
        explain = "EXPLAIN (FORMAT JSON) SELECT * FROM flights WHERE "
        plans = [con.execute(explain + w).fetchone()[0][0]["Plan"] for w in wheres]
        live = [planner.estimate_rows(con, f"SELECT * FROM flights WHERE {w}") for w in wheres]
        return con.info.server_version // 10_000, [plan["Plan Rows"] for plan in plans], live


def accuracy(folder: str, widths: tuple[float, float]) -> None:
    duck = duckdb.connect()
    source = f"read_csv('{extract_flights(folder)}', nullstr = 'NA')"
    duck.execute(f"CREATE TABLE flights AS SELECT {', '.join(EQUAL + RANGED)} FROM {source}")
    duck.execute(f"COPY flights TO '{folder}/plain.csv'")
    frame = duck.table("flights").df()
    engine = sa.create_engine(f"sqlite:///{folder}/flights.db")
    frame.to_sql("flights", engine, index=False, if_exists="replace")
    queries = conjunctions(frame, widths)
    wheres = [" AND ".join(query) for query in queries]
    measures = "count(*), sum(distance), avg(distance), sum(dep_delay), avg(dep_delay)"
    answers = [duck.execute(f"SELECT {measures} FROM flights WHERE {w}").fetchone() for w in wheres]
    truths = [answer[0] for answer in answers]
    version, guesses, live = postgres_guesses(f"{folder}/plain.csv", wheres)
    aggregates = [
        kind(flights.c[name])
        for name in ("distance", "dep_delay")
        for kind in (sa.func.sum, sa.func.avg)
    ]

    ours, plain, close, held = [], [], [], Counter()
    for _ in range(SAMPLES):
        size = planner.analyze(engine, flights)
        counts, promised = [], []
        for query, (count, *others) in zip(queries, answers, strict=True):
            stmt = sa.select(flights).where(*map(sa.text, query))
            counts.append(planner.estimate_rows(engine, stmt))
            promised.append(planner.estimate_rows(engine, stmt, within=WITHIN))
            held["ran exactly"] += promised[-1].exact
            held["counts", counts[-1].low <= count <= counts[-1].high] += 1
            [found] = planner.estimate(engine, stmt.with_only_columns(*aggregates))
            for kind, each, true in zip(["sums", "means"] * 2, found, others, strict=True):
                held[kind, each.low <= true <= each.high if each.reliable else None] += 1
        ours.append(q_errors([each.value for each in counts], truths))
        close.append(q_errors([each.value for each in promised], truths))
        scale = size.table_rows / size.sample_rows
        plain.append(q_errors([each.sample_rows * scale for each in counts], truths))

    header(
        f"q-error, ranges of ±{widths[0]:.0%} to ±{widths[1]:.0%}",
        "Median",
        "95th percentile",
        "99th percentile",
    )
    for name, errors in {
        f"DuckDB {duckdb.__version__} EXPLAIN": q_errors(
            [duckdb_guess(duck, w) for w in wheres], truths
        ),
        f"PostgreSQL {version} EXPLAIN after ANALYZE": q_errors(guesses, truths),
        f"`estimate_rows` on PostgreSQL, live, which ran {sum(e.exact for e in live)} of the "
        f"{QUERIES} exactly": q_errors([each.value for each in live], truths),
        "stored samples, only scaled up": np.median(plain, axis=0),
        "`estimate_rows` on stored samples": np.median(ours, axis=0),
        f"with `within={WITHIN}` on SQLite, live, which ran "
        f"{held['ran exactly'] / SAMPLES:.0f} of the {QUERIES} exactly": np.median(close, axis=0),
    }.items():
        row(name, *(f"{error:,.2f}" for error in errors))
    for name, most, error in zip(
        ("median", "95th percentile", "99th percentile"),
        (1.05, 1.5, 3),
        np.median(ours, axis=0),
        strict=True,
    ):
        target(f"ranges {widths}: a {name} q-error of {most}; it is {error:.2f}", error <= most)
    target(f"ranges {widths}: a 99th percentile of 1.5 with `within`", errors[2] <= 1.5)
    print()
    header("95% intervals", "Not flagged", "Flagged", "Held the truth")
    for kind in ("counts", "sums", "means"):
        trusted = held[kind, True] + held[kind, False]
        share = held[kind, True] / trusted
        row(kind, f"{trusted:,}", f"{held[kind, None]:,}", f"{share:.1%}")
        target(f"ranges {widths}: 94% of the {kind} hold", share >= 0.94)


def speed(folder: str) -> None:
    engine = sa.create_engine(f"sqlite:///{folder}/big.db")
    statements = {}
    for name, rows in {"big": 5_000_000, "small": 500_000}.items():
        with engine.begin() as con:
            con.exec_driver_sql(f"""CREATE TABLE {name} AS
                WITH RECURSIVE r(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM r LIMIT {rows})
                SELECT i, abs(random() % 100) AS a, abs(random() % 1000) AS b,
                    printf('%025d', i) AS s FROM r""")
        table = sa.table(name, sa.column("a"), sa.column("b"))
        planner.analyze(engine, table)
        statements[name] = sa.select(table).where(table.c.a < 30, table.c.b > 500)
    big, small = statements.values()
    race_header()
    with engine.connect() as con:
        race(
            "`estimate_rows`, 5M rows on SQLite",
            lambda: planner.estimate_rows(engine, big),
            Rival(
                "the exact count", lambda: con.scalar(big.with_only_columns(sa.func.count())), 50
            ),
            Rival(
                "the same on 500,000 rows", lambda: planner.estimate_rows(engine, small), within=1.5
            ),
            rounds=15,
        )


with TemporaryDirectory() as scratch:
    for reach in ((0.05, 0.4), (0.01, 0.15)):
        accuracy(scratch, reach)
        print()
    speed(scratch)
