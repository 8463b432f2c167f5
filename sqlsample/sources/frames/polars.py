"""A Polars DataFrame."""

from collections.abc import Iterator, Sequence
from typing import Any

import duckdb
from duckdb import DuckDBPyConnection

from sqlsample.sources.frames.base import Frame, group_numbers
from sqlsample.sources.results import conversion

_POSITION = "sqlsample_position"


def _leaf_types(dtype: Any) -> Iterator[Any]:
    if hasattr(dtype, "inner"):
        yield from _leaf_types(dtype.inner)
    elif hasattr(dtype, "fields"):
        for field in dtype.fields:
            yield from _leaf_types(field.dtype)
    else:
        yield dtype


def _is_arrows(dtype: Any) -> bool:
    """Whether it is a type of the Arrow standard, and one that DuckDB reads."""
    own = ("Object", "Int128", "UInt128", "Float16", "Null", "Unknown", "Extension")
    return not any(str(leaf).startswith(own) for leaf in _leaf_types(dtype))


def survives_duckdb(dtype: Any) -> bool:
    """Whether its values are sure to be the same after a cast back from DuckDB's type."""
    polars = conversion.library("polars")
    if dtype == polars.Datetime:
        return not (dtype.time_unit == "ns" and dtype.time_zone)
    if dtype == polars.List:
        return survives_duckdb(dtype.inner)
    plain = (polars.Boolean, polars.String, polars.Binary, polars.Date, polars.Enum)
    return _is_arrows(dtype) and (dtype.is_numeric() or dtype in plain)


class _Stream:
    """DuckDB would convert a frame with pyarrow, but reads this as it is."""

    def __init__(self, frame: Any) -> None:
        self.__arrow_c_stream__ = frame.__arrow_c_stream__


class PolarsFrame(Frame):
    def __init__(self, frame: Any) -> None:
        super().__init__(frame, frame.columns)

    def _series(self, column: int) -> Any:
        return self.native.to_series(column)

    def take(self, positions: Sequence[int], columns: list[int] | None) -> "PolarsFrame":
        polars = conversion.library("polars")
        taken = self.native[polars.Series(positions, dtype=polars.get_index_type())]
        if columns is not None:
            names = [self.columns[column] for column in columns]
            taken = taken[names] if len(set(names)) == len(names) else _repeated(taken, names)
        return PolarsFrame(taken)

    def values(self, column: int) -> list[Any]:
        return list(self._series(column).to_list())

    def for_duckdb(self, column: int) -> Any:
        polars, series = conversion.library("polars"), self._series(column)
        if _is_arrows(series.dtype):
            return series
        if series.dtype.is_float():
            return series.cast(polars.Float64)
        if series.dtype.is_integer():
            narrowed = series.cast(polars.Decimal(38, 0), strict=False)
            if narrowed.null_count() == series.null_count():
                return narrowed
        return polars.Series(conversion.as_texts(self.values(column)), dtype=polars.String)

    def has_ordered_labels(self, column: int) -> bool:
        return bool(self._series(column).dtype == conversion.library("polars").Enum)

    def as_groups(self, column: int) -> Any:
        polars, series = conversion.library("polars"), self._series(column)
        if series.dtype.is_temporal():
            return series.to_physical()
        if survives_duckdb(series.dtype) or series.dtype == polars.Categorical:
            return series
        return polars.Series(group_numbers(self.values(column)), dtype=polars.Int64)

    def register(self, con: DuckDBPyConnection, name: str, columns: dict[str, Any]) -> None:
        frame = conversion.library("polars").DataFrame(columns)
        if duckdb.__version__ >= "1.5":
            con.register(name, _Stream(frame))
            return
        con.register(name, frame.__arrow_c_stream__())  # all that 1.4 takes, and reads only once
        con.execute(f"CREATE OR REPLACE TEMP TABLE {name}_copy AS FROM {name}")
        con.execute(f"CREATE OR REPLACE TEMP VIEW {name} AS FROM {name}_copy")

    def time_zone(self, column: int) -> str | None:
        return getattr(self._series(column).dtype, "time_zone", None)

    def _arrow_table(self, column: int) -> Any:
        if not _is_arrows((series := self._series(column)).dtype):
            raise ValueError
        return series.to_frame().to_arrow()

    def to_polars(self) -> Any:
        return self.native.clone()


class PolarsFile(PolarsFrame):
    """An Arrow IPC file, of which only the columns and the rows that are asked for are loaded."""

    def __init__(self, path: str) -> None:
        lazy = conversion.library("polars").scan_ipc(path, glob=False)
        Frame.__init__(self, lazy, lazy.collect_schema().names())

    def __len__(self) -> int:
        return int(self.native.select(conversion.library("polars").len()).collect().item())

    def _series(self, column: int) -> Any:
        return self.native.select(conversion.library("polars").nth(column)).collect().to_series()

    def take(self, positions: Sequence[int], columns: list[int] | None) -> PolarsFrame:
        polars, wanted = conversion.library("polars"), sorted(set(positions))
        is_wanted = polars.col(_POSITION).is_in(wanted)
        rows = self.native.with_row_index(_POSITION).filter(is_wanted).drop(_POSITION)
        places = {position: place for place, position in enumerate(wanted)}
        loaded = PolarsFrame(rows.collect(engine="streaming"))
        return loaded.take([places[position] for position in positions], columns)


def _repeated(frame: Any, names: list[str]) -> Any:
    """Polars allows no name twice."""
    return conversion.polars_frame(names, list(map(frame.get_column, names)))
