"""Writes a sample of Parquet files as Parquet, with their schema and metadata."""

from pathlib import Path
from typing import Any

from sqlsample.engines.quoting import literal
from sqlsample.sources import files, workspace
from sqlsample.sources.frames.arrow import ArrowFrame, readable_column
from sqlsample.sources.parquet.schema import ParquetRows
from sqlsample.sources.parquet.through_pyarrow import ONLY_FOR_DUCKDB
from sqlsample.sources.results import conversion


def write(rows: ParquetRows | ArrowFrame, path: str) -> None:
    if isinstance(rows, ParquetRows):
        types = " ".join(map(str, rows.relation().types))
        needs_duckdb = ONLY_FOR_DUCKDB.search(types) or "GEOMETRY" in types
        if needs_duckdb or not conversion.is_installed("pyarrow.parquet"):
            _write_with_duckdb(rows, path)
            return
    with open(path, "wb") as file:
        conversion.library("pyarrow.parquet").write_table(rows.to_arrow(), file)


def _write_with_duckdb(rows: ParquetRows, path: str) -> None:
    """It keeps the metadata, and the values, but may widen a type."""
    with workspace.scratch_folder() as folder:
        (footer := Path(folder, "footer")).write_bytes(rows.footer)
        listing = f"SELECT key, value FROM parquet_kv_metadata({files.as_sql([str(footer)])})"
        metadata = {key.decode(): value for key, value in rows.con.execute(listing).fetchall()}
    if "GEOMETRY" in " ".join(map(str, rows.relation().types)):
        metadata.pop("geo", None)  # DuckDB writes its own
    if rows.columns != rows.as_in_the_footer:
        metadata.pop("ARROW:schema", None)
    pairs = ", ".join(f"{literal(k)}: unhex('{value.hex()}')" for k, value in metadata.items())
    settings = f"FORMAT parquet, KV_METADATA {{{pairs}}}" if pairs else "FORMAT parquet"
    rows.con.execute(f"COPY ({rows.relation().sql_query()}) TO {literal(path)} ({settings})")


def for_printing(table: Any) -> Any:
    """For DuckDB to turn into text, with text already for what it would round."""

    def printable(column: Any) -> Any:
        type_ = column.type
        if str(type_).startswith("decimal256"):
            return conversion.arrow_column(conversion.as_texts(column.to_pylist()))
        is_in_nanoseconds = getattr(type_, "unit", None) == "ns"
        if is_in_nanoseconds and any(n and n % 1000 for n in column.cast("int64").to_pylist()):
            return column.cast("string")
        return readable_column(column)

    return conversion.arrow_table(table.column_names, list(map(printable, table.columns)))
