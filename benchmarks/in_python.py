"""The Python backend on both engines, and plain Python streams."""

from itertools import repeat

import more_itertools

import sqlsample
from benchmarks import tables
from benchmarks.harness import Rival, race, race_header


class Nothing:
    def step(self, x: object, k: object) -> None:
        pass

    def finalize(self) -> int:
        return 0


con = tables.on_sqlite()
con.create_aggregate("do_nothing", 2, Nothing)
query = tables.on_duckdb()
BASELINE = "SELECT {} FROM t ORDER BY random() LIMIT 100"

race_header()
race(
    "SQLite, 2M text, k=100",
    lambda: con.execute("SELECT RESERVOIR(s, 100) FROM t").fetchall(),
    Rival(
        "a Python aggregate that does nothing",
        lambda: con.execute("SELECT do_nothing(s, 100) FROM t").fetchall(),
        within=1.5,
    ),
    Rival("`ORDER BY random()`", lambda: con.execute(BASELINE.format("s")).fetchall()),
)
race(
    "DuckDB, 20M BIGINT, k=100",
    query("SELECT RESERVOIR(x, 100) FROM t"),
    Rival("`ORDER BY random()`", query(BASELINE.format("x")), within=3),
)
race(
    "DuckDB, 1,000 groups, k=10",
    query("SELECT RESERVOIR(x, 10) FROM t WHERE x < 2000000 GROUP BY g"),
    Rival(
        "`min_by`, both on 2M rows",
        query("SELECT min_by(x, random(), 10) FROM t WHERE x < 2000000 GROUP BY g"),
    ),
    rounds=3,
)
for name, stream in {
    "integers": lambda: iter(range(10**7)),
    "repeats of one object": lambda: repeat(None, 10**7),
}.items():
    race(
        f"`sample()`, iterator of 10M {name}, k=100",
        lambda stream=stream: sqlsample.sample(stream(), 100),
        Rival(
            "`more_itertools.sample`",
            lambda stream=stream: more_itertools.sample(stream(), 100),
            within=1.05,
        ),
        rounds=21,
    )
