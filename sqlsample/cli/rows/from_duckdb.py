"""Rows of anything that DuckDB can read."""

import glob
import os
import re
from collections.abc import Callable

import duckdb
from duckdb import DuckDBPyConnection

from sqlsample.cli.databases import find_table
from sqlsample.cli.messages import no_such
from sqlsample.cli.results import DuckDBResult, Result
from sqlsample.cli.rows.progress import progress
from sqlsample.cli.rows.request import Request
from sqlsample.engines.names import literal, quote


def file_list(paths: list[str]) -> str:
    """SQL for exactly these local files, which DuckDB would otherwise take for patterns."""
    return "[" + ", ".join(literal(glob.escape(os.path.abspath(path))) for path in paths) + "]"


def draw(
    con: DuckDBPyConnection,
    rows: str,
    values: list[str],
    names: list[str],
    column: Callable[[int, str], str],
    request: Request,
) -> tuple[duckdb.DuckDBPyRelation, int]:
    """The `values` of the rows drawn, and how many rows lacked a weight or a key."""
    row = "struct_pack(" + ", ".join(f"c{i} := {value}" for i, value in enumerate(values)) + ")"
    try:
        with progress(con.query_progress):
            query = request.query(row, rows, names, column)
            con.execute(f"CREATE OR REPLACE TEMP TABLE sqlsample_lists AS {query}")
    except duckdb.BinderException as error:
        if match := re.search('Referenced column "(.*?)" (was )?not found', str(error)):
            raise no_such("column", match[1], names) from error
        raise
    [(missing,)] = con.execute("SELECT sum(missing) FROM sqlsample_lists").fetchall()
    return con.sql("SELECT r.* FROM (SELECT unnest(drawn) AS r FROM sqlsample_lists)"), missing


def _sample(con: DuckDBPyConnection, rows: str, request: Request) -> Result:
    names = con.sql(f"FROM {rows}").columns
    shown = [names[i] for i in request.shown(names)]
    values = list(map(quote, shown))
    drawn, missing = draw(con, rows, values, names, lambda i, _: quote(names[i]), request)
    request.report_missing(missing)
    return DuckDBResult(con, drawn, shown)


def sample_table(con: DuckDBPyConnection, name: str | None, request: Request) -> Result:
    found = find_table("duckdb", lambda sql: con.execute(sql).fetchall(), name)
    [(database,)] = con.execute("SELECT current_database()").fetchall()
    return _sample(con, ".".join(map(quote, (database, *found))), request)


def sample_parquet(con: DuckDBPyConnection, paths: list[str], request: Request) -> Result:
    con.execute("SET enable_external_file_cache = false")  # it would grow with the input
    options = "union_by_name = true" if len(paths) > 1 else "hive_partitioning = false"
    return _sample(con, f"read_parquet({file_list(paths)}, {options})", request)
