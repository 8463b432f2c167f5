"""Draws many samples by each method, and tests where they came from."""

import json
import math
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from time import perf_counter
from typing import Any, NamedTuple

import duckdb

import sqlsample
from sqlsample.cli import databases

BINS = 25  # odd, so that the chi-square tail has a closed form
ALPHA = 1e-8

METHODS = {
    "RESERVOIR": "SELECT RESERVOIR(i, {k}) FROM t",
    "ORDER BY random()": "SELECT i FROM t ORDER BY random() LIMIT {k}",
    "USING SAMPLE": "SELECT i FROM t USING SAMPLE {k} ROWS",
}


class Outcome(NamedTuple):
    method: str
    counts: list[int]
    seconds: float  # for one sample

    @property
    def p_value(self) -> float:
        fair = sum(self.counts) / BINS
        half = sum((count - fair) ** 2 / fair for count in self.counts) / 2
        return math.exp(-half) * sum(half**i / math.factorial(i) for i in range(BINS // 2))

    @property
    def is_fair(self) -> bool:
        return self.p_value > ALPHA

    @property
    def is_ours(self) -> bool:
        return self.method == "RESERVOIR"

    @property
    def verdict(self) -> str:
        chance = f"= {self.p_value:.2g}" if self.p_value > 1e-99 else "< 1e-99"
        return f"{'fair' if self.is_fair else 'BIASED'}, p {chance}"


def _measure(con: Any, method: str, rows: int, k: int, draws: int) -> Outcome:
    query, start = METHODS[method].format(k=k), perf_counter()
    results = [con.execute(query).fetchall() for _ in range(draws)]
    seconds = (perf_counter() - start) / draws
    counts = [0] * BINS
    for result in results:
        sample = result[0][0] if method == "RESERVOIR" else [i for (i,) in result]
        for i in json.loads(sample) if isinstance(sample, str) else sample:
            counts[i * BINS // rows] += 1
    return Outcome(method, counts, seconds)


def run() -> Iterator[tuple[str, list[Outcome]]]:
    with databases.connect() as duck:
        engine, rows = f"DuckDB {duckdb.__version__} ({sqlsample.register(duck)})", 300_000
        duck.execute(f"CREATE TABLE t AS SELECT i FROM range({rows}) r(i)")
        for k, draws, threads in ((1, 600, 1), (100, 60, 2)):
            duck.execute(f"SET threads = {threads}")
            title = f"{engine}: {draws} samples of {k} from {rows:,} rows, {threads} thread"
            title += "s" if threads > 1 else ""
            yield title, [_measure(duck, m, rows, k, draws) for m in METHODS]
    with closing(sqlite3.connect(":memory:")) as lite:
        engine, rows = f"SQLite {sqlite3.sqlite_version} ({sqlsample.register(lite)})", 20_000
        lite.execute("CREATE TABLE t (i INTEGER)")
        lite.executemany("INSERT INTO t VALUES (?)", zip(range(rows)))
        k, draws = 10, 300
        title = f"{engine}: {draws} samples of {k} from {rows:,} rows"
        yield title, [_measure(lite, method, rows, k, draws) for method in list(METHODS)[:2]]
