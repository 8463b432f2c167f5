"""`sqlsample rows` on 1 GB files in the page cache. Each contender is a whole process."""

import os
import subprocess
import sys
from functools import partial
from tempfile import TemporaryDirectory

import duckdb

from benchmarks.harness import Rival, header, peak_megabytes, race, race_header, row, target

ROWS = """SELECT i AS id, TIMESTAMP '2025-01-01' + to_seconds(hash(i) % 30000000) AS time,
    (hash(i + 1) % 100000)::INTEGER AS customer, 'city ' || hash(i + 2) % 500 AS city,
    round(random() * 1000, 2) AS price, random() AS score, md5(i::VARCHAR) AS token
    FROM range({}) r(i)"""
SIZES = {"csv": 9_900_000, "parquet": 17_000_000}


def commands(kind: str, path: str) -> dict[str, list[str]]:
    python = [sys.executable, "-c"]
    found = {
        "sqlsample": [sys.executable, "-m", "sqlsample.cli", "rows", path, "-k", "1000"],
        "pandas": [*python, f"import pandas; pandas.read_{kind}({path!r}).sample(1000).to_csv()"],
        "Polars": [
            *python,
            f"import polars; polars.read_{kind}({path!r}).sample(1000).write_csv()",
        ],
    }
    return found | ({"`shuf -n`": ["shuf", "-n", "1000", path]} if kind == "csv" else {})


def run(command: list[str]) -> None:
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def race_other_ways_in(path: str, every: dict[str, list[str]]) -> None:
    ours = every["sqlsample"]
    piped = ["sh", "-c", 'cat "$0" | "$@"', path, *(word for word in ours if word != path)]
    race(
        "from a pipe",
        partial(run, piped),
        Rival("the file", partial(run, ours), within=2),
        rounds=3,
    )
    lines = [*ours, "--lines"]
    shuf = Rival("`shuf -n`", partial(run, every["`shuf -n`"]), within=1.5)
    race("as plain lines", partial(run, lines), shuf, rounds=3)
    peaks.append(("from a pipe", {"sqlsample": peak_megabytes(piped)}))
    peaks.append(("as plain lines", {"sqlsample": peak_megabytes(lines)}))


peaks: list[tuple[str, dict[str, float]]] = []
race_header()
for kind, count in SIZES.items():
    with TemporaryDirectory() as folder, duckdb.connect() as con:
        path = f"{folder}/orders.{kind}"
        con.execute(f"SET enable_progress_bar = false; COPY ({ROWS.format(count)}) TO '{path}'")
        case, every = f"{os.path.getsize(path) / 1e9:.2f} GB of {kind}", commands(kind, path)
        ours, *rivals = (
            Rival(name, partial(run, command), 3 if name == "pandas" else None)
            for name, command in every.items()
        )
        race(case, ours.run, *rivals, rounds=3)
        peaks.append((case, {name: peak_megabytes(command) for name, command in every.items()}))
        if kind == "csv":
            race_other_ways_in(path, every)
print()
header("Peak memory", *peaks[0][1])
for case, peak in peaks:
    cells = [f"{peak[name]:,.0f} MB" if name in peak else "" for name in peaks[0][1]]
    row(case, *cells)
    target(f"{case}: under 500 MB", peak["sqlsample"] < 500)
