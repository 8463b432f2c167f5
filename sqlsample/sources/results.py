"""The rows that were drawn, as they are held and as users get them."""

import json
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from itertools import islice
from typing import Any

from duckdb import DuckDBPyConnection, DuckDBPyRelation

from sqlsample.core.errors import Error
from sqlsample.engines.quoting import quote, unique


class RawJson(str):
    """A JSON value other than a string, spelled as it was in its file."""


#: For a key that a line does not have.
ABSENT = RawJson()


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise Error(f"rows: this needs {name}; run pip install {name}") from error


@dataclass
class PythonRows:
    """Cells as SQLite or a JSON file gives them. A column may mix types."""

    columns: list[str]
    cells: list[Sequence[Any]]

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        for row in self.cells:
            if RawJson in map(type, row):
                row = [json.loads(v or "null") if type(v) is RawJson else v for v in row]
            yield tuple(row)

    def _by_column(self) -> dict[str, list[Any]]:
        """With text for a column whose values fit no one type."""
        rows, columns = list(self), {}
        for i, name in enumerate(unique(self.columns)):
            values = [row[i] for row in rows]
            kinds = {type(value) for value in values if value is not None}
            if kinds == {int, float} and all(v is None or float(v) == v for v in values):
                values = [None if value is None else float(value) for value in values]
            elif len(kinds) > 1:
                values = [None if row[i] is None else str(row[i]) for row in rows]
            columns[name] = values
        return columns

    def to_pandas(self) -> Any:
        return _library("pandas").DataFrame(list(self), columns=self.columns)

    def to_polars(self) -> Any:
        return _library("polars").DataFrame(self._by_column(), strict=False)

    def to_arrow(self) -> Any:
        return _library("pyarrow").table(self._by_column())


class Lines(PythonRows):
    """Plain lines, as the bytes that they were, less their newlines."""

    COLUMN = "line"

    def __init__(self, lines: list[bytes]) -> None:
        texts = (line.removesuffix(b"\r").decode(errors="backslashreplace") for line in lines)
        super().__init__([self.COLUMN], [(text,) for text in texts])
        self.lines = lines


class WorkspaceRows:
    """Cells in a temporary table of the workspace, with DuckDB's own types."""

    TABLE = "sqlsample_drawn"
    _BATCH = 50_000

    def __init__(self, con: DuckDBPyConnection, columns: list[str], length: int) -> None:
        self.con, self.columns, self._length = con, columns, length
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return self._length

    def named(self, columns: list[str]) -> "WorkspaceRows":
        return WorkspaceRows(self.con, columns, self._length)

    def _select(self, start: int, stop: int) -> str:
        named = ", ".join(f"c{i} AS {quote(name)}" for i, name in enumerate(unique(self.columns)))
        return f"SELECT {named} FROM {self.TABLE} WHERE rowid >= {start} AND rowid < {stop}"

    def relation(self) -> DuckDBPyRelation:
        return self.con.sql(self._select(0, self._length))

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        for start in range(0, self._length, self._BATCH):
            with self._lock:
                stop = min(start + self._BATCH, self._length)
                rows = self.con.execute(self._select(start, stop)).fetchall()
            yield from rows

    def to_pandas(self) -> Any:
        _library("pandas")
        with self._lock:
            return self.relation().df()

    def to_polars(self) -> Any:
        with self._lock:
            return _library("polars").DataFrame(self.relation())

    def to_arrow(self) -> Any:
        with self._lock:
            return _library("pyarrow").table(self.relation())


StoredRows = PythonRows | WorkspaceRows


class Rows:
    """A sample of whole rows, as `rows` returns it. It has a length, and iterates as tuples.

    It no longer depends on its source, and can be read any number of times.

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
            A pandas DataFrame.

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
            A Polars DataFrame.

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
            An Arrow Table.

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
