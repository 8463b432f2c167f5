"""Rows on their way out. Whoever knows their types turns them into text, JSON or Parquet."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol

import duckdb

from sqlsample.cli.databases import ctrl_c
from sqlsample.core.errors import ArgumentError
from sqlsample.db.errors import DatabaseError
from sqlsample.engines.quoting import quote, unique
from sqlsample.engines.sqlite.values import encode
from sqlsample.sources import workspace
from sqlsample.sources.frames.arrow import ArrowFrame
from sqlsample.sources.parquet import writing
from sqlsample.sources.parquet.schema import ParquetRows
from sqlsample.sources.results import ABSENT, PythonRows, RawJson, StoredRows, WorkspaceRows
from sqlsample.sources.results.conversion import as_texts

Row = Sequence[str | None]


class Result(Protocol):
    """Can be read once. A cell is None for NULL."""

    columns: list[str]

    def as_text(self) -> Iterator[Row]: ...
    def as_json(self) -> Iterator[Row]: ...
    def write_parquet(self, path: str) -> None: ...


def _finite(text: str | None) -> str | None:
    """DuckDB writes NaN and Infinity, which are not JSON."""
    if text is None or not ("NaN" in text or "Infinity" in text):
        return text
    return re.sub(r'("(?:[^"\\]|\\.)*+")|NaN|-?Infinity', lambda found: found[1] or "null", text)


class DuckDBResult:
    def __init__(
        self,
        con: duckdb.DuckDBPyConnection,
        relation: duckdb.DuckDBPyRelation,
        columns: list[str] | None = None,
    ) -> None:
        self._con, self._relation = con, relation
        self.columns = columns or relation.columns

    def _fetch(self, form: str) -> Iterator[Row]:
        cells = ", ".join(form.format(f"#{i + 1}") for i in range(len(self.columns)))
        self._con.register("sqlsample_result", self._relation)
        try:
            self._con.execute(f"SELECT {cells} FROM sqlsample_result")
            while rows := self._con.fetchmany(2048):
                yield from rows
        except duckdb.InterruptException as error:
            if ctrl_c.is_set():
                raise
            # In a stream, DuckDB 1.5 may take another thread's failure for an interrupt.
            # A query that is not streamed raises the failure itself.
            self._con.execute(f"SELECT max(hash({cells})) FROM sqlsample_result").fetchall()
            raise DatabaseError("the query failed, and DuckDB did not say why") from error

    def as_text(self) -> Iterator[Row]:
        return self._fetch("{}::VARCHAR")

    def as_json(self) -> Iterator[Row]:
        return ([_finite(cell) for cell in row] for row in self._fetch("to_json({})::VARCHAR"))

    def write_parquet(self, path: str) -> None:
        named = (f"#{i + 1} AS {quote(name)}" for i, name in enumerate(unique(self.columns)))
        self._relation.project(", ".join(named)).write_parquet(path)


class ParquetResult(DuckDBResult):
    """Rows of Parquet files, which are written with those files' schema and metadata."""

    def __init__(self, rows: ParquetRows | ArrowFrame) -> None:
        self._rows = rows
        if isinstance(rows, ParquetRows):
            super().__init__(rows.con, rows.relation(), rows.columns)
        else:
            con = workspace.connect()
            super().__init__(con, con.from_arrow(writing.for_printing(rows.native)), rows.columns)

    def write_parquet(self, path: str) -> None:
        writing.write(self._rows, path)


def _text(value: Any) -> str | None:
    if value is None or value is ABSENT:
        return None
    if isinstance(value, bool):
        return json.dumps(value)
    return value.hex() if isinstance(value, bytes) else str(value)


def _json(value: Any) -> str | None:
    if value is None or isinstance(value, RawJson):
        return value
    if isinstance(value, bool):
        return json.dumps(value)
    return encode(_text(value) if isinstance(value, bytes | date) else value)


def _parquet_type(values: Iterable[Any]) -> str:
    """The narrowest type that loses nothing, since a SQLite column may mix them."""
    present = [value for value in values if value is not None]
    kinds = set(map(type, present))
    if kinds == {int}:
        return "{}::BIGINT" if max(present) < 2**63 else "{}::UBIGINT"
    if kinds == {datetime}:
        return "{}::TIMESTAMPTZ" if present[0].tzinfo else "{}::TIMESTAMP"
    if kinds in ({bool}, {date}):
        return "{}::BOOLEAN" if kinds == {bool} else "{}::DATE"
    if present and kinds <= {int, float} and all(float(value) == value for value in present):
        return "{}::DOUBLE"
    return "unhex({})" if kinds == {bytes} else "{}"


class PythonResult:
    """Cells as SQLite or a JSON Lines file gives them."""

    def __init__(self, columns: list[str], rows: Iterable[Sequence[Any]]) -> None:
        self.columns, self._rows = columns, rows

    def as_text(self) -> Iterator[Row]:
        return ([_text(value) for value in row] for row in self._rows)

    def as_json(self) -> Iterator[Row]:
        return ([_json(value) for value in row] for row in self._rows)

    def write_parquet(self, path: str) -> None:
        if not self.columns:
            raise ArgumentError("the source has no rows, and so no columns for a Parquet file")
        self._rows = rows = list(self._rows)
        cells = ", ".join(
            _parquet_type(row[i] for row in rows).format(f"(json->>{i})")
            for i in range(len(self.columns))
        )
        with TemporaryDirectory(prefix="sqlsample-") as folder, duckdb.connect() as con:
            lines = Path(folder, "rows.jsonl")
            lines.write_text("".join(json.dumps(as_texts(row)) + "\n" for row in self.as_text()))
            relation = con.sql(f"SELECT {cells} FROM read_ndjson_objects(?)", params=[str(lines)])
            DuckDBResult(con, relation, self.columns).write_parquet(path)


def of_table(table: StoredRows) -> Result:
    if isinstance(table, ParquetRows | ArrowFrame):
        return ParquetResult(table)
    if isinstance(table, WorkspaceRows):
        return DuckDBResult(table.con, table.relation(), table.columns)
    assert isinstance(table, PythonRows)
    return PythonResult(table.columns, table.cells)
