"""Rows of CSV, TSV and JSON Lines files. Every cell is read as text, and stays text."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import groupby, islice, product

import duckdb
from duckdb import DuckDBPyConnection

from sqlsample.core.errors import ArgumentError
from sqlsample.engines.names import literal, quote, unique
from sqlsample.sources import on_duckdb, workspace
from sqlsample.sources.files import as_sql as file_list
from sqlsample.sources.job import Job
from sqlsample.sources.results import Stored, Table
from sqlsample.sources.text import json_lines, numbers
from sqlsample.sources.text.decoding import TextFile
from sqlsample.sources.text.dialect import Dialect, sniff
from sqlsample.sources.text.options import TextOptions
from sqlsample.sources.text.piping import LONGEST_ROW, after, piped, restore, spooled, tidied

CELL, LINE = "sqlsample_{}", "sqlsample_line"


class _Columns:
    """Gives text cells the types that the request needs of them."""

    def __init__(
        self, names: list[str], cells: list[list[str]], delimiter: str, decimal: str | None
    ) -> None:
        self.names, self._cells, self._delimiter, self._decimal = names, cells, delimiter, decimal

    def sql(self, i: int, role: str) -> str:
        cell = CELL.format(i)
        if role in ("weight", "number"):
            context = self._cells, self._delimiter, self._decimal
            return numbers.number_sql(cell, self.names[i], self._cells[i], *context)
        if role == "time":
            return f"CAST({cell} AS TIMESTAMP)"
        return numbers.key_sql(cell) if role == "key" else cell

    def for_where(self, con: DuckDBPyConnection, job: Job) -> str:
        """The columns that --where names, each a number if it looks like one and text otherwise.
        If the condition makes no sense that way, the fewest possible are read another way."""
        quoted, bare = job.words()
        words = {word.casefold(): word for word in quoted + bare}
        names = unique(name.strip() for name in self.names)
        used = {
            i: words[name.casefold()] for i, name in enumerate(names) if name.casefold() in words
        }
        choices = [
            ("number", "text")
            if numbers.are_quantities(self._cells[i])
            else ("text", "number", "time")
            for i in used
        ]
        ways = list(islice(product(*choices), 4096))
        ways.sort(key=lambda way: sum(map(tuple.index, choices, way)))
        types = {"number": "DOUBLE", "text": "VARCHAR", "time": "TIMESTAMP"}
        best = ways[0]
        for way in ways[:300]:
            probe = "".join(
                f", NULL::{types[role]} AS {quote(used[i])}"
                for i, role in zip(used, way, strict=True)
            )
            try:
                con.execute(
                    f"DESCRIBE SELECT 1 FROM (SELECT 1{probe}) {job.filter}", job.parameters
                )
            except duckdb.BinderException:
                continue
            best = way
            break
        return "".join(
            f", {self.sql(i, role)} AS {quote(used[i])}" for i, role in zip(used, best, strict=True)
        )


class _Delimited:
    def __init__(self, files: list[TextFile], options: TextOptions) -> None:
        self._quote = options.quote
        dialects = [sniff(file, options) for file in files]
        first = dialects[0]
        self.columns = _Columns(first.names, first.columns, first.delimiter, options.decimal)
        self._files = [
            (file, dialect, self._positions(file, dialect, files[0]))
            for file, dialect in zip(files, dialects, strict=True)
        ]
        self.notes = [
            f"{file.name}: took {dialect.title[:60]!r} for a title; --skip 0 keeps it"
            for file, dialect, _ in self._files
            if dialect.title
        ]

    def _positions(self, file: TextFile, dialect: Dialect, model: TextFile) -> tuple[int, ...]:
        own, wanted = (
            [name.casefold() for name in unique(name.strip() for name in names)]
            for names in (dialect.names, self.columns.names)
        )
        if different := sorted(set(own) ^ set(wanted)):
            raise ArgumentError(
                f"{file.name} and {model.name} differ in column {different[0]!r}; "
                "sample files with the same columns"
            )
        return tuple(map(wanted.index, own))

    def _body(self, files: list[tuple[TextFile, Dialect]]) -> Iterator[str]:
        for file, dialect in files:
            # Empty lines in place of the header keep the line numbers in DuckDB's errors true.
            yield "\n" * len(file.head[: dialect.data_start].splitlines())
            yield from tidied(
                after(file.chunks(), dialect.data_start), dialect.delimiter, self._quote
            )

    def rows_sql(self, hand_over: Callable[[Iterator[str]], str], direct: bool) -> str:
        def manner(
            entry: tuple[TextFile, Dialect, tuple[int, ...]],
        ) -> tuple[bool, bool, str, tuple[int, ...]]:
            file, dialect, positions = entry
            as_it_is = direct and file.is_plain and dialect.header_start == 0
            return as_it_is, dialect.has_header, dialect.delimiter, positions

        selects = []
        for (as_it_is, has_header, delimiter, positions), alike in groupby(self._files, manner):
            files = [(file, dialect) for file, dialect, _ in alike]
            paths = [file.path for file, _ in files]
            if not as_it_is:
                paths = [hand_over(self._body(files))]
            cells = ", ".join(CELL.format(i) for i in sorted(positions))
            restored = (
                cells if as_it_is else ", ".join(restore(CELL.format(i)) for i in sorted(positions))
            )
            columns = ", ".join(f"{CELL.format(i)}: 'VARCHAR'" for i in positions)
            selects.append(f"""SELECT {restored} FROM read_csv({file_list(paths)},
                auto_detect = false, columns = {{{columns}}}, header = {as_it_is and has_header},
                delim = {literal(delimiter)}, quote = {literal(self._quote)},
                escape = {literal(self._quote)}, compression = 'none', hive_partitioning = false,
                max_line_size = {LONGEST_ROW}, buffer_size = {4 * LONGEST_ROW})
                WHERE coalesce({cells}) IS NOT NULL""")
        return " UNION ALL ".join(selects)


class _JsonLines:
    def __init__(self, files: list[TextFile], options: TextOptions) -> None:
        self._files, cells = files, json_lines.first_cells(files)
        self.columns = _Columns(list(cells), list(cells.values()), ",", options.decimal)
        self.notes: list[str] = []

    def _body(self) -> Iterator[str]:
        for file in self._files:
            yield from file.chunks()
            yield "\n"

    def rows_sql(self, hand_over: Callable[[Iterator[str]], str], direct: bool) -> str:
        paths = [file.path for file in self._files]
        if not (direct and all(file.is_plain for file in self._files)):
            paths = [hand_over(self._body())]
        return json_lines.rows_sql(file_list(paths), self.columns.names, CELL, LINE)


def _unreadable(error: duckdb.Error, files: list[TextFile]) -> ArgumentError | None:
    """DuckDB's account of a malformed file, cut down to what helps here."""
    message, name = str(error), files[0].name if len(files) == 1 else "one of the files"
    if match := re.search(r"Malformed JSON.*?in line (\d+): (.*)", message):
        return ArgumentError(f"{name}, near line {match[1]}: not JSON ({match[2].strip()})")
    if "CSV" not in message.partition("\n")[0]:
        return None
    line = re.search(r"Line: (\d+)", message)
    text = re.search(r"Original Line: \s*(.{0,60})", message)
    place = name + (f", line {line[1]}" if line and len(files) == 1 else "")
    cause = "a quote is out of place, or never closed; mend it, or pass --quote ''"
    if counts := re.search(r"Expected Number of Columns: (\d+) Found: (\d+)", message):
        amount = "more" if int(counts[2]) > int(counts[1]) else counts[2]
        cause = f"the header has {counts[1]} cells and this row {amount}"
        cause += "; mend it, or check --delimiter and --skip"
    elif "Maximum line size" in message:
        cause = f"a row is longer than {LONGEST_ROW:,} bytes; is a quote never closed?"
    return ArgumentError(f"{place}{f' ({text[1]})' if text else ''}: {cause}")


def draw(paths: list[str], job: Job) -> Table:
    con, options = workspace.connect(), job.text
    files = [TextFile(path, options.encoding) for path in paths]
    kinds = set(map(json_lines.is_json, files))
    if len(kinds) > 1:
        raise ArgumentError("the sources mix JSON Lines and delimited text; sample them apart")
    is_json = kinds.pop()
    source = _JsonLines(files, options) if is_json else _Delimited(files, options)
    columns = source.columns
    shown = [] if is_json else job.shown(columns.names)
    values = [LINE] if is_json else list(map(CELL.format, shown))
    named = columns.for_where(con, job)

    # A file that starts clean is read directly. If that fails, as DuckDB's parallel reader also
    # can on a valid file, it is decoded and tidied.
    can_retry = all(file.rereadable for file in files) and any(file.is_plain for file in files)
    for direct in (True, False) if can_retry else (False,):
        try:
            with ExitStack() as pipes:
                described = on_duckdb.Source("", columns.names, values=values, column=columns.sql)
                handover = spooled if described.picking(job).reads_twice else piped
                read = source.rows_sql(lambda text: pipes.enter_context(handover(text)), direct)  # noqa: B023
                rows = replace(described, sql=f"({read})").numbered(job)
                rows = replace(rows, sql=f"(SELECT *{named} FROM {rows.sql})")
                drawn = on_duckdb.store(con, rows, job, on_duckdb.select(rows, job))
            break
        except (duckdb.InvalidInputException, duckdb.NotImplementedException) as error:
            if not (explained := _unreadable(error, files)):
                raise
            if not direct:
                raise explained from error

    guessed = [
        f"{f.name}: read as Windows-1252; --encoding changes that" for f in files if f.is_guessed
    ]
    job.notes[:0] = source.notes + guessed
    if is_json:
        lines = Stored(con, [LINE], len(drawn))
        return json_lines.result((line for (line,) in lines), columns.names, job)
    return Stored(con, [columns.names[i] for i in shown], len(drawn))
