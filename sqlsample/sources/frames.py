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
from sqlsample.sources.execution import Source
from sqlsample.sources.options import Job
from sqlsample.sources.results import Stored


def is_frame(source: object) -> bool:
    libraries = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if libraries & {"pandas", "polars"}:
        return any(kind.__name__ in ("DataFrame", "LazyFrame") for kind in type(source).__mro__)
    return "pyarrow" in libraries or hasattr(source, "__arrow_c_stream__")


def draw(frame: Any, job: Job) -> Stored:
    if isinstance(frame, DuckDBPyRelation):
        job.require_key("a relation")
        return _draw_from_relation(frame, job)
    is_in_memory = hasattr(frame, "shape")
    if not is_in_memory:
        job.require_key("a lazy frame or a stream")
    con = workspace.connect()
    con.register("frame", frame)
    try:
        source = Source("frame", [row[0] for row in con.execute("DESCRIBE frame").fetchall()])
        return _draw(con, source, job, can_be_read_again=is_in_memory)
    finally:
        con.unregister("frame")


def _draw_from_relation(relation: DuckDBPyRelation, job: Job) -> Stored:
    """It is run once, on its own connection."""
    con, names = workspace.connect(), unique(relation.columns)
    with workspace.brought(relation, con) as stream:
        source = Source(f"{stream} AS relation({', '.join(map(quote, names))})", names)
        return _draw(con, source, job, can_be_read_again=False)


def _draw(con: DuckDBPyConnection, source: Source, job: Job, *, can_be_read_again: bool) -> Stored:
    source = source.numbered(job)
    if can_be_read_again or not source.picking(job).reads_twice:
        return execution.store(con, source, job, execution.select(source, job))
    with _spooled(con, source) as copy:
        return execution.store(con, copy, job, execution.select(copy, job))


@contextmanager
def _spooled(con: DuckDBPyConnection, source: Source) -> Iterator[Source]:
    alias = f"sqlsample_{secrets.token_hex(8)}"
    with TemporaryDirectory(prefix="sqlsample-") as folder:
        con.execute(f"ATTACH {literal(f'{folder}/spool')} AS {alias} (STORAGE_VERSION 'latest')")
        try:
            con.execute(f"CREATE TABLE {alias}.spool AS FROM {source.sql}")
            yield replace(source, sql=f"{alias}.spool")
        finally:
            con.execute(f"DETACH {alias}")
