"""sqlsample path"""

import click

import sqlsample


@click.command("path")
@click.argument("engine", type=click.Choice(["duckdb", "sqlite"], case_sensitive=False))
@click.argument("version", required=False)
def command(engine: str, version: str | None) -> None:
    """Print the path of an engine's loadable extension.

    For DuckDB, VERSION is that of the client, if it is not the installed one.

    \b
    Examples:
      duckdb -unsigned -cmd "LOAD '$(sqlsample path duckdb)'"
      sqlite3 -cmd ".load '$(sqlsample path sqlite)'"
    """
    click.echo(sqlsample.loadable_path(engine, version))
