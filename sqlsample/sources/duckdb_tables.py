"""Rows of a DuckDB table or view."""

from contextlib import ExitStack
from dataclasses import replace

import duckdb
from duckdb import DuckDBPyConnection

from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import option
from sqlsample.core.randomness import shared
from sqlsample.db import Database, TableName, open_database
from sqlsample.db.duckdb import DuckDB
from sqlsample.engines import duckdb as engine
from sqlsample.sources import execution, workspace
from sqlsample.sources.execution import DuckDBSource
from sqlsample.sources.options import Options
from sqlsample.sources.results import WorkspaceRows


def source_of(db: Database, table: TableName) -> DuckDBSource:
    rowid = db.rowid(table)
    return DuckDBSource(db.sql(table), db.column_names(table), [rowid] if rowid else [], rowid)


def sample_table(
    db: DuckDB, options: Options, ours: DuckDBPyConnection | None = None
) -> WorkspaceRows:
    """`ours` is given if the database is on that connection of the workspace, not on a user's."""
    table = db.find_table(options.table)
    source = source_of(db, table)
    if not source.position:
        options.require_key("a view, or a table with a column named rowid,")
    ranks_rowids = options.request.seed is not None and options.request.key is None
    if ranks_rowids and db.has_uncommitted_rows(table):
        options.notes.append(
            "uncommitted rows get other positions at the commit, and the seed then gives other "
            f"rows; pass {option('key')} for a sample that stays"
        )
    needs_no_scan = source.address and execution.needs_no_scan(options)
    if needs_no_scan and (rowids := db.rowids_without_gaps(table)):
        chosen = shared.sample(rowids, min(options.request.k or 0, len(rowids)))
        sql = execution.select_at(source, options, [(rowid,) for rowid in chosen])
    else:
        source = replace(
            source.numbered(options),
            has_aggregates=engine.has_aggregates(db.driver),
            views=db.view_definitions(f"{source.sql} {options.where}"),
        )
        sql = execution.select(source, options)
    on = None if ours else db.driver
    return execution.store(ours or workspace.connect(), source, options, sql, on=on)


def sample_file(path: str, options: Options) -> WorkspaceRows:
    """The file is attached only for the draw, so that the result does not keep it locked."""
    con = workspace.connect()
    with ExitStack() as stack:
        try:
            alias = stack.enter_context(workspace.attached(con, path, "READ_ONLY, TYPE duckdb"))
        except duckdb.Error as error:
            if "conflict" not in str(error).lower():
                raise
            raise ArgumentError(
                f"{path} is open elsewhere; pass that connection in place of the path, or close it"
            ) from error
        con.execute(f"USE {alias}")
        with open_database("rows", con) as db:
            assert isinstance(db, DuckDB)
            return sample_table(db, options, con)
