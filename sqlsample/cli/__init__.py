"""The `sqlsample` command. Each subcommand imports what it needs, so that --help is quick."""

import sqlite3
import sys
from contextlib import closing

import click
import duckdb

import sqlsample
from sqlsample.cli import check, path, planning, query, rows
from sqlsample.cli.messages import as_a_flag, one_line_errors
from sqlsample.core.messages import option_spelling


def _show_version(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if not wanted:
        return
    with duckdb.connect() as duck, closing(sqlite3.connect(":memory:")) as lite:
        click.echo(f"sqlsample {sqlsample.__version__}")
        click.echo(f"DuckDB {duckdb.__version__}: {sqlsample.register(duck)}")
        click.echo(f"SQLite {sqlite3.sqlite_version}: {sqlsample.register(lite)}")
    context.exit()


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version and each engine's backend.",
)
def cli() -> None:
    """Exactly fair random samples of files and tables."""
    token = option_spelling.set(as_a_flag)
    click.get_current_context().call_on_close(lambda: option_spelling.reset(token))


for _module in (rows, query, check, path):
    cli.add_command(_module.command)
cli.add_command(planning.analyze)
cli.add_command(planning.estimate)


def main() -> None:
    with one_line_errors():
        sys.exit(cli.main(prog_name="sqlsample", standalone_mode=False))
