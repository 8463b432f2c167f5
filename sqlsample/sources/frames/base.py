"""What is needed of a frame, whichever library's it is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from duckdb import DuckDBPyConnection

from sqlsample.sources.results import conversion


class Frame(ABC):
    """It is a source of rows, and what `take` gives is their sample. A column is its position."""

    def __init__(self, native: Any, columns: list[str]) -> None:
        self.native, self.columns = native, columns

    @property
    def names(self) -> list[str]:
        """What an option can name: the columns, and then any levels of an index."""
        return self.columns

    def __len__(self) -> int:
        return len(self.native)

    @abstractmethod
    def take(self, positions: Sequence[int], columns: list[int] | None) -> "Frame":
        """Those rows, and those columns or else all, by the library's own means."""

    @abstractmethod
    def values(self, column: int) -> list[Any]:
        """As Python objects, with None for a missing one."""

    @abstractmethod
    def for_duckdb(self, column: int) -> Any:
        """The column in a type that DuckDB reads: its own where it can be, and otherwise text."""

    def as_key(self, column: int) -> Any:
        return self.for_duckdb(column)

    @abstractmethod
    def has_ordered_labels(self, column: int) -> bool:
        """Whether its cells are text with an order of their own, as low, mid and high are."""

    @abstractmethod
    def as_groups(self, column: int) -> Any:
        """A column for DuckDB whose cells are equal where those of this one are, and sort alike."""

    @abstractmethod
    def register(self, con: DuckDBPyConnection, name: str, columns: dict[str, Any]) -> None:
        """Makes such columns a table, which can be scanned any number of times."""

    @abstractmethod
    def time_zone(self, column: int) -> str | None: ...

    @abstractmethod
    def _arrow_table(self, column: int) -> Any:
        """That one column, as the library itself converts it. It may raise."""

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        columns = list(map(self.values, range(len(self.columns))))
        return zip(*columns, strict=True) if columns else iter([()] * len(self))

    def _converted(
        self, from_arrow: Callable[[Any], Any], from_values: Callable[[list[Any]], Any]
    ) -> list[Any]:
        """Each column for another library: through Arrow, or failing that as Python values."""

        def convert(column: int) -> Any:
            with suppress(Exception):  # pyarrow is missing, or has no type for it
                return from_arrow(self._arrow_table(column))
            return from_values(self.values(column))

        return list(map(convert, range(len(self.columns))))

    def to_arrow(self) -> Any:
        columns = self._converted(lambda table: table.column(0), conversion.arrow_column)
        return conversion.arrow_table(self.columns, columns)

    def to_pandas(self) -> Any:
        columns = self._converted(_arrow_to_pandas, conversion.pandas_column)
        return conversion.pandas_frame(self.columns, columns)

    def to_polars(self) -> Any:
        columns = self._converted(_arrow_to_polars, conversion.polars_column)
        return conversion.polars_frame(self.columns, columns)


def would_round_in_pandas(column: Any) -> bool:
    """Of an Arrow column. pyarrow turns integers that stand beside a null into floats."""
    type_ = column.type
    is_nested = bool(getattr(type_, "storage_type", type_).num_fields)
    return (
        "int64" in str(type_) if is_nested else bool(column.null_count and "int" in str(type_)[:4])
    )


def _arrow_to_pandas(table: Any) -> Any:
    if would_round_in_pandas(table.column(0)):
        raise ValueError
    return table.column(0).to_pandas(date_as_object=False)


def _arrow_to_polars(table: Any) -> Any:
    # Polars panics at some of Arrow's types, which no exception handler can keep quiet.
    if any(word in str(table.schema.types[0]) for word in _NOT_IN_POLARS):
        raise ValueError
    return conversion.library("polars").from_arrow(table).to_series()


_NOT_IN_POLARS = ("union", "interval", "decimal256", "run_end", "list_view", "pandas.")


def group_numbers(values: list[Any]) -> list[int]:
    """For cells of any kind. They follow the cells' order where there is one, with None last."""
    keys = list(map(_hashable, values))
    distinct: list[Any] = [key for key in dict.fromkeys(keys) if key is not None]
    with suppress(TypeError):
        distinct = sorted(distinct)
    numbers = {key: number for number, key in enumerate([*distinct, None])}
    return [numbers[key] for key in keys]


def _hashable(value: Any) -> Hashable:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return tuple(map(_hashable, value))
    if isinstance(value, dict):
        return tuple((str(key), _hashable(item)) for key, item in sorted(value.items(), key=str))
    if isinstance(value, set):
        return frozenset(value)
    if isinstance(value, float) and math.isnan(value):
        return math.nan  # one object, which equals itself as a key
    return value if isinstance(value, Hashable) else repr(value)
