"""Parquet files as one table for DuckDB, with their folders' columns."""

import re
from bisect import bisect_right
from dataclasses import replace
from functools import cached_property
from itertools import accumulate

from duckdb import DuckDBPyConnection

from sqlsample.engines.quoting import quote
from sqlsample.sources import files
from sqlsample.sources.execution import DuckDBSource
from sqlsample.sources.files import Listing, partitions
from sqlsample.sources.options import Options
from sqlsample.sources.text.column_types import CELL, TypedColumns

_ROW, _FILE = "file_row_number", "file_index"
_PARTITION_TYPES = {
    r"0|-?[1-9]\d{0,17}": "BIGINT",
    r"\d{4}-\d\d-\d\d": "DATE",
    r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?": "TIMESTAMP",
}


def _reading(paths: list[str]) -> str:
    """DuckDB's own partitions would overwrite a stored column. Most writers leave NaN out of a
    column's statistics, by which DuckDB would then take it for a number between their ends."""
    settings = f"union_by_name = {len(paths) > 1}, hive_partitioning = false, can_have_nan = true"
    return f"read_parquet({files.as_sql(paths)}, {settings})"


def partition_type(values: list[str | None]) -> str:
    present = [value for value in values if value is not None]
    for pattern, type_ in _PARTITION_TYPES.items():
        if all(re.fullmatch(pattern, value) for value in present):
            return type_
    return "VARCHAR"


class _TextPartitions:
    """Those such as month=02 come out as written, and a filter reads them as it does CSV cells."""

    delimiter: str | None = None
    has_lists = False

    def __init__(self, all_: dict[str, list[str | None]]) -> None:
        self.names = [name for name, values in all_.items() if partition_type(values) == "VARCHAR"]
        self.cells = [[value or "" for value in all_[name]] for name in self.names]

    def within(self, position: int, keys: tuple[str, ...]) -> None:
        return None


class Dataset:
    def __init__(self, con: DuckDBPyConnection, listing: Listing, options: Options) -> None:
        self.con, self.paths = con, listing.paths
        #: Of the stored columns.
        self.types = self._describe(self.paths)
        self.partitions = partitions.find(listing, list(self.types), options)
        # A stored column hides DuckDB's own of that name.
        self._hidden = {_ROW, _FILE} & set(map(str.lower, self.types))
        if self.partitions and _FILE in self._hidden:
            options.notes.append(f"left out the folders' columns, since one is named {_FILE!r}")
            self.partitions = {}
        self.names = [*self.types, *self.partitions]
        self._address = [_ROW] if len(self.paths) == 1 else [_FILE, _ROW]
        self.has_addresses = not self._hidden & set(self._address)

    def _describe(self, paths: list[str]) -> dict[str, str]:
        described = self.con.execute(f"DESCRIBE FROM {_reading(paths)}").fetchall()
        return {name: type_ for name, type_, *_ in described}

    def rounded_columns(self, notes: list[str]) -> list[str]:
        """Decimals of over 38 digits, and nanoseconds that have a time zone or no date. A column
        that takes its type from another file's gets a note."""
        inexact = [n for n, type_ in self.types.items() if re.search("DOUBLE|FLOAT|TIME", type_)]
        if not inexact:
            return []
        listing = f"""SELECT name, list(DISTINCT duckdb_type ORDER BY duckdb_type),
                bool_or(precision > 38 OR (logical_type LIKE '%NanoSeconds%'
                    AND logical_type NOT LIKE 'Timestamp%UTC=0%'))
            FROM parquet_schema({files.as_sql(self.paths)}) GROUP BY name ORDER BY name"""
        found = self.con.execute(listing).fetchall()
        notes += [
            f"the files have column {name!r} as {' and as '.join(types)}; read it as "
            f"{self.types[name]}, which may have changed a value"
            for name, types, _ in found
            if len(self.paths) > 1 and name in inexact and len(types) > 1 and None not in types
        ]
        return [name for name, _, is_rounded in found if is_rounded]

    def typed_as_in_the_first_file(self) -> list[str]:
        first = self.types if len(self.paths) == 1 else self._describe(self.paths[:1])
        return [name for name, type_ in first.items() if self.types.get(name) == type_]

    @cached_property
    def starts(self) -> list[int]:
        """The position of each file's first row, and then the number of all rows."""
        counts = f"SELECT num_rows FROM parquet_file_metadata({files.as_sql(self.paths)})"
        if len(self.paths) == 1 or _FILE in self._hidden:
            return [0, *accumulate(count for (count,) in self.con.execute(counts).fetchall())]
        # For many files this is several times quicker.
        counts = f"SELECT {_FILE}, count(*) FROM {_reading(self.paths)} GROUP BY ALL"
        found = dict(self.con.execute(counts).fetchall())
        return [0, *accumulate(found.get(i, 0) for i in range(len(self.paths)))]

    def locate(self, position: int) -> tuple[int, int]:
        """A row's file, and its position in that."""
        file = bisect_right(self.starts, position) - 1
        return file, position - self.starts[file]

    def _source(self, only: list[int] | None = None) -> DuckDBSource:
        """With `only`, of those files alone, but with the columns and types of them all."""
        chosen = range(len(self.paths)) if only is None else only
        sql = _reading([self.paths[i] for i in chosen])
        columns = ["*", *(name for name in (_FILE, _ROW) if name not in self._hidden)]
        for name, values in self.partitions.items():
            value = partitions.by_file([values[i] for i in chosen])
            columns.append(f"CAST({value} AS {partition_type(values)}) AS {quote(name)}")
        if only is not None:
            present = set(map(str.lower, self.con.sql(f"FROM {sql}").columns))
            cells = {n: quote(n) if n.lower() in present else "NULL" for n in self.types}
            columns[0] = ", ".join(
                f"CAST({cells[name]} AS {type_}) AS {quote(name)}"
                for name, type_ in self.types.items()
            )
        address = self._address if self.has_addresses else []
        return DuckDBSource(f"(SELECT {', '.join(columns)} FROM {sql})", self.names, address)

    def for_fetching(self, positions: list[int]) -> tuple[DuckDBSource, list[tuple[int, ...]]]:
        """Only the files that hold one of these rows, and each row's address among those."""
        if len(self.paths) == 1:
            return self._source(), [(position,) for position in positions]
        located = list(map(self.locate, positions))
        renumbered = {file: i for i, file in enumerate(sorted({file for file, _ in located}))}
        return self._source(list(renumbered)), [(renumbered[file], row) for file, row in located]

    def for_scanning(
        self, options: Options, *, needs_positions: bool = False
    ) -> tuple[DuckDBSource, Options]:
        """All of it, and the options with their filter in its terms."""
        source, request = self._source(), options.request
        texts = _TextPartitions(self.partitions)
        if options.where and options.names_used() & {name.casefold() for name in texts.names}:
            typed = TypedColumns(texts, options)
            cells = {CELL.format(i): quote(name) for i, name in enumerate(texts.names)}
            added = {name: sql for name, sql in typed.added.items() if name.startswith(CELL[:-2])}
            source = source.with_columns(cells).with_columns(added)
            options = replace(options, where=typed.where)
        if source.address == [_ROW]:
            source = replace(source, position=_ROW)
        elif source.address and (needs_positions or request.in_order or request.seed is not None):
            position = f"({self.starts}::BIGINT[])[{_FILE}::BIGINT + 1] + {_ROW}"
            source = replace(source, position=position)
        return source.numbered(options, always=needs_positions), options
