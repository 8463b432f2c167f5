"""Time and peak memory at ten times the usual rows, streamed so that no table is held."""

import sys
from functools import partial

import duckdb

import sqlsample
from benchmarks.harness import header, medians, milliseconds, peak_megabytes, row

CASES = {
    "k=100": "SELECT len(RESERVOIR(i, 100)) FROM range({}) r(i)",
    "structs, k=100": "SELECT len(RESERVOIR({{a: i, b: i / 2, c: [i]}}, 100)) FROM range({}) r(i)",
    "1M groups, k=3": """SELECT count(a) FROM
        (SELECT RESERVOIR(i, 3) AS a FROM range({}) r(i) GROUP BY hash(i) % 1000000)""",
}
CHILD = "import sys, duckdb, sqlsample; duckdb.connect().execute(sys.argv[1]).fetchall()"

con = duckdb.connect()
sqlsample.register(con)
header("Case", "20M rows", "200M rows", "Ratio", "Peak at 20M", "Peak at 200M")
for case, template in CASES.items():
    queries = [template.format(rows) for rows in (20_000_000, 200_000_000)]
    small, large = medians([partial(lambda q: con.execute(q).fetchall(), q) for q in queries], 3)
    peaks = [f"{peak_megabytes([sys.executable, '-c', CHILD, q]):.0f} MB" for q in queries]
    row(case, milliseconds(small), milliseconds(large), f"{large / small:.1f}x", *peaks)
