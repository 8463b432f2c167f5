"""Calls DuckDB's CSV reader so that it takes no row of another width, and keeps "" from NULL.

It does not do both at once. If an empty cell is NULL to it, it overlooks one too many at a row's
end. If none is, it gives '' with quotes or without.
"""

from typing import NamedTuple

import duckdb

from sqlsample.engines.quoting import literal
from sqlsample.sources import files, workspace
from sqlsample.sources.text import masks
from sqlsample.sources.text.decoding import LONGEST_ROW, TextFile
from sqlsample.sources.text.quoting import Quoting, quotes_in
from sqlsample.sources.text.sniffer import Dialect

#: Counts the rows that have delimiters and nothing else.
EMPTY_ROWS = "sqlsample_empty_rows"
_TALLY = f"nextval('{EMPTY_ROWS}') < 0"  # which is false
_SPARE = "sqlsample_spare"
#: DuckDB 1 overlooks that cell either way, so there it is read as a column that must be absent.
_NEEDS_A_SPARE_COLUMN = duckdb.__version__ < "2"


class Scan(NamedTuple):
    sql: str  # a subquery, with `file_index`
    #: Whether '' stands for an empty cell, so that it has yet to be made NULL.
    has_blanks: bool


def understands(head: str, quoting: Quoting) -> bool:
    """It takes one space before a quoted cell for padding, but not two."""
    return not (quoting.escape or (quoting.quote and f"  {quoting.quote}" in head))


def of_normalized(path: str, columns: list[str], quoting: Quoting, stored: int) -> Scan:
    """Its first `stored` columns are the file's own."""
    tally = _TALLY if stored > 1 else "false"  # the normalizer counts a single column's
    return _checking_widths([path], columns, quoting, False, stored=stored, tally=tally)


def of_files(parts: list[tuple[TextFile, Dialect]], columns: list[str]) -> Scan:
    """Of files that are written alike. It fails if they may need normalizing."""
    paths, dialect = [file.path for file, _ in parts], parts[0][1]
    how = paths, columns, dialect.quoting, dialect.has_header
    if len(columns) > 1:  # in a single one no cell can shift, and an empty line has to be counted
        found = [quotes_in(file.path, own.data_start, own.quoting) for file, own in parts]
        may_join_rows = dialect.may_have_stray_quotes and any(quotes.any for quotes in found)
        checks = _refusing_joined_rows(columns) if may_join_rows else ""
        checking = _checking_widths(*how, stored=len(columns), checks=checks)
        if not any(quotes.empty for quotes in found):
            return checking
        counting = f"CREATE TEMP SEQUENCE {EMPTY_ROWS}; SELECT count(*) FROM {checking.sql}"
        workspace.connect().execute(counting).fetchall()
    is_empty = f"coalesce({', '.join(columns)}) IS NULL"
    sql = f"""(SELECT *, file_index FROM {_call(*how, "allow_quoted_nulls = false")}
        WHERE CASE WHEN {is_empty} THEN {_TALLY} ELSE true END)"""
    return Scan(sql, has_blanks=False)


def _refusing_joined_rows(columns: list[str]) -> str:
    """A branch of a CASE. The normalizer then takes a closer look."""
    has_lines = (rf"(contains({c}, chr(9)) AND regexp_matches({c}, '[\r\n]'))" for c in columns)
    return f"WHEN {' OR '.join(has_lines)} THEN error('CSV: a quote may join rows')"


def _checking_widths(
    paths: list[str],
    columns: list[str],
    quoting: Quoting,
    has_header: bool,
    *,
    stored: int,
    checks: str = "",
    tally: str = _TALLY,
) -> Scan:
    read, settings = columns, f"nullstr = '{masks.RESERVED}'"
    if _NEEDS_A_SPARE_COLUMN:
        read, settings = [*columns, _SPARE], f"{settings}, null_padding = true"
        row = f"concat_ws({literal(quoting.delimiter)}, {', '.join(read)})"
        found = f"len(list_filter([{', '.join(read)}], lambda cell: cell IS NOT NULL))"
        counts = f"'\nExpected Number of Columns: {len(columns)} Found: ' || {found}"
        failure = f"error('CSV Error\nOriginal Line: ' || {row} || {counts})"
        checks = f"WHEN {columns[-1]} IS NULL OR {_SPARE} IS NOT NULL THEN {failure} {checks}"
    is_empty = " AND ".join(f"{name} = ''" for name in columns[:stored])
    sql = f"""(SELECT *, file_index FROM {_call(paths, read, quoting, has_header, settings)}
        WHERE CASE {checks} WHEN {is_empty} THEN {tally} ELSE true END)"""
    return Scan(sql, has_blanks=True)


def _call(
    paths: list[str], columns: list[str], quoting: Quoting, has_header: bool, settings: str
) -> str:
    types = ", ".join(f"{name}: 'VARCHAR'" for name in columns)
    return f"""read_csv({files.as_sql(paths)}, auto_detect = false, columns = {{{types}}},
        header = {has_header}, delim = {literal(quoting.delimiter)}, {settings},
        quote = {literal(quoting.quote)}, escape = {literal(quoting.quote)},
        compression = 'none', hive_partitioning = false,
        max_line_size = {LONGEST_ROW + 100_000}, buffer_size = {4 * LONGEST_ROW})"""
