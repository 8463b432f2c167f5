"""Rows of a SQLite table: draws rowids, then fetches those rows."""

import re
import sqlite3
from typing import Any

from sqlsample.cli.databases import find_table
from sqlsample.cli.messages import no_such, resolve
from sqlsample.cli.results import PythonResult, Result
from sqlsample.cli.rows.progress import progress
from sqlsample.cli.rows.request import Request
from sqlsample.engines.names import quote
from sqlsample.engines.sqlite.tables import rowid_name
from sqlsample.engines.sqlite.values import from_json


def sample(con: sqlite3.Connection, name: str | None, request: Request) -> Result:
    def run(sql: str, *parameters: object) -> list[Any]:
        return con.execute(sql, parameters).fetchall()

    schema, table = find_table("sqlite", run, name)
    source = quote(table)
    names = [column[0] for column in con.execute(f"SELECT * FROM {source} LIMIT 0").description]
    shown = request.shown(names)
    quoted, bare = request.words()
    if "select" not in map(str.lower, bare):
        for word in quoted:  # SQLite would take a mistyped one for text
            resolve("column", word, [*names, table] if word not in names else [word])
    con.execute("BEGIN")  # so that the rowids still mean the same rows when they are fetched
    try:
        with progress():
            if not (rowid := rowid_name(run, schema, table)):
                # A view or a WITHOUT ROWID table is copied, which SQLite spills to disk.
                copy = f"SELECT row_number() OVER () AS sqlsample_id, * FROM {source}"
                con.execute(f"CREATE TEMP TABLE sqlsample_rows AS {copy} {request.filter}")
                con.execute("CREATE INDEX temp.sqlsample_ids ON sqlsample_rows (sqlsample_id)")
                request, source, rowid = (
                    request._replace(where=None),
                    "sqlsample_rows",
                    "sqlsample_id",
                )
            groups = run(request.query(rowid, source, names, lambda i, _: quote(names[i])))
    except sqlite3.OperationalError as error:
        if match := re.fullmatch("no such column: (.*)", str(error)):
            raise no_such("column", match[1], names) from error
        raise
    request.report_missing(sum(missing for _, missing in groups))
    fetch = f"SELECT {', '.join(quote(names[i]) for i in shown)} FROM {source} WHERE {rowid} = ?"
    ids = (each for drawn, _ in groups if drawn for each in from_json("rows", drawn))
    return PythonResult([names[i] for i in shown], (run(fetch, each)[0] for each in ids))
