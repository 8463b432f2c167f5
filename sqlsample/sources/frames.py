"""Rows of a pandas, Polars or Arrow frame, or of a DuckDB relation."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from tempfile import TemporaryDirectory
from typing import Any

from duckdb import DuckDBPyConnection, DuckDBPyRelation

from sqlsample.engines.quoting import literal, quote, unique
from sqlsample.sources import execution, workspace
from sqlsample.sources.execution import DuckDBSource
from sqlsample.sources.options import Options
from sqlsample.sources.results import WorkspaceRows


def is_frame(source: object) -> bool:
    libraries = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if libraries & {"pandas", "polars"}:
        return any(kind.__name__ in ("DataFrame", "LazyFrame") for kind in type(source).__mro__)
    return "pyarrow" in libraries or hasattr(source, "__arrow_c_stream__")


def sample_frame(frame: Any, options: Options) -> WorkspaceRows:
    if isinstance(frame, DuckDBPyRelation):
        options.require_key("a relation")
        return _sample_relation(frame, options)
    is_in_memory = hasattr(frame, "shape")
    if not is_in_memory:
        options.require_key("a lazy frame or a stream")
    con = workspace.connect()
    con.register("frame", frame)
    try:
        source = DuckDBSource("frame", [row[0] for row in con.execute("DESCRIBE frame").fetchall()])
        return _sample_source(con, source, options, can_be_read_again=is_in_memory)
    finally:
        con.unregister("frame")


def _sample_relation(relation: DuckDBPyRelation, options: Options) -> WorkspaceRows:
    """It is run once, on its own connection."""
    con, names = workspace.connect(), unique(relation.columns)
    with workspace.stream_into(relation, con) as stream:
        source = DuckDBSource(f"{stream} AS relation({', '.join(map(quote, names))})", names)
        return _sample_source(con, source, options, can_be_read_again=False)


def _sample_source(
    con: DuckDBPyConnection, source: DuckDBSource, options: Options, *, can_be_read_again: bool
) -> WorkspaceRows:
    source = source.numbered(options)
    if can_be_read_again or not source.sampling(options).reads_twice:
        return execution.store(con, source, options, execution.select(source, options))
    with _spooled(con, source) as copy:
        return execution.store(con, copy, options, execution.select(copy, options))


@contextmanager
def _spooled(con: DuckDBPyConnection, source: DuckDBSource) -> Iterator[DuckDBSource]:
    alias = f"sqlsample_{secrets.token_hex(8)}"
    with TemporaryDirectory(prefix="sqlsample-") as folder:
        con.execute(f"ATTACH {literal(f'{folder}/spool')} AS {alias} (STORAGE_VERSION 'latest')")
        try:
            con.execute(f"CREATE TABLE {alias}.spool AS FROM {source.sql}")
            yield replace(source, sql=f"{alias}.spool")
        finally:
            con.execute(f"DETACH {alias}")
