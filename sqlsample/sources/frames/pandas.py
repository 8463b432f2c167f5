"""A pandas DataFrame."""

from collections.abc import Sequence
from datetime import date, time, timedelta
from decimal import Decimal
from itertools import filterfalse
from numbers import Real
from typing import Any
from uuid import UUID

from duckdb import DuckDBPyConnection

from sqlsample.sources.frames.arrow import column_values, readable_column
from sqlsample.sources.frames.base import Frame, group_numbers
from sqlsample.sources.results import conversion

#: The types that DuckDB reads side by side from a column of objects, as well as flat arrays.
_FAMILIES = (str, bytes, Real, (Decimal, int), date, time, timedelta, UUID, (list, tuple), dict)


class PandasFrame(Frame):
    def __init__(self, frame: Any) -> None:
        super().__init__(frame, list(map(str, frame.columns)))

    @property
    def _levels(self) -> dict[str, int]:
        """By the names that `reset_index` would give them. A column of that name wins."""
        given = self.native.index.names
        unnamed = ["index"] if len(given) == 1 else [f"level_{i}" for i in range(len(given))]
        names = [unnamed[i] if name is None else str(name) for i, name in enumerate(given)]
        taken = {name.casefold() for name in self.columns}
        return {name: i for i, name in enumerate(names) if name.casefold() not in taken}

    @property
    def names(self) -> list[str]:
        return [*self.columns, *self._levels]

    def _series(self, column: int) -> Any:
        if column < len(self.columns):
            cells = self.native.iloc[:, column]
        else:
            cells = self.native.index.get_level_values(self._levels[self.names[column]])
        return conversion.library("pandas").Series(cells.array, dtype=cells.dtype, copy=False)

    def take(self, positions: Sequence[int], columns: list[int] | None) -> "PandasFrame":
        taken = self.native.take(positions)
        return PandasFrame(taken if columns is None else taken.take(columns, axis=1))

    def values(self, column: int) -> list[Any]:
        series = self._series(column)
        if _is_arrows(series):
            return column_values(conversion.library("pyarrow").array(series))
        cells = zip(series.astype(object).tolist(), series.isna().tolist(), strict=True)
        return [None if is_missing else cell for cell, is_missing in cells]

    def for_duckdb(self, column: int) -> Any:
        pandas, series = conversion.library("pandas"), self._series(column)
        if _is_arrows(series):
            cells = readable_column(conversion.library("pyarrow").array(series))
            return pandas.Series(pandas.arrays.ArrowExtensionArray(cells))
        if isinstance(series.dtype, pandas.SparseDtype):
            series = series.sparse.to_dense()
        if isinstance(series.dtype, pandas.CategoricalDtype):
            categories = series.cat.categories
            if categories.inferred_type in ("string", "interval", "period"):
                labels = pandas.Index(conversion.as_texts(categories), dtype=object)
                return series.cat.rename_categories(labels)
        elif series.dtype.kind in "biufMm":
            return series.astype("float32") if series.dtype == "float16" else series
        objects = series.astype(object)
        if isinstance(series.dtype, pandas.StringDtype) or _are_readable(objects.dropna().tolist()):
            return objects
        return pandas.Series(conversion.as_texts(self.values(column)), dtype=object)

    def as_key(self, column: int) -> Any:
        cells = self.for_duckdb(column)
        return cells.astype(object) if cells.dtype == "category" else cells

    def has_ordered_labels(self, column: int) -> bool:
        dtype = self._series(column).dtype
        return bool(getattr(dtype, "ordered", False)) and dtype.categories.dtype.kind not in "iufMm"

    def as_groups(self, column: int) -> Any:
        pandas, series = conversion.library("pandas"), self._series(column)
        is_categorical = isinstance(series.dtype, pandas.CategoricalDtype)
        if is_categorical and series.cat.categories.dtype.kind in "iuf":  # sorted by value
            series = series.astype(object)
        try:
            numbers, distinct = pandas.factorize(series, sort=True)
        except (TypeError, ValueError, NotImplementedError):  # such as for lists
            return pandas.Series(group_numbers(self.values(column)), dtype="int64")
        return pandas.Series(numbers % (len(distinct) + 1))  # a missing cell has -1, and goes last

    def register(self, con: DuckDBPyConnection, name: str, columns: dict[str, Any]) -> None:
        """DuckDB hands the whole frame to pyarrow if one column is Arrow's, and pyarrow takes no
        column that mixes types."""
        frame = conversion.library("pandas").DataFrame(columns, copy=False)
        has_arrows = any(map(_is_arrows, columns.values()))
        con.register(name, PandasFrame(frame).to_arrow() if has_arrows else frame)

    def time_zone(self, column: int) -> str | None:
        dtype = self._series(column).dtype
        zone = getattr(getattr(dtype, "pyarrow_dtype", dtype), "tz", None)
        return None if zone is None else str(zone)

    def _arrow_table(self, column: int) -> Any:
        series = self._series(column)
        if series.dtype == object:  # pyarrow would guess, and round, unless they are like arrays
            types = {getattr(cell, "dtype", None) for cell in series.dropna()}
            if len(types) != 1 or str(types.pop()) in ("None", "object"):
                raise ValueError
        return conversion.library("pyarrow").table({"v": series})

    def to_pandas(self) -> Any:
        return self.native.copy()


def _is_arrows(series: Any) -> bool:
    return type(series.dtype).__name__ == "ArrowDtype"


def _are_readable(cells: Any) -> bool:
    numpy, kinds = conversion.library("numpy"), set(map(type, cells))
    if kinds == {numpy.ndarray}:
        return all(cell.ndim == 1 for cell in cells)
    if kinds == {str}:  # but not half of a surrogate pair
        return all(conversion.as_text(cell) == cell for cell in filterfalse(str.isascii, cells))
    families = (*_FAMILIES, (bool, numpy.bool_))
    return any(all(issubclass(kind, family) for kind in kinds) for family in families)
