"""sqlsample query"""

import glob
import os
import re
import sqlite3

import click

import sqlsample
from sqlsample.cli import databases
from sqlsample.cli.output import Output, output_options
from sqlsample.cli.results import DuckDBResult, PythonResult
from sqlsample.db import translate_errors


def _files_named_in(sql: str) -> list[str]:
    """Whatever the query might read: any quoted text or dotted word that names a file."""
    words = re.findall(r"""'((?:[^']|'')*)'|"([^"]*)"|(\w+(?:\.\w+)+)""", sql)
    names = [os.path.expanduser("".join(groups).replace("''", "'")) for groups in words]
    patterns = [name for name in names if "." in name]
    return names + [path for name in patterns for path in glob.glob(name, recursive=True)]


@click.command("query", short_help="Run SQL with the RESERVOIR functions.")
@click.argument("sql")
@click.option("--db", metavar="FILE", help="A SQLite or DuckDB file, which is opened read-only.")
@output_options
def command(sql: str, db: str | None, form: str | None, output: str | None) -> None:
    """Run SQL with the RESERVOIR functions, on in-memory DuckDB by default.

    \b
    Example:
      sqlsample query "SELECT RESERVOIR(i, 5) FROM range(1000000) t(i)"
    """
    out = Output(output, form, [db or "", *_files_named_in(sql)] if output else [])
    with databases.connect(db) as con:
        sqlsample.register(con)
        if isinstance(con, sqlite3.Connection):
            with translate_errors("query"):
                cursor = con.execute(sql)
                if cursor.description:
                    out.write(PythonResult([column[0] for column in cursor.description], cursor))
        elif (relation := con.sql(sql)) is not None:
            out.write(DuckDBResult(con, relation))
