"""The rows that were drawn, as users get them. The modules here are the ways to hold them."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, Protocol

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

    It no longer depends on its source, can be read any number of times, and can be pickled.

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

    def __repr__(self) -> str:
        def shown(value: object) -> str:
            text = "NULL" if value is None else str(value)
            text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:41])
            return text if len(text) <= 40 else text[:37] + "..."

        lines = [list(map(shown, row)) for row in (self.columns, *islice(self, 20))]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        text = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        if len(self) > 20:
            text.append(f"... and {len(self) - 20:,} more")
        return "\n".join(text)
