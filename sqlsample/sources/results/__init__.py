"""The rows that were drawn, as users get them. The modules here are the ways to hold them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, SupportsIndex, overload

from sqlsample.sources.results import conversion, display
from sqlsample.sources.results.python_rows import ABSENT, Lines, PythonRows, RawJson
from sqlsample.sources.results.workspace_rows import WorkspaceRows

__all__ = ["ABSENT", "Lines", "PythonRows", "RawJson", "Rows", "StoredRows", "WorkspaceRows"]

#: Users' pickles name it so, and name `Lines`, `RawJson` and `Rows` in this module too.
Listed = PythonRows


class StoredRows(Protocol):
    columns: list[str]

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[tuple[Any, ...]]: ...
    def to_pandas(self) -> Any: ...
    def to_polars(self) -> Any: ...
    def to_arrow(self) -> Any: ...


class Rows:
    """A sample of whole rows, as `rows` returns it. It has a length, and iterates as tuples.

    An index gives a tuple, and a slice another `Rows`. A notebook shows it as a table. Where
    pyarrow is installed, DuckDB and Polars take it as it is. It no longer depends on its source,
    can be read any number of times, and can be pickled.

    Attributes:
        columns: The names of the columns.
        notes: What was guessed or left out in reading the source.

    Example:
        >>> import duckdb, sqlsample
        >>> drawn = sqlsample.rows(duckdb.sql("SELECT 7 AS id, 'Oslo' AS city"), 5)
        >>> drawn.columns, list(drawn), drawn.notes
        (['id', 'city'], [(7, 'Oslo')], [])
    """

    def __init__(self, table: StoredRows, notes: list[str]) -> None:
        self._table = table
        self.columns = list(table.columns)
        self.notes = list(notes)

    def __len__(self) -> int:
        return len(self._table)

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        return iter(self._table)

    @cached_property
    def _tuples(self) -> list[tuple[Any, ...]]:
        return list(self._table)

    @overload
    def __getitem__(self, at: SupportsIndex) -> tuple[Any, ...]: ...
    @overload
    def __getitem__(self, at: slice) -> "Rows": ...
    def __getitem__(self, at: SupportsIndex | slice) -> "tuple[Any, ...] | Rows":
        if isinstance(at, slice):
            return Rows(_Slice(self, range(len(self))[at]), self.notes)
        if not isinstance(at, SupportsIndex):
            raise TypeError(
                f"a Rows takes a number or a slice, got {at!r}; for more, use .to_pandas()"
            )
        return self._tuples[at]

    def to_pandas(self) -> Any:
        """Convert the rows for pandas.

        Returns:
            A pandas DataFrame. That of a pandas source has its index, dtypes and class.

        Raises:
            Error: pandas is not installed.

        Example:
            >>> import duckdb, sqlsample
            >>> drawn = sqlsample.rows(duckdb.sql("SELECT 7 AS id, 'Oslo' AS city"), 5)
            >>> drawn.to_pandas().to_dict("list")
            {'id': [7], 'city': ['Oslo']}
        """
        return self._table.to_pandas()

    def to_polars(self) -> Any:
        """Convert the rows for Polars.

        Returns:
            A Polars DataFrame. That of a Polars source has its schema.

        Raises:
            Error: Polars is not installed.

        Example:
            >>> import duckdb, sqlsample
            >>> drawn = sqlsample.rows(duckdb.sql("SELECT 7 AS id, 'Oslo' AS city"), 5)
            >>> drawn.to_polars().to_dict(as_series=False)
            {'id': [7], 'city': ['Oslo']}
        """
        return self._table.to_polars()

    def to_arrow(self) -> Any:
        """Convert the rows for pyarrow.

        Returns:
            An Arrow Table. That of an Arrow or Parquet source has its schema and metadata.

        Raises:
            Error: pyarrow is not installed.

        Example:
            >>> import duckdb, sqlsample
            >>> drawn = sqlsample.rows(duckdb.sql("SELECT 7 AS id, 'Oslo' AS city"), 5)
            >>> drawn.to_arrow().to_pydict()
            {'id': [7], 'city': ['Oslo']}
        """
        return self._table.to_arrow()

    @property
    def __arrow_c_stream__(self) -> Callable[..., object]:
        """Without pyarrow it is absent, so that other libraries iterate instead."""
        if not conversion.is_installed("pyarrow"):
            raise AttributeError("__arrow_c_stream__ needs pyarrow")

        def stream(requested_schema: object = None) -> object:
            table = conversion.without_pandas_types(self.to_arrow())
            return table.__arrow_c_stream__(requested_schema)

        return stream

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_tuples"}

    def __repr__(self) -> str:
        return display.as_text(self.columns, self, len(self))

    def _repr_html_(self) -> str:
        return display.as_html(self.columns, self, len(self), self.notes)


@dataclass
class _Slice:
    """Each conversion slices that of the whole, and so has its types."""

    whole: Rows
    positions: range

    def __post_init__(self) -> None:
        self.columns = self.whole.columns

    def __len__(self) -> int:
        return len(self.positions)

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        return (self.whole[position] for position in self.positions)

    def to_pandas(self) -> Any:
        return self.whole.to_pandas().take(self.positions)

    def to_polars(self) -> Any:
        frame = self.whole.to_polars()
        return frame[list(self.positions)] if self.positions else frame.clear()

    def to_arrow(self) -> Any:
        from sqlsample.sources.frames.arrow import take_rows

        return take_rows(self.whole.to_arrow(), self.positions)
