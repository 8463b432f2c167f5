"""The macro backend, on a database that was opened before the import."""

import warnings

import duckdb

from benchmarks.harness import Rival, Run, header, medians, race, race_header, row, target

con = duckdb.connect()

import sqlsample  # noqa: E402

ROWS, TEXTS = 10_000_000, 500_000
warnings.simplefilter("ignore")
assert sqlsample.register(con) == "macro"
con.execute(f"""
    SET enable_progress_bar = false;
    CREATE TABLE t AS SELECT i AS x, (hash(i) % 1000)::INTEGER AS g FROM range({ROWS}) r(i);
    CREATE TABLE texts AS SELECT 'user-' || i AS s, uuid() AS u FROM range({TEXTS}) r(i)""")


def query(value: str, source: str = "t") -> Run:
    sql = f"SELECT sum(hash(v)) FROM (SELECT {value} AS v FROM {source})"
    return lambda: con.execute(sql).fetchall()


def by_hand(k: int, source: str = "t", within: float | None = None) -> Rival:
    return Rival(
        "`min_by(x, random(), k)`", query(f"min_by(x, random(), {k})", source), None, within
    )


race_header()
race("`RESERVOIR`, k=100", query("RESERVOIR(x, 100)"), by_hand(100, within=1.1))
groups = "t GROUP BY g"
race("1,000 groups, k=10", query("RESERVOIR(x, 10)", groups), by_hand(10, groups, 1.1))
race("`RESERVOIR_CHOICES`, k=100", query("RESERVOIR_CHOICES(x, 100)"), by_hand(100), rounds=3)
race(
    "`RESERVOIR_BY`, integer keys, k=100", query("RESERVOIR_BY(x, x, 100)"), by_hand(100), rounds=3
)

print()
header("`RANDOM_BY` of", "Keys a second", "To plan a query")
for kind, key, table, count in (
    ("integers", "x", "t", ROWS),
    ("text of about 11 bytes", "s", "texts", TEXTS),
    ("UUIDs", "u", "texts", TEXTS),
):
    call = f"RANDOM_BY({key}, 7)"
    whole, none = medians([query(call, table), query(call, f"{table} LIMIT 0")], 5)
    row(kind, f"{count / whole:,.0f}", f"{none * 1000:.0f} ms")
    if kind == "integers":
        target(
            f"RANDOM_BY: 5M integer keys a second; it is {count / whole:,.0f}", count / whole >= 5e6
        )
