"""Rows of Parquet files."""

import re
from bisect import bisect_right
from dataclasses import replace
from itertools import accumulate

from duckdb import DuckDBPyConnection

from sqlsample.core.randomness import shared
from sqlsample.engines.quoting import quote
from sqlsample.sources import execution, files, workspace
from sqlsample.sources.execution import DuckDBSource
from sqlsample.sources.options import Options
from sqlsample.sources.results import WorkspaceRows

_ROW, _FILE = "file_row_number", "file_index"
_PARTITION_TYPES = {
    r"0|-?[1-9]\d{0,17}": "BIGINT",
    r"\d{4}-\d\d-\d\d": "DATE",
    r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?": "TIMESTAMP",
}


def _reading(paths: list[str]) -> str:
    """DuckDB's own partitions would overwrite a stored column."""
    settings = f"union_by_name = {len(paths) > 1}, hive_partitioning = false"
    return f"read_parquet({files.as_sql(paths)}, {settings})"


def _type_of(values: list[str | None]) -> str:
    present = [value for value in values if value is not None]
    for pattern, type_ in _PARTITION_TYPES.items():
        if all(re.fullmatch(pattern, value) for value in present):
            return type_
    return "VARCHAR"


class _Files:
    def __init__(self, con: DuckDBPyConnection, paths: list[str], options: Options) -> None:
        self._con, self.paths = con, paths
        described = con.execute(f"DESCRIBE FROM {_reading(paths)}").fetchall()
        self._types = {name: type_ for name, type_, *_ in described}
        self._partitions = files.partitions(paths, list(self._types))
        # A stored column hides DuckDB's own of that name.
        self.hidden = {_ROW, _FILE} & set(map(str.lower, self._types))
        if self._partitions and _FILE in self.hidden:
            options.notes.append(f"left out the folders' columns, since one is named {_FILE!r}")
            self._partitions = {}

    def source(self, only: list[int] | None = None) -> DuckDBSource:
        """With `only`, of those files alone, but with the columns and types of them all."""
        chosen = range(len(self.paths)) if only is None else only
        sql, address = _reading([self.paths[i] for i in chosen]), [_FILE, _ROW]
        columns = ["*", *(name for name in address if name not in self.hidden)]
        for name, values in self._partitions.items():
            value = files.by_file([values[i] for i in chosen])
            columns.append(f"CAST({value} AS {_type_of(values)}) AS {quote(name)}")
        if only is not None:
            present = set(map(str.lower, self._con.sql(f"FROM {sql}").columns))
            cells = {n: quote(n) if n.lower() in present else "NULL" for n in self._types}
            columns[0] = ", ".join(
                f"CAST({cells[name]} AS {type_}) AS {quote(name)}"
                for name, type_ in self._types.items()
            )
        source = DuckDBSource(
            f"(SELECT {', '.join(columns)} FROM {sql})", [*self._types, *self._partitions]
        )
        if len(self.paths) == 1:
            address = [_ROW]
        return source if self.hidden & set(address) else replace(source, address=address)

    def starts(self) -> list[int]:
        """The position of each file's first row, and then the number of all rows."""
        counts = f"SELECT num_rows FROM parquet_file_metadata({files.as_sql(self.paths)})"
        if len(self.paths) == 1 or _FILE in self.hidden:
            return [0, *accumulate(count for (count,) in self._con.execute(counts).fetchall())]
        # For many files this is several times quicker.
        counts = f"SELECT {_FILE}, count(*) FROM {_reading(self.paths)} GROUP BY ALL"
        found = dict(self._con.execute(counts).fetchall())
        return [0, *accumulate(found.get(i, 0) for i in range(len(self.paths)))]


def sample_parquet(paths: list[str], options: Options) -> WorkspaceRows:
    con, request = workspace.connect(), options.request
    all_files = _Files(con, paths, options)
    source = all_files.source()
    if source.address and execution.needs_no_scan(options) and (starts := all_files.starts())[-1]:
        return _at_random_positions(con, all_files, options, starts)
    if source.address == [_ROW]:
        source = replace(source, position=_ROW)
    elif source.address and (request.in_order or request.seed is not None):
        position = f"({all_files.starts()}::BIGINT[])[{_FILE}::BIGINT + 1] + {_ROW}"
        source = replace(source, position=position)
    source = source.numbered(options)
    return execution.store(con, source, options, execution.select(source, options))


def _at_random_positions(
    con: DuckDBPyConnection, all_files: _Files, options: Options, starts: list[int]
) -> WorkspaceRows:
    positions = shared.sample(range(starts[-1]), min(options.request.k or 0, starts[-1]))
    addresses: list[tuple[int, ...]] = [(position,) for position in positions]
    source = all_files.source()
    if len(all_files.paths) > 1:  # only the files that hold a chosen row are opened again
        homes = [bisect_right(starts, position) - 1 for position in positions]
        renumbered = {home: i for i, home in enumerate(sorted(set(homes)))}
        source = all_files.source(list(renumbered))
        addresses = [(renumbered[h], p - starts[h]) for h, p in zip(homes, positions, strict=True)]
    return execution.store(con, source, options, execution.select_at(source, options, addresses))
