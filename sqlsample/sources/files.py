"""Which files a source means, and what kind each is."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal
from urllib.parse import unquote

from sqlsample.core.errors import ArgumentError, Error, UnsupportedError
from sqlsample.db.connections import engine_of_file
from sqlsample.engines.quoting import literal

Kind = Literal["sqlite", "duckdb", "parquet", "text"]
STANDARD_INPUT = "-"

_TABULAR = re.compile(r"\.(parquet|csv|tsv|jsonl?|ndjson)(\.\w+)?$", re.I)
_NO_VALUE = ("", "NULL", "__HIVE_DEFAULT_PARTITION__")


def find(source: "str | os.PathLike[Any] | Sequence[object]") -> list[str]:
    """Each file once, however many patterns match it."""
    paths: dict[str, str] = {}
    for each in source if isinstance(source, list | tuple) else [source]:
        if not isinstance(each, str | os.PathLike):
            raise UnsupportedError(
                f"rows: a list must hold paths, got {type(each).__name__}; for a list of items "
                "use sqlsample.sample()"
            )
        for path in _matches(os.fsdecode(each)):
            paths.setdefault(os.path.realpath(path), path)
    if not paths:
        raise ArgumentError("rows: the list of files is empty")
    return list(paths.values())


def _matches(source: str) -> list[str]:
    if source != STANDARD_INPUT and not os.path.lexists(source):
        source = os.path.expanduser(source)
    if source != STANDARD_INPUT and os.path.isdir(source):
        return _in_folder(source)
    if os.path.lexists(source) or glob.escape(source) == source:
        return [source]
    if found := _in_order(filter(os.path.isfile, glob.glob(source, recursive=True))):
        return found
    raise ArgumentError(f"no file matches {source}")


def _in_folder(folder: str) -> list[str]:
    """At any depth, less what writers leave beside their data, such as _SUCCESS."""
    found = []
    for parent, folders, names in os.walk(folder):
        if "_delta_log" in folders or any(name.endswith(".metadata.json") for name in names):
            raise ArgumentError(
                f"{folder} is a Delta or Iceberg table, whose files include deleted rows; read it "
                "with DuckDB, and pass that relation to sqlsample.rows"
            )
        folders[:] = [name for name in folders if "=" in name or not name.startswith(("_", "."))]
        found += [os.path.join(parent, n) for n in names if not n.startswith(("_", "."))]
    found = [path for path in found if os.path.isfile(path) and os.path.getsize(path)]
    if not (found := list(filter(_TABULAR.search, found)) or found):
        raise ArgumentError(f"the folder {folder} has no files to read")
    return _in_order(found)


def _in_order(paths: Iterable[str]) -> list[str]:
    """The same on Windows, since a seeded sample depends on it."""
    return sorted(paths, key=lambda path: path.replace(os.sep, "/"))


def partitions(paths: list[str], stored: list[str]) -> dict[str, list[str | None]]:
    """For each name in folders such as year=2024, each file's value. A stored column wins."""
    taken = {name.strip().casefold() for name in stored}
    by_file = []
    for path in paths:
        parents = () if path == STANDARD_INPUT else Path(os.path.abspath(path)).parent.parts
        pairs = (part.split("=") for part in parents if part.count("=") == 1)
        by_file.append({unquote(name): unquote(value) for name, value in pairs if name})
    names = sorted({name for found in by_file for name in found if name.casefold() not in taken})
    return {
        name: [None if (v := found.get(name)) in _NO_VALUE else v for found in by_file]
        for name in names
    }


def by_file(values: Sequence[str | None]) -> str:
    """SQL for the value that goes with a row's file."""
    texts = ", ".join("NULL" if value is None else literal(value) for value in values)
    return f"([{texts}]::VARCHAR[])[file_index::BIGINT + 1]"


def kind_of(path: str) -> Kind:
    """By its content."""
    is_pipe = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    if path == STANDARD_INPUT or is_pipe:
        return "text"  # looking at it would use it up
    with open(path, "rb") as file:
        start = file.read(16)
    is_parquet = start.startswith((b"PAR1\x15", b"PAR1\x19"))
    return engine_of_file(start) or ("parquet" if is_parquet else "text")


def as_sql(paths: list[str]) -> str:
    """A list of exactly these local files, which DuckDB would otherwise take for patterns."""
    return "[" + ", ".join(literal(glob.escape(os.path.abspath(path))) for path in paths) + "]"


class Versions:
    """Of some files, as they are now. Sampling opens a file more than once, and has no lock."""

    _END = 4096

    def __init__(self, paths: list[str]) -> None:
        self._stats = {path: os.stat(path) for path in paths if os.path.isfile(path)}
        self._known_ends: dict[str, bytes] = {}

    def _ends(self, path: str) -> bytes:
        """Its first bytes and those before its first end, which an append leaves as they are."""
        size = self._stats[path].st_size
        with open(path, "rb") as file:
            start = file.read(min(size, self._END))
            file.seek(max(size - self._END, 0))
            return start + file.read(min(size, self._END))

    def _is_same(self, path: str) -> bool:
        before, now = self._stats[path], os.stat(path)
        if not os.path.samestat(before, now):
            return False
        if now.st_size > before.st_size and path in self._known_ends:
            return self._ends(path) == self._known_ends[path]
        return (now.st_size, now.st_mtime_ns) == (before.st_size, before.st_mtime_ns)

    @contextmanager
    def unchanged(self, *, may_grow: bool = False) -> Iterator[None]:
        """If one has changed by the end, that is the error, whatever else came of it."""
        self._known_ends = {path: self._ends(path) for path in self._stats if may_grow}
        try:
            yield
        except Exception:
            self._check()
            raise
        self._check()

    def _check(self) -> None:
        for path in self._stats:
            if not (os.path.isfile(path) and self._is_same(path)):
                raise Error(f"{path} changed while it was being read; try again, or sample a copy")
