"""Rows of a DuckDB table or view."""

import os
import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import duckdb
from duckdb import DuckDBPyConnection

from sqlsample.core.errors import ArgumentError
from sqlsample.core.randomness import shared
from sqlsample.engines import duckdb as engine
from sqlsample.engines.quoting import literal, quote
from sqlsample.sources import execution, workspace
from sqlsample.sources.execution import DuckDBSource
from sqlsample.sources.mistakes import choose_table
from sqlsample.sources.options import Options
from sqlsample.sources.results import WorkspaceRows

Run = Callable[..., Sequence[Any]]

# Those that a name without a prefix means come first.
_LISTING = """SELECT database_name, schema_name, name, is_table, is_near FROM (
        SELECT *, database_name IN ('temp', current_database()) AS is_near FROM ({listed}))
    WHERE is_near OR {elsewhere}
    ORDER BY database_name <> 'temp', NOT is_near, schema_name <> current_schema(), 1, 2, 3"""
_TABLES = """SELECT database_name, schema_name, table_name AS name, type = 'duckdb' AS is_table
    FROM duckdb_tables() JOIN duckdb_databases() USING (database_name)"""
_VIEWS = (
    "SELECT database_name, schema_name, view_name, false FROM duckdb_views() WHERE NOT internal"
)


class Found(NamedTuple):
    database: str
    schema: str
    name: str
    is_table: bool  # of DuckDB's own, and not of a database that an extension reads

    @property
    def sql(self) -> str:
        return ".".join(map(quote, self[:3]))


def find(run: Run, name: str | None, *, elsewhere: bool = True) -> Found:
    """With `elsewhere`, a name may also be that of a table in an attached database."""
    # DuckDB would plan it twice to bind a value.
    tables = run(_LISTING.format(listed=f"{_TABLES} UNION ALL {_VIEWS}", elsewhere=elsewhere))
    spellings = []
    for database, schema, table, _, is_near in tables:
        near = [table, f"{schema}.{table}"] if schema == "main" else [f"{schema}.{table}", table]
        far = [f"{database}.{table}"] if schema == "main" else []
        spellings.append([*(near if is_near else []), *far, f"{database}.{schema}.{table}"])
    return Found(*tables[choose_table(name, spellings)][:4])


def describe(run: Run, table: Found) -> DuckDBSource:
    names = [row[0] for row in run(f"DESCRIBE {table.sql}")]
    if not table.is_table or "rowid" in map(str.lower, names):
        return DuckDBSource(table.sql, names)
    return DuckDBSource(table.sql, names, address=["rowid"], position="rowid")


def sample_table(
    con: DuckDBPyConnection, options: Options, ours: DuckDBPyConnection | None = None
) -> WorkspaceRows:
    """`ours` is given if `con` is that connection of the workspace, and not a user's."""

    def run(sql: str, *parameters: object) -> list[Any]:
        return con.execute(sql, parameters).fetchall()

    on, ours = None if ours else con, ours or workspace.connect()
    source = describe(run, find(run, options.table, elsewhere=on is not None))
    if not source.position:
        options.require_key("a view, or a table with a column named rowid,")
    if (
        source.address
        and execution.needs_no_scan(options)
        and (n := _count_without_gaps(run, source))
    ):
        rowids = [(rowid,) for rowid in shared.sample(range(n), min(options.request.k or 0, n))]
        drawn = execution.store(
            ours, source, options, execution.select_at(source, options, rowids), on=on
        )
        if len(drawn) == len(rowids):  # or else another connection has just deleted one
            return drawn
    source = replace(source.numbered(options), has_aggregates=engine.has_aggregates(con))
    return execution.store(ours, source, options, execution.select(source, options), on=on)


def _count_without_gaps(run: Run, source: DuckDBSource) -> int | None:
    """n, if the rowids are 0 to n - 1. DuckDB has both answers without reading a row."""
    [(n,)] = run(f"SELECT count(*) FROM {source.sql}")
    return None if run(f"SELECT 1 FROM {source.sql} WHERE rowid >= {n} LIMIT 1") else int(n)


def sample_file(path: str, options: Options) -> WorkspaceRows:
    """The file is attached only for the draw, so that the result does not keep it locked."""
    con, alias = workspace.connect(), f"sqlsample_{secrets.token_hex(8)}"
    try:
        con.execute(f"ATTACH {literal(os.path.abspath(path))} AS {alias} (READ_ONLY, TYPE duckdb)")
    except duckdb.Error as error:
        if "conflict" not in str(error).lower():
            raise
        raise ArgumentError(
            f"{path} is open elsewhere; pass that connection in place of the path, or close it"
        ) from error
    try:
        con.execute(f"USE {alias}")
        return sample_table(con, options, con)
    finally:
        con.execute(f"USE memory; DETACH {alias}")
