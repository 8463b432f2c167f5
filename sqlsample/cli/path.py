"""sqlsample path"""

import click

import sqlsample


@click.command("path")
@click.argument("engine", type=click.Choice(["duckdb", "sqlite"], case_sensitive=False))
def command(engine: str) -> None:
    """Print the path of an engine's loadable extension.

    \b
    Examples:
      duckdb -unsigned -cmd "LOAD '$(sqlsample path duckdb)'"
      sqlite3 -cmd ".load '$(sqlsample path sqlite)'"
    """
    click.echo(sqlsample.loadable_path(engine))
