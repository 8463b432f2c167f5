"""sqlsample rows"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal, InvalidOperation
from typing import Any

import click
import duckdb

from sqlsample import sources
from sqlsample.cli import databases, results
from sqlsample.cli.messages import note
from sqlsample.cli.output import Output, output_options
from sqlsample.cli.progress import progress
from sqlsample.core import request
from sqlsample.sources import files
from sqlsample.sources.group_names import TypedName
from sqlsample.sources.options import Options
from sqlsample.sources.results import Lines
from sqlsample.sources.text.options import TextOptions


def _size(_: object, __: object, text: str | None) -> dict[str, Any]:
    if text is None:
        return {}
    try:
        if text.strip().endswith("%"):
            return {"fraction": float(Decimal(text.strip()[:-1]) / 100)}
        return {"k": int(text)}
    except (InvalidOperation, ValueError):
        raise click.BadParameter(
            f"give a number of rows or a share such as 10%, not {text!r}"
        ) from None


def _quotas(_: object, __: object, texts: tuple[str, ...]) -> dict[TypedName, int]:
    quotas = {}
    for text in texts:
        name, equals, count = text.rpartition("=")
        if not (equals and count.strip().isdecimal()):
            raise click.BadParameter(
                f"give a group and a number of rows, as in ok=500, not {text!r}"
            )
        if name in quotas:
            raise click.BadParameter(f"{name!r} is named twice")
        quotas[TypedName(name)] = int(count)
    return quotas


def _sizes(given: dict[str, Any]) -> dict[str, Any]:
    flags = {"-k": given["size"], "--quota": given["quota"], "--total": given["total"] is not None}
    if len(used := list(filter(flags.get, flags))) != 1:
        problem = f"{' and '.join(used)} cannot be combined" if used else "Missing option '-k'"
        raise click.UsageError(f"{problem}; give one of -k, --quota and --total")
    return {"k": given["quota"]} if given["quota"] else dict(given["size"])


@contextmanager
def _watch(con: object, knows_progress: bool) -> Iterator[None]:
    if not isinstance(con, duckdb.DuckDBPyConnection):
        with progress():
            yield
        return
    with databases.stopped_by_ctrl_c(con), progress(con.query_progress if knows_progress else None):
        yield


@click.command("rows", short_help="Print random whole rows of a file or a table.")
@click.argument("source", nargs=-1)
@click.option(
    "-k",
    "size",
    metavar="N",
    callback=_size,
    help="How many rows of each group, or a share: 10%.",
)
@click.option(
    "--quota",
    metavar="GROUP=N",
    multiple=True,
    callback=_quotas,
    help="A k for one group. Can be repeated.",
)
@click.option("--total", type=int, metavar="N", help="N rows in all, shared among the groups.")
@click.option("--at-least", type=int, metavar="N", help="Of each group, with a total or a share.")
@click.option("--table", metavar="T", help="The table, if SOURCE is a database.")
@click.option("--where", metavar="SQL", help="Sample only the rows that match.")
@click.option("--per", metavar="COL", multiple=True, help="Sample each group. Can be repeated.")
@click.option("--weight", metavar="COL", help="Draw in proportion to this number.")
@click.option("--key", metavar="COL", help="Repeatable: one row for each of N keys.")
@click.option("--seed", type=int, metavar="N", help="The same rows every time.")
@click.option("--replace", is_flag=True, help="With replacement.")
@click.option("--in-order", is_flag=True, help="Keep the order of the source.")
@click.option("--columns", metavar="A,B", help="Print only these columns.")
@click.option("--infer-types", is_flag=True, help="Give text numbers and dates their types.")
@output_options
@click.option("--encoding", metavar="NAME", help="Of a text file.")
@click.option("--delimiter", metavar="CHAR", help="Between cells, or 'tab'.")
@click.option("--quote", metavar="CHAR", help="'' for none.")
@click.option("--escape", metavar="CHAR", help="Before a quote within a cell.")
@click.option("--decimal", type=click.Choice(["point", "comma"]), help="The mark in numbers.")
@click.option("--skip", type=click.IntRange(0), metavar="N", help="Lines above the header.")
@click.option("--header/--no-header", default=None, help="Whether the first row has the names.")
@click.option("--lines/--no-lines", default=None, help="Whether it is plain lines, not a table.")
@click.option("--ragged", type=click.Choice(["pad", "skip"]), help="Rows of another width.")
@click.option("--comment", metavar="TEXT", help="Skip the lines that start with this.")
@click.option("--dates", metavar="ORDER", help="mdy, dmy, ymd, or a strptime format.")
@click.option("--null", metavar="TEXT", multiple=True, help="A missing number or date.")
@click.option("--text", metavar="COL", multiple=True, help="Compare this column as text.")
def command(source: tuple[str, ...], table: str | None, **given: Any) -> None:
    """Print N random whole rows of SOURCE.

    SOURCE is CSV, TSV, JSON, plain lines or Parquet, compressed or not; a glob or a folder of
    those; or a SQLite or DuckDB file. Without one, or with -, it is standard input. The options
    from --encoding on are needed only when a message asks for one.

    \b
    Examples:
      sqlsample rows flights.csv -k 5 --per carrier --where "dep_delay > 60"
      sqlsample rows shop.db --table orders -k 1000 -o sample.parquet
    """
    names = ("total", "at_least", "per", "weight", "key", "seed", "replace", "in_order")
    options = Options(
        request.checked("rows", **_sizes(given), **{name: given[name] for name in names}),
        table,
        given["where"],
        columns=given["columns"],
        text=TextOptions.checked({name: given[name] for name in TextOptions._fields}),
        watch=_watch,
    )
    if not source and sys.stdin.isatty():
        raise click.UsageError("name a SOURCE, or pipe one in")
    listing = files.find(source or files.STANDARD_INPUT)
    output = Output(given["output"], given["form"], listing.paths)
    drawn = sources.sample_source(listing, options)
    for message in options.notes:
        note(message)
    if isinstance(drawn, Lines):
        output.write_lines(drawn)
    else:
        output.write(results.of_table(drawn), unquoted=options.unquoted_delimiter)
