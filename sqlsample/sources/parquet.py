"""Rows of Parquet files."""

from bisect import bisect_right
from dataclasses import replace
from itertools import accumulate

from duckdb import DuckDBPyConnection

from sqlsample.core.randomness import shared
from sqlsample.sources import files, on_duckdb, workspace
from sqlsample.sources.job import Job
from sqlsample.sources.on_duckdb import Source
from sqlsample.sources.results import Stored

_ROW, _FILE = "file_row_number", "file_index"


def _starts(con: DuckDBPyConnection, paths: list[str]) -> list[int]:
    """The position of each file's first row, and then the number of all rows."""
    counts = con.execute(f"SELECT num_rows FROM parquet_file_metadata({files.as_sql(paths)})")
    return [0, *accumulate(count for (count,) in counts.fetchall())]


def draw(paths: list[str], job: Job) -> Stored:
    con, request = workspace.connect(), job.request
    options = "union_by_name = true" if len(paths) > 1 else "hive_partitioning = false"
    sql = f"read_parquet({files.as_sql(paths)}, {options})"
    source = Source(sql, [row[0] for row in con.execute(f"DESCRIBE FROM {sql}").fetchall()])
    address = [_ROW] if len(paths) == 1 else [_FILE, _ROW]
    if not set(address) & set(map(str.lower, source.names)):  # a stored column would hide them
        source = replace(source, address=address, position=_ROW)
        if on_duckdb.needs_no_scan(job) and (starts := _starts(con, paths))[-1]:
            return _at_random_positions(con, source, job, starts)
        if len(paths) > 1 and (request.in_order or request.seed is not None):
            position = f"({_starts(con, paths)}::BIGINT[])[{_FILE}::BIGINT + 1] + {_ROW}"
            source = replace(source, position=position)
    source = source.numbered(job)
    return on_duckdb.store(con, source, job, on_duckdb.select(source, job))


def _at_random_positions(
    con: DuckDBPyConnection, source: Source, job: Job, starts: list[int]
) -> Stored:
    addresses: list[tuple[int, ...]] = []
    for position in shared.sample(range(starts[-1]), min(job.request.k or 0, starts[-1])):
        file = bisect_right(starts, position) - 1
        addresses.append(
            (file, position - starts[file]) if _FILE in source.address else (position,)
        )
    return on_duckdb.store(con, source, job, on_duckdb.select_at(source, job, addresses))
