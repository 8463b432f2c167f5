"""Writes a result to the terminal, a pipe or a file."""

import errno
import gzip
import io
import json
import os
import re
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TextIO

import click

from sqlsample.cli.messages import printable
from sqlsample.cli.results import PythonResult, Result, Row, of_table
from sqlsample.core.errors import ArgumentError
from sqlsample.engines.quoting import unique
from sqlsample.sources.results import ABSENT, Lines

FORMATS = ("table", "csv", "tsv", "jsonl", "parquet", "lines")
ENDINGS = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".parquet": "parquet",
    ".txt": "lines",
    ".log": "lines",
}
_READER_HAS_LEFT = (errno.EPIPE, errno.EINVAL) if os.name == "nt" else (errno.EPIPE,)


def output_options(command: Callable[..., Any]) -> Callable[..., Any]:
    command = click.option(
        "-o", "--output", metavar="FILE", help="Write to FILE, in the format of its ending."
    )(command)
    return click.option(
        "--format",
        "form",
        type=click.Choice(FORMATS, case_sensitive=False),
        help="The default is a table on a terminal and CSV in a pipe.",
    )(command)


def format_of(path: str) -> str | None:
    return ENDINGS.get(Path(path.lower().removesuffix(".gz")).suffix)


@contextmanager
def atomically(path: str) -> Iterator[str]:
    """A scratch path that becomes `path` if the block succeeds, and vanishes otherwise."""
    target = Path(path).resolve()
    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        raise ArgumentError(f"cannot write {path}: name a regular file in a folder that exists")
    with TemporaryDirectory(prefix=".sqlsample-", dir=target.parent) as folder:
        scratch = Path(folder, target.name)
        yield str(scratch)
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)


def _table(columns: list[str], rows: Iterable[Row], stream: TextIO) -> None:
    from rich import box
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def cell(value: str | None) -> Text:
        return Text("NULL", style="dim") if value is None else Text(printable(value))

    names, cells = [cell(name) for name in columns], [[cell(v) for v in row] for row in rows]
    widths = [max(cell_len(t.plain) for t in column) for column in zip(names, *cells, strict=True)]
    console = Console(file=stream, width=None if stream.isatty() else sum(w + 3 for w in widths))
    if sum(min(width, 24) + 3 for width in widths) - 3 <= console.width:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for name, width in zip(names, widths, strict=True):
            table.add_column(name, overflow="fold", no_wrap=width <= 24)
        for row in cells:
            table.add_row(*row)
    else:  # too wide to fit: a block for each row
        table = Table(box=box.HORIZONTALS, show_edge=False, show_header=False, pad_edge=False)
        table.add_column(style="bold", overflow="fold")
        table.add_column(overflow="fold")
        for row in cells or [[Text()] * len(names)]:
            for name, value in zip(names, row, strict=True):
                table.add_row(name, value)
            table.add_section()
    with console.capture() as capture:
        console.print(table)
    stream.writelines(line.rstrip() + "\n" for line in capture.get().splitlines())


def _delimited(rows: Iterable[Row], delimiter: str, *, quotes_quotes: bool) -> Iterator[str]:
    """As databases export: nothing for NULL, and "" for the empty string."""
    needs_quotes = re.compile(rf'[{delimiter}\r\n"]|^$' if quotes_quotes else rf"[{delimiter}\r\n]")

    def written(cell: str | None) -> str:
        if cell is None or not needs_quotes.search(cell):
            return cell or ""
        return '"' + cell.replace('"', '""') + '"'

    # An empty line would be no row at all.
    return (delimiter.join(map(written, row)) or '""' for row in rows)


def _json_lines(columns: list[str], rows: Iterable[Row]) -> Iterator[str]:
    keys = [json.dumps(name, ensure_ascii=False) for name in unique(columns, ignoring_case=False)]
    for row in rows:
        pairs = zip(keys, row, strict=True)
        yield "{" + ",".join(f"{k}:{v or 'null'}" for k, v in pairs if v is not ABSENT) + "}"


def _write_text(result: Result, form: str, stream: TextIO, unquoted: str | None) -> None:
    rows = result.as_json() if form == "jsonl" else result.as_text()
    rows = chain(list(islice(rows, 1)), rows)  # a query that fails prints no header
    if form == "table":
        _table(result.columns, rows, stream)
        return
    if form == "lines":
        if len(result.columns) != 1:
            raise ArgumentError(
                "only one column can be written as lines; pass --format or --columns"
            )
        lines: Iterator[str] = (cell or "" for (cell,) in rows)
    elif form == "jsonl":
        lines = _json_lines(result.columns, rows)
    else:
        delimiter, header = "\t" if form == "tsv" else ",", [n or None for n in result.columns]
        lines = _delimited(chain([header], rows), delimiter, quotes_quotes=delimiter != unquoted)
    if stream.isatty():
        lines = (printable(line, keep="\t\n") for line in lines)
    stream.writelines(line + "\n" for line in lines)


class Output:
    """Made before the scan, so that a mistake in the options costs no time."""

    def __init__(self, path: str | None, form: str | None, sources: Iterable[str] = ()) -> None:
        self._path = path = None if path == "-" else path
        if path:
            form = form or format_of(path)
            if not form:
                raise ArgumentError(
                    f"cannot tell the format of {path}; end it in {', '.join(ENDINGS)}, "
                    "or pass --format"
                )
            if os.path.exists(path) and any(_is_same(path, source) for source in sources):
                raise ArgumentError(f"{path} is a source of this sample; choose another -o file")
        elif form == "parquet":
            raise ArgumentError("Parquet cannot be printed; pass -o FILE.parquet")
        self._is_default = form is None
        self._form = form or ("table" if sys.stdout.isatty() else "csv")

    def write_lines(self, table: Lines) -> None:
        """Byte for byte, unless another format was asked for."""
        if not (self._is_default or self._form == "lines"):
            self.write(of_table(table))
            return
        self._form = "lines"
        if not self._path and sys.stdout.isatty():
            self.write(of_table(table))
            return
        lines = [[line.decode(errors="surrogateescape")] for line in table.lines]
        self.write(PythonResult(table.columns, lines), errors="surrogateescape")

    def write(
        self, result: Result, errors: str = "backslashreplace", unquoted: str | None = None
    ) -> None:
        """`unquoted` is the delimiter of a source that quotes nothing."""
        if not self._path:
            if isinstance(sys.stdout, io.TextIOWrapper):
                encoding = None if sys.stdout.isatty() else "utf-8"
                sys.stdout.reconfigure(encoding=encoding, errors=errors, newline="")
            try:
                _write_text(result, self._form, sys.stdout, unquoted)
                sys.stdout.flush()
            except OSError as error:
                if error.errno not in _READER_HAS_LEFT:
                    raise
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return
        with atomically(self._path) as scratch:
            if self._form == "parquet":
                result.write_parquet(scratch)
                return
            opener: Any = gzip.open if self._path.lower().endswith(".gz") else open
            with opener(scratch, "wt", encoding="utf-8", errors=errors, newline="") as stream:
                _write_text(result, self._form, stream, unquoted)


def _is_same(path: str, source: str) -> bool:
    if source == "-":
        return os.path.samestat(os.stat(path), os.fstat(sys.stdin.fileno()))
    return os.path.exists(source) and os.path.samefile(path, source)
