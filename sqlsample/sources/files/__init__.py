"""Which files a source means, and what kind each is."""

import glob
import os
import re
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from sqlsample.core.errors import ArgumentError, UnsupportedError
from sqlsample.db.connections import engine_of_file
from sqlsample.engines.quoting import literal
from sqlsample.sources.files import folders, table_formats

Kind = Literal["sqlite", "duckdb", "parquet", "text"]
STANDARD_INPUT = "-"


class Listing(NamedTuple):
    #: Each file once, however many patterns match it.
    paths: list[str]
    #: The deepest folder that was typed in full for all of them.
    base: str
    notes: list[str]


def find(source: "str | os.PathLike[Any] | Sequence[object]") -> Listing:
    paths: dict[str, str] = {}
    bases, left_out, by_name = [], [], set()
    for each in source if isinstance(source, list | tuple) else [source]:
        if not isinstance(each, str | os.PathLike):
            raise UnsupportedError(
                f"rows: a list must hold paths, got {type(each).__name__}; for a list of items "
                "use sqlsample.sample()"
            )
        base, found, others = _expand(typed := _as_a_path(os.fsdecode(each)))
        bases.append(os.path.abspath(base))
        left_out += others
        by_name |= {typed} & set(found)
        for path in found:
            paths.setdefault(os.path.realpath(path), path)
    if not paths:
        raise ArgumentError("rows: the list of files is empty")
    notes = table_formats.check(list(paths.values()), by_name)
    if left_out := [path for path in left_out if os.path.realpath(path) not in paths]:
        notes.append(folders.describe_left_out(left_out))
    return Listing(list(paths.values()), _common_folder(bases), notes)


def _common_folder(folders: list[str]) -> str:
    try:
        return os.path.commonpath(folders)
    except ValueError:  # they are on several drives
        return ""


def _as_a_path(typed: str) -> str:
    if typed == STANDARD_INPUT or os.path.lexists(typed):
        return typed
    if re.match(r"[a-z][a-z0-9+]+://", typed, re.I):
        without_secrets = re.sub(r"(?<=//)[^/]*@|\?.*", "", typed)
        raise ArgumentError(
            f"{without_secrets} is a URL, and only local files are read; download it, pipe it "
            "in, or open it yourself and pass that relation or connection to sqlsample.rows"
        )
    return os.path.expanduser(typed)


def _expand(typed: str) -> tuple[str, list[str], list[str]]:
    """The folder that was typed, the data files that it means, and what it leaves out."""
    if typed != STANDARD_INPUT and os.path.isdir(typed):
        return typed, *folders.in_folder(typed)
    if os.path.lexists(typed) or glob.escape(typed) == typed:
        return os.path.dirname(typed), [typed], []
    base = os.path.dirname(re.split(r"[*?[]", typed)[0])
    return base, *folders.in_glob(typed, base)


def kind_of(path: str) -> Kind:
    """By its content."""
    is_pipe = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    if path == STANDARD_INPUT or is_pipe:
        return "text"  # looking at it would use it up
    with open(path, "rb") as file:
        start = file.read(16)
    is_damaged = start.startswith(b"PAR1") and path.lower().endswith(".parquet")
    is_parquet = start.startswith(folders.PARQUET_STARTS) or is_damaged
    return engine_of_file(start) or ("parquet" if is_parquet else "text")


def as_sql(paths: list[str]) -> str:
    """A list of exactly these local files, which DuckDB would otherwise take for patterns."""
    return "[" + ", ".join(literal(glob.escape(os.path.abspath(path))) for path in paths) + "]"
