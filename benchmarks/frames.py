"""sqlsample.rows on frames of 5M rows. Each contender ends with a frame of the same library."""

from functools import partial
from typing import Any

import duckdb
import polars
import pyarrow

import sqlsample
from benchmarks.harness import Rival, medians, race, race_header, target

N = 5_000_000
ROWS = f"""SELECT i AS id, 'city ' || hash(i) % 500 AS city, random() AS score,
    TIMESTAMP '2025-01-01' + to_seconds(i) AS time, md5(i::VARCHAR) AS token FROM range({N}) r(i)"""


def ours(library: str, frame: Any, k: int, **options: Any) -> object:
    return getattr(sqlsample.rows(frame, k, **options), f"to_{library.lower()}")()


table = pyarrow.table(duckdb.sql(ROWS)).combine_chunks()
frames = {"pandas": table.to_pandas(), "Polars": polars.DataFrame(table), "Arrow": table}
own_ways = {
    "pandas": Rival("`sample`", lambda: frames["pandas"].sample(100)),
    "Polars": Rival("`sample`", lambda: frames["Polars"].sample(100)),
    "Arrow": Rival("`take`", lambda: table.take(sqlsample.sample(range(N), 100))),
}
race_header()
for library, frame in frames.items():
    run, rival = partial(ours, library, frame, 100), own_ways[library]
    race(f"{library}, k=100", run, rival, rounds=21)
    mine, theirs = medians([run, rival.run], 21)
    target(f"{library}: within 1 ms of its own; it is {mine - theirs:+.5f} s", mine < theirs + 1e-3)
for library, theirs_per_city in {
    "pandas": lambda: frames["pandas"].groupby("city").sample(10),
    "Polars": lambda: frames["Polars"].filter(
        polars.int_range(polars.len()).shuffle().over("city") < 10
    ),
}.items():
    run = partial(ours, library, frames[library], 10, per="city")
    race(f"{library}, 10 per each of 500 groups", run, Rival("its own way", theirs_per_city))
run = partial(ours, "Polars", frames["Polars"], 100, where="score < 0.1")
filtered = Rival(
    "its own way", lambda: frames["Polars"].filter(polars.col("score") < 0.1).sample(100)
)
race("Polars, k=100 of the tenth that match", run, filtered)
