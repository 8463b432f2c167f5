"""sqlsample rows"""

import codecs
import glob
import os
from typing import Any

import click

from sqlsample.cli import databases
from sqlsample.cli.output import Output, output_options
from sqlsample.cli.rows import from_duckdb, from_sqlite, from_text
from sqlsample.cli.rows.request import Request, TextOptions
from sqlsample.core import arguments
from sqlsample.core.errors import ArgumentError


def _paths(sources: tuple[str, ...]) -> list[str]:
    """Each file once, however many patterns match it."""
    paths: dict[str, str] = {}
    for source in sources:
        is_pattern = source != "-" and not os.path.lexists(source) and glob.escape(source) != source
        found = [source]
        if is_pattern:
            matches = glob.glob(os.path.expanduser(source), recursive=True)
            if not (found := sorted(filter(os.path.isfile, matches))):
                raise ArgumentError(f"no file matches {source}")
        for path in found:
            paths.setdefault(os.path.realpath(path), path)
    return list(paths.values())


def _character(_: object, __: object, value: str | None) -> str | None:
    value = "\t" if value in ("tab", r"\t") else value
    if value and (len(value) > 1 or value in "\r\n" or not value.isascii()):
        raise click.BadParameter("give one ASCII character, or 'tab'")
    return value


def _encoding(_: object, __: object, value: str | None) -> str | None:
    try:
        "".encode(value or "ascii")
        return value and codecs.lookup(value).name
    except LookupError:
        raise click.BadParameter(f"{value!r} is unknown; try utf-8, utf-16 or cp1252") from None


@click.command("rows")
@click.argument("source", nargs=-1, required=True)
@click.option("-k", type=int, required=True, metavar="N", help="How many rows, for each group.")
@click.option("--table", metavar="T", help="The table, if SOURCE is a database.")
@click.option("--where", metavar="SQL", help="Sample only the rows that match.")
@click.option("--per", metavar="COL", multiple=True, help="Sample each group. Can be repeated.")
@click.option("--weight", metavar="COL", help="Draw in proportion to this number.")
@click.option("--key", metavar="COL", help="Repeatable: one row for each of N keys.")
@click.option("--seed", type=int, metavar="N", help="With --key: which repeatable sample.")
@click.option("--columns", metavar="A,B", help="Print only these columns.")
@output_options
@click.option("--encoding", metavar="NAME", callback=_encoding, help="Of a text file.")
@click.option("--delimiter", metavar="CHAR", callback=_character, help="Between cells, or 'tab'.")
@click.option("--quote", metavar="CHAR", default='"', callback=_character, help="'' for none.")
@click.option("--decimal", type=click.Choice(["point", "comma"]), help="The mark in numbers.")
@click.option("--skip", type=click.IntRange(0), metavar="N", help="Lines above the header.")
@click.option("--header/--no-header", default=None, help="Whether the first row has the names.")
def command(source: tuple[str, ...], table: str | None, **given: Any) -> None:
    """Print N random whole rows of SOURCE, in one pass.

    SOURCE is CSV, TSV, JSON Lines or Parquet (gzip and globs too), - for standard input, or a
    SQLite or DuckDB file. The last six options are needed only when a message asks for one.

    \b
    Examples:
      sqlsample rows flights.csv -k 5 --per carrier --where "dep_delay > 60"
      sqlsample rows shop.db --table orders -k 1000 -o sample.parquet
    """
    request = Request(**{name: given[name] for name in Request._fields})
    options = TextOptions(**{name: given[name] for name in TextOptions._fields})
    arguments.check_k("-k", request.k)
    arguments.check_seed("--seed", request.seed or 0)
    if request.seed is not None and request.key is None:
        raise ArgumentError("--seed needs --key COL, a column that tells the rows apart")
    if request.key is not None and request.weight is not None:
        raise ArgumentError("--key and --weight cannot be combined; leave one of them out")

    paths = _paths(source)
    kinds = {None if path == "-" else databases.kind_of(path) for path in paths}
    output = Output(given["output"], given["form"], paths)
    kind, is_database = next(iter(kinds)), bool(kinds & {"sqlite", "duckdb"})
    if len(kinds) > 1 or (is_database and len(paths) > 1):
        raise ArgumentError("the sources must be all text, all Parquet, or one database")
    if table is not None and not is_database:
        raise ArgumentError(f"--table is for a SQLite or DuckDB file, which {paths[0]} is not")

    if kind == "sqlite":
        with databases.open_sqlite(paths[0]) as lite:
            output.write(from_sqlite.sample(lite, table, request))
        return
    with databases.open_duckdb(paths[0] if is_database else None) as duck:
        if kind == "duckdb":
            result = from_duckdb.sample_table(duck, table, request)
        elif kind == "parquet":
            result = from_duckdb.sample_parquet(duck, paths, request)
        else:
            result = from_text.sample(duck, paths, options, request)
        output.write(result)
