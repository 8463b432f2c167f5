"""Recognises the files of a Delta, Iceberg or Hudi table, which include its deleted rows."""

import glob
import os
from pathlib import Path

from sqlsample.core.errors import ArgumentError

#: What each keeps in the table's own folder.
_MARKS = {
    "a Delta": "_delta_log",
    "an Iceberg": os.path.join("metadata", "*.metadata.json*"),
    "a Hudi": ".hoodie",
}


def check(paths: list[str], by_name: set[str]) -> list[str]:
    """Files that were named one by one may be the live ones, so those get a note, not an error."""
    formats: dict[Path, str | None] = {}
    notes = {}
    for path in paths:
        if not path.lower().endswith(".parquet"):
            continue
        for folder in {*Path(os.path.abspath(path)).parents, *Path(path).resolve().parents}:
            if folder not in formats:
                formats[folder] = _format_of(folder)
            if not formats[folder]:
                continue
            fact = f"{folder} is {formats[folder]} table, whose files include deleted rows"
            if path not in by_name:
                raise ArgumentError(
                    f"{fact}; read it with DuckDB or Polars and pass that relation or lazy frame "
                    "to sqlsample.rows, or name its live files one by one"
                )
            notes[folder] = f"{fact}; sampled those that were named as plain Parquet"
    return list(notes.values())


def _format_of(folder: Path) -> str | None:
    return next((name for name, mark in _MARKS.items() if glob.glob(mark, root_dir=folder)), None)
