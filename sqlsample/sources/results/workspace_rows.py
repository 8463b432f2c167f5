"""Rows that are held in DuckDB, with its own types."""

import re
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import duckdb
from duckdb import DuckDBPyConnection, DuckDBPyRelation

from sqlsample.db.errors import translate_errors
from sqlsample.engines.quoting import quote, unique
from sqlsample.sources import workspace
from sqlsample.sources.results import conversion

#: The types that DuckDB hands to each library wrongly, or not at all. They go as Python values.
_NOT_FOR_ARROW = r"UHUGEINT|BIGNUM|BIT|(?<!STAMP )WITH TIME ZONE|VARIANT"
_NOT_FOR_POLARS = rf"{_NOT_FOR_ARROW}|INTERVAL|UNION|GEOMETRY"
_NOT_FOR_PANDAS = r"BIGNUM|(?<!STAMP )WITH TIME ZONE|UHUGEINT"
#: How many digits of a HUGEINT or a DECIMAL arrive: in Arrow's decimal, and in pandas' float.
_ARROW_DIGITS, _PANDAS_DIGITS = 38, 15


class WorkspaceRows:
    """Cells in a temporary table of the workspace, whose columns are c0, c1, ..."""

    TABLE = "sqlsample_drawn"
    _BATCH = 50_000

    def __init__(self, con: DuckDBPyConnection, columns: list[str], length: int) -> None:
        self.con, self.columns, self._length = con, columns, length
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return self._length

    def named(self, columns: list[str]) -> "WorkspaceRows":
        return WorkspaceRows(self.con, columns, self._length)

    def rewrite(self, cells: dict[int, str]) -> None:
        """Replaces the columns at these positions by the values of some SQL."""
        replaced = ", ".join(f"{sql} AS c{position}" for position, sql in cells.items())
        select = f"SELECT * REPLACE ({replaced}) FROM {self.TABLE}"
        self.con.execute(f"CREATE OR REPLACE TEMP TABLE {self.TABLE} AS {select}")

    def _select(self, start: int, stop: int) -> str:
        named = ", ".join(f"c{i} AS {quote(name)}" for i, name in enumerate(unique(self.columns)))
        return f"SELECT {named} FROM {self.TABLE} WHERE rowid >= {start} AND rowid < {stop}"

    def relation(self) -> DuckDBPyRelation:
        return self.con.sql(self._select(0, self._length))

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        for start in range(0, self._length, self._BATCH):
            with self._lock, translate_errors("rows"):
                stop = min(start + self._BATCH, self._length)
                rows = self.con.execute(self._select(start, stop)).fetchall()
            yield from rows

    def values(self, position: int) -> list[Any]:
        """Of one column. They are text if Python has no room for one of them."""
        column = self.relation().project(f"#{position + 1}")
        try:
            return [value for (value,) in column.fetchall()]
        except (duckdb.Error, OverflowError, ValueError):
            return [value for (value,) in column.project("#1::VARCHAR").fetchall()]

    def _has_more_digits(self, position: int, type_: str, most: int) -> bool:
        widths = map(int, re.findall(r"DECIMAL\((\d+)", type_))
        if "HUGEINT" not in type_ and max(widths, default=0) <= most:
            return False
        digits = rf"length(regexp_replace(c{position}::VARCHAR, '\D', '', 'g'))"
        longer = f"SELECT 1 FROM {self.TABLE} WHERE {digits} > {most} LIMIT 1"
        return bool(self.con.execute(longer).fetchall())

    def _convert(
        self,
        export: Callable[[DuckDBPyRelation], Any],
        from_values: Callable[[list[Any]], Any],
        assemble: Callable[[list[str], list[Any]], Any],
        unfit_types: str,
        digits: int,
    ) -> Any:
        """DuckDB exports the columns that it can, and the others go as Python values."""
        names = unique(self.columns)

        def column(i: int) -> Any:
            with suppress(Exception):  # such as for an infinite date
                if is_fit[i]:
                    return export(self.relation().project(f"#{i + 1} AS v"))["v"]
            return from_values(self.values(i))

        with self._lock:
            is_fit = [
                not (
                    re.search(rf"\b({unfit_types})\b", type_)
                    or self._has_more_digits(i, type_, digits)
                )
                for i, type_ in enumerate(map(str, self.relation().types))
            ]
            with suppress(Exception):
                if all(is_fit):
                    return export(self.relation())
            return assemble(names, list(map(column, range(len(names)))))

    def to_pandas(self) -> Any:
        conversion.library("pandas")
        ways = DuckDBPyRelation.df, conversion.pandas_column, conversion.pandas_frame
        return self._convert(*ways, _NOT_FOR_PANDAS, _PANDAS_DIGITS)

    def to_polars(self) -> Any:
        export = conversion.library("polars").DataFrame
        ways = export, conversion.polars_column, conversion.polars_frame
        return self._convert(*ways, _NOT_FOR_POLARS, _ARROW_DIGITS)

    def to_arrow(self) -> Any:
        ways = conversion.library("pyarrow").table, conversion.arrow_column, conversion.arrow_table
        return self._convert(*ways, _NOT_FOR_ARROW, _ARROW_DIGITS)

    def __getstate__(self) -> dict[str, Any]:
        """The cells go as a DuckDB file, which holds every type and opens in later releases."""
        state = {name: value for name, value in vars(self).items() if name not in ("con", "_lock")}
        with self._lock, workspace.scratch_folder() as folder:
            path = Path(folder, "rows")
            with workspace.attached(self.con, path) as alias:
                self.con.execute(f"CREATE TABLE {alias}.drawn AS FROM {self.TABLE}")
            zone = workspace.time_zone_of(self.relation())
            return state | {"database": zlib.compress(path.read_bytes(), 1), "time_zone": zone}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        self.con, self._lock = workspace.connect(), threading.Lock()
        workspace.set_time_zone(self.con, state.pop("time_zone"))
        with translate_errors("rows"), workspace.scratch_folder() as folder:
            (path := Path(folder, "rows")).write_bytes(zlib.decompress(state.pop("database")))
            with workspace.attached(self.con, path) as alias:
                self.con.execute(f"CREATE TEMP TABLE {self.TABLE} AS FROM {alias}.drawn")
        vars(self).update(state)
