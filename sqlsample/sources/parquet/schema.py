"""Gives rows that DuckDB fetched from Parquet their file's own types and metadata back."""

import json
import os
from contextlib import suppress
from typing import Any
from uuid import UUID

from sqlsample.core.errors import ArgumentError
from sqlsample.sources.frames.arrow import ArrowFrame
from sqlsample.sources.results import WorkspaceRows, conversion

_MAGIC = b"PAR1"


def read_footer(path: str) -> bytes:
    """As a Parquet file of its own, which has the schema and the metadata, and no data."""
    with open(path, "rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - 8, 0))
        length = int.from_bytes(file.read(4), "little") + 8
        if file.read() != _MAGIC or length + len(_MAGIC) > size:
            raise ArgumentError(f"{path} is a Parquet file that was cut short; copy it again")
        file.seek(-length, os.SEEK_END)
        return _MAGIC + file.read()


def arrow_schema(source: bytes | str) -> Any:
    """Of a footer or a file."""
    pyarrow = conversion.library("pyarrow")
    opened = pyarrow.BufferReader(source) if isinstance(source, bytes) else pyarrow.OSFile(source)
    with opened:
        file = conversion.library("pyarrow.parquet").ParquetFile(opened)
        # Once there is an Arrow schema, it hides any other keys that the file has.
        metadata = (file.metadata.metadata or {}) | (file.schema_arrow.metadata or {})
        metadata.pop(b"ARROW:schema", None)
        return file.schema_arrow.with_metadata(metadata) if metadata else file.schema_arrow


def with_fitting_metadata(table: Any) -> Any:
    """Less what pandas and GeoParquet say of rows and columns that a sample does not have."""
    metadata, names = dict(table.schema.metadata or {}), table.column_names
    with suppress(KeyError, TypeError, ValueError):
        described = json.loads(metadata[b"pandas"])
        index = [
            level | {"stop": level["start"] + level["step"] * len(table)}
            if isinstance(level, dict)
            else level
            for level in described["index_columns"]
            if isinstance(level, dict) or level in names
        ]
        if index != described["index_columns"]:
            metadata[b"pandas"] = json.dumps(described | {"index_columns": index}).encode()
    with suppress(AttributeError, KeyError, TypeError, ValueError):
        described = json.loads(metadata[b"geo"])
        kept = {name: each for name, each in described["columns"].items() if name in names}
        if not kept:
            del metadata[b"geo"]
        elif kept != described["columns"]:
            primary = described["primary_column"]
            primary = primary if primary in kept else next(iter(kept))
            changed = {"columns": kept, "primary_column": primary}
            metadata[b"geo"] = json.dumps(described | changed).encode()
    return table.replace_schema_metadata(metadata or None)


def _cast(column: Any, type_: Any) -> Any:
    if getattr(type_, "extension_name", None) == "arrow.uuid":  # DuckDB gives its text
        cells = [text and UUID(text).bytes for text in column.to_pylist()]
        return conversion.library("pyarrow").array(cells, type_)
    return (
        column.cast(type_) if type_ != "null" else conversion.library("pyarrow").nulls(len(column))
    )


class ParquetRows(WorkspaceRows):
    """pyarrow is imported, and the footer is parsed, only when a frame is asked for."""

    def __init__(self, drawn: WorkspaceRows, footer: bytes, as_in_the_footer: list[str]) -> None:
        super().__init__(drawn.con, drawn.columns, len(drawn))
        self.footer, self.as_in_the_footer = footer, as_in_the_footer

    def to_arrow(self) -> Any:
        pyarrow, table = conversion.library("pyarrow"), super().to_arrow()
        try:
            schema = arrow_schema(self.footer)
        except (pyarrow.ArrowException, OSError):  # it has a type that only DuckDB knows
            return table
        stored = {field.name: field for field in schema if field.name in self.as_in_the_footer}
        for i, name in enumerate(table.column_names):
            with suppress(KeyError, pyarrow.ArrowException):
                cells = _cast(table.column(i), stored[name].type)
                is_nullable = stored[name].nullable or cells.null_count > 0
                table = table.set_column(i, stored[name].with_nullable(is_nullable), cells)
        return with_fitting_metadata(table.replace_schema_metadata(schema.metadata))

    def to_pandas(self) -> Any:
        if b'"pandas_version"' in self.footer and conversion.is_installed("pyarrow"):
            return ArrowFrame(self.to_arrow()).to_pandas()
        return super().to_pandas()

    def to_polars(self) -> Any:
        if b"ARROW:schema" in self.footer and conversion.is_installed("pyarrow"):
            return ArrowFrame(self.to_arrow()).to_polars()
        return super().to_polars()
