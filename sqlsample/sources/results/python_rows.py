"""Rows that are held as Python values."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sqlsample.sources.results import conversion


class RawJson(str):
    """A JSON value other than a string, spelled as it was in its file."""


#: For a key that a line does not have.
ABSENT = RawJson()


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

    def _by_column(self) -> list[list[Any]]:
        rows = list(self)
        return [[row[i] for row in rows] for i in range(len(self.columns))]

    def to_pandas(self) -> Any:
        columns = list(map(conversion.pandas_column, self._by_column()))
        return conversion.pandas_frame(self.columns, columns)

    def to_polars(self) -> Any:
        columns = list(map(conversion.polars_column, self._by_column()))
        return conversion.polars_frame(self.columns, columns)

    def to_arrow(self) -> Any:
        columns = list(map(conversion.arrow_column, self._by_column()))
        return conversion.arrow_table(self.columns, columns)


class Lines(PythonRows):
    """Plain lines, as the bytes that they were, less their newlines."""

    COLUMN = "line"

    def __init__(self, lines: list[bytes]) -> None:
        texts = (line.removesuffix(b"\r").decode(errors="backslashreplace") for line in lines)
        super().__init__([self.COLUMN], [(text,) for text in texts])
        self.lines = lines
