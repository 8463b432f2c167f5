"""Rows of what comes in no fixed order: a DuckDB relation, a Polars LazyFrame, an Arrow stream."""

import os
from dataclasses import replace
from typing import Any

from duckdb import DuckDBPyConnection, DuckDBPyRelation

from sqlsample.db.errors import suggesting
from sqlsample.engines.duckdb import macros
from sqlsample.engines.quoting import quote, unique
from sqlsample.sources import execution, frames, workspace
from sqlsample.sources.execution import DuckDBSource
from sqlsample.sources.frames import arrow, polars
from sqlsample.sources.options import Options
from sqlsample.sources.results import StoredRows, WorkspaceRows, conversion


def is_stream(source: object) -> bool:
    classes = frames.classes_of(source)
    libraries = {library for library, _ in classes}
    if libraries & {"pandas", "polars"}:
        return ("polars", "LazyFrame") in classes
    if "pyarrow" in libraries:
        return any(name in ("Dataset", "Scanner", "RecordBatchReader") for _, name in classes)
    return hasattr(source, "__arrow_c_stream__")


def sample_stream(stream: Any, options: Options) -> StoredRows:
    if isinstance(stream, DuckDBPyRelation):
        options.require_key("a relation")
        return _sample_relation(stream, options)
    options.require_key("a lazy frame or a stream")
    if ("polars", "LazyFrame") in frames.classes_of(stream):
        return _sample_lazy_frame(stream, options)
    if conversion.is_installed("pyarrow"):
        return _sample_arrow(stream, options)
    return _through_duckdb(stream, options)


def _sample_relation(relation: DuckDBPyRelation, options: Options) -> WorkspaceRows:
    """It is run once, on its own connection. So is the filter, and with that connection's tables,
    macros and settings, unless it needs what only a statement of ours can give it."""
    con, names = workspace.connect(), unique(relation.columns)
    if options.where and (options.parameters is not None or macros.called_in(options.where)):
        workspace.set_time_zone(con, workspace.time_zone_of(relation))
    elif options.where:
        with suggesting("column", lambda: names):
            relation = relation.set_alias("relation").filter(f"({options.where}\n)")
        options = replace(options, where=None)
    with workspace.stream_into(relation, con) as stream:
        source = DuckDBSource(f"{stream} AS relation({', '.join(map(quote, names))})", names)
        return _in_one_pass(con, source, options)


def _sample_arrow(stream: Any, options: Options) -> StoredRows:
    """If DuckDB would change a value, it is copied to a temporary file, and is then a table."""
    pyarrow = conversion.library("pyarrow")
    if not hasattr(stream, "count_rows"):  # a Dataset or a Scanner, which DuckDB reads in part
        stream = pyarrow.RecordBatchReader.from_stream(stream)
    schema = stream.projected_schema if hasattr(stream, "projected_schema") else stream.schema
    if unique(schema.names) == schema.names and all(map(arrow.survives_duckdb, schema.types)):
        drawn = _through_duckdb(stream, options, _time_zones(schema.types, "tz"))
        wanted = pyarrow.schema(map(schema.field, drawn.columns), schema.metadata)
        return arrow.ArrowFrame(drawn.to_arrow().rename_columns(wanted.names).cast(wanted))
    # A mistake in the options must not use the stream up.
    frames.sample_frame(
        arrow.ArrowFrame(pyarrow.Table.from_batches([], schema)), replace(options, notes=[])
    )
    with workspace.scratch_folder() as folder:
        with pyarrow.ipc.new_stream(path := os.path.join(folder, "copy"), schema) as copy:
            for batch in stream.to_batches() if hasattr(stream, "to_batches") else stream:
                copy.write_batch(batch)
        table = pyarrow.ipc.open_stream(pyarrow.memory_map(path)).read_all()
        return frames.sample_frame(arrow.ArrowFrame(table), options)


def _sample_lazy_frame(lazy: Any, options: Options) -> StoredRows:
    """If DuckDB would change a value, it is copied to a temporary file, and is then a frame."""
    schema = lazy.collect_schema()
    is_plain = unique(schema) == list(schema) and all(map(polars.survives_duckdb, schema.values()))
    if is_plain and conversion.is_installed("pyarrow"):  # which DuckDB needs for it
        drawn = _through_duckdb(lazy, options, _time_zones(schema.values(), "time_zone"))
        types = dict(zip(unique(drawn.columns), map(schema.get, drawn.columns), strict=True))
        return polars.PolarsFrame(drawn.to_polars().cast(types))
    if "Object" in str(schema):  # no file can hold one
        return frames.sample_frame(polars.PolarsFrame(lazy.collect()), options)
    with workspace.scratch_folder() as folder:
        lazy.sink_ipc(path := os.path.join(folder, "copy"), compression="lz4")
        return frames.sample_frame(polars.PolarsFile(path), options)


def _time_zones(types: Any, attribute: str) -> set[str]:
    return {zone for type_ in types if (zone := getattr(type_, attribute, None))}


def _through_duckdb(stream: Any, options: Options, zones: set[str] | None = None) -> WorkspaceRows:
    con = workspace.connect()
    if zones and len(zones) == 1:
        workspace.set_time_zone(con, *zones)
    con.register("frame", stream)
    try:
        source = DuckDBSource("frame", [row[0] for row in con.execute("DESCRIBE frame").fetchall()])
        return _in_one_pass(con, source, options)
    finally:
        con.unregister("frame")


def _in_one_pass(con: DuckDBPyConnection, source: DuckDBSource, options: Options) -> WorkspaceRows:
    source = source.numbered(options)
    if not source.sampling(options).reads_twice:
        return execution.store(con, source, options, execution.select(source, options))
    with workspace.scratch_folder() as folder, workspace.attached(con, f"{folder}/copy") as alias:
        con.execute(f"CREATE TABLE {alias}.copy AS FROM {source.sql}")
        copy = replace(source, sql=f"{alias}.copy")
        return execution.store(con, copy, options, execution.select(copy, options))
