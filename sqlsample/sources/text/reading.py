"""Draws from text files: picks their reader, and runs what it and the options make of them."""

import re
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import duckdb
from duckdb import DuckDBPyConnection

from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import option
from sqlsample.sources import execution, workspace
from sqlsample.sources.files import Listing
from sqlsample.sources.options import Options
from sqlsample.sources.results import StoredRows, WorkspaceRows
from sqlsample.sources.text import json_files, lines, normalize, streaming
from sqlsample.sources.text.column_types import TypedColumns
from sqlsample.sources.text.decoding import TextFile, too_long
from sqlsample.sources.text.delimited import Delimited
from sqlsample.sources.text.inference import Inference
from sqlsample.sources.text.read_csv import EMPTY_ROWS

Reader = Delimited | json_files.Json | lines.LinesReader


def _format_of(file: TextFile, options: Options) -> str:
    if options.text.lines:
        return "plain lines"
    if json_files.is_json(file):
        return "JSON"
    if re.match(r"\s*<(\?xml|!doctype|html)", file.head, re.I):
        raise ArgumentError(
            f"{file.name} is XML or HTML; convert it to CSV or JSON, "
            f"or pass {option('lines', True)}"
        )
    return (
        "plain lines"
        if options.text.lines is None and lines.is_plain_lines(file, options)
        else "delimited text"
    )


def sample_text(listing: Listing, options: Options) -> StoredRows:
    files = [TextFile(path, options.text.encoding) for path in listing.paths]
    formats = sorted({_format_of(file, options) for file in files})
    if len(formats) > 1:
        raise ArgumentError(
            f"the sources mix {' and '.join(formats)}; sample them apart, "
            f"or pass {option('lines', True)}"
        )
    if formats == ["plain lines"]:
        if options.text.infer_types or not lines.needs_only_counting(options):
            return _through_duckdb(files, lines.LinesReader(files, options), options)
        with options.watch(None, False):
            return lines.sample_lines(files, options)
    for file in files:
        file.check_text()
    reader = (json_files.Json if formats == ["JSON"] else Delimited)(files, listing, options)
    table = _through_duckdb(files, reader, options)
    guessed = [file.name for file in files if file.is_guessed]
    note = f"read as Windows-1252; {option('encoding')} changes that"
    options.notes += [f"{name}: {note}" for name in guessed]
    return table


def _through_duckdb(files: list[TextFile], reader: Reader, options: Options) -> StoredRows:
    con, columns = workspace.connect(), TypedColumns(reader, options)
    inference = Inference(reader, options) if options.text.infer_types else None
    if columns.added or inference or options.request.k_by_name:
        workspace.set_time_zone(con, "UTC")  # for the times that name none
    # A file that starts clean is read directly. If that fails, as DuckDB's parallel reader also
    # can on a valid file, it is decoded and normalized.
    are_rereadable = all(file.rereadable for file in files)
    can_retry = are_rereadable and any(file.is_plain for file in files)
    filtered = replace(options, where=columns.where)
    for direct in (True, False) if can_retry else (False,):
        try:
            drawn, empty_rows = _run(con, reader, columns, inference, filtered, direct)
            break
        except duckdb.Error as error:
            if not (explained := _unreadable(error, files)):
                raise
            if not direct:
                if are_rereadable:
                    reader.find_fault()  # DuckDB knows neither the file nor its true line
                raise explained from error
    options.notes[:0] = reader.notes(empty_rows)
    result = reader.result(drawn)
    return inference.convert(con, result) if inference else result


def _run(
    con: DuckDBPyConnection,
    reader: Reader,
    columns: TypedColumns,
    inference: Inference | None,
    options: Options,
    direct: bool,
) -> tuple[WorkspaceRows, int]:
    """The rows drawn, and how many DuckDB left out as empty."""
    source = execution.DuckDBSource(
        "", reader.names, values=reader.values, column=columns.sql, comparable=columns.comparable
    )
    reads_twice = source.sampling(options).reads_twice
    count_anew = f"CREATE OR REPLACE TEMP SEQUENCE {EMPTY_ROWS}"
    with ExitStack() as stack:
        fed: list[Any] = []

        def feed(text: Any) -> str:
            fed.append(text)
            twice = reads_twice or inference is not None
            return stack.enter_context(streaming.readable(text, twice=twice))

        needed = columns.needed | (inference.needed if inference else set())
        rows = reader.rows_sql(needed, feed, direct=direct)
        source = replace(source, sql=f"({rows})").numbered(options).with_columns(columns.added)
        con.execute(count_anew)
        if inference:
            with options.watch(con, False):
                inference.examine(con, rows)
            con.execute(count_anew)
        sql = execution.select(source, options)
        drawn = execution.store(con, source, options, sql, knows_progress=not fed)
        counting = f"SELECT nextval('{EMPTY_ROWS}') - 1"
        [(empty_rows,)] = con.execute(counting).fetchall()
        if empty_rows and reads_twice:
            con.execute(f"{count_anew}; SELECT count(*) FROM ({rows})").fetchall()
            [(empty_rows,)] = con.execute(counting).fetchall()
    return drawn, empty_rows


def _unreadable(error: duckdb.Error, files: list[TextFile]) -> ArgumentError | None:
    """DuckDB's account of a malformed file, cut down to what helps here."""
    message, name = str(error), files[0].name if len(files) == 1 else "one of the files"
    if "maximum_object_size" in message or "Maximum line size" in message:
        return too_long(name)
    if match := re.search(r"Malformed JSON.*?in (line|record/value) (\d+): (.*)", message):
        unit = "line" if match[1] == "line" else "item"
        return ArgumentError(f"{name}, near {unit} {match[2]}: not JSON ({match[3].strip()})")
    if re.search("JSON.*array|array.*JSON", message):
        return ArgumentError(f"{name} starts as a JSON array, but is not one whole array")
    # Only a filter's own file is ever sniffed, and that one's faults are not these files'.
    if not re.match(r".*CSV( Error|:| [RrPp])", message) or "sniffing" in message:
        return None
    line = re.search(r"Line: (\d+)", message)
    found = re.search(r"Original Line: \s*(.*)", message)
    place = name + (f", line {line[1]}" if line and len(files) == 1 else "")
    text = found[1] if found else ""
    if counts := re.search(r"Expected Number of Columns: (\d+) Found: (\d+)", message):
        expected, present = int(counts[1]), int(counts[2])
        return normalize.ragged_row(place, text, expected, present if present < expected else None)
    return normalize.misplaced_quote(place, text)
