"""Fetches rows with pyarrow, from files that hold what DuckDB has no room for."""

import json
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from sqlsample.core.errors import ArgumentError
from sqlsample.db.errors import in_one_line
from sqlsample.engines.quoting import unique
from sqlsample.sources import workspace
from sqlsample.sources.frames.arrow import ArrowFrame, survives_duckdb, take_rows
from sqlsample.sources.options import Options
from sqlsample.sources.parquet import plain_schema
from sqlsample.sources.parquet.dataset import Dataset, partition_type
from sqlsample.sources.parquet.schema import arrow_schema, with_fitting_metadata
from sqlsample.sources.results import conversion

_EXTENSION = b"ARROW:extension:metadata"
_PARTITION_TYPES = {
    "BIGINT": "int64",
    "DATE": "date32",
    "TIMESTAMP": "timestamp[us]",
    "VARCHAR": "string",
}


#: Parquet's types that pyarrow would read as others.
ONLY_FOR_DUCKDB = re.compile(r"\b(INTERVAL|VARIANT|TIME WITH TIME ZONE)\b")


def schema_if_needed(dataset: Dataset, footer: bytes, options: Options) -> Any:
    """The schema of all the files, if pyarrow should fetch, and can. Otherwise None."""
    rounded, types = dataset.rounded_columns(options.notes), " ".join(dataset.types.values())
    is_geoparquet = "GEOMETRY" in types and b"primary_column" in footer
    may_differ = bool(rounded or is_geoparquet) and not ONLY_FOR_DUCKDB.search(types)
    if b"ARROW:schema" in footer:
        may_differ = may_differ or not plain_schema.is_plain(footer, list(dataset.types))
    if may_differ and conversion.is_installed("pyarrow.parquet"):
        pyarrow = conversion.library("pyarrow")
        with suppress(pyarrow.ArrowException, OSError):  # DuckDB joins more kinds of files
            first = arrow_schema(footer)
            if len(zones := {getattr(type_, "tz", None) for type_ in first.types} - {None}) == 1:
                workspace.set_time_zone(dataset.con, str(zones.pop()))
            is_plain = all(map(survives_duckdb, first.types)) and unique(first.names) == first.names
            if is_plain and not (rounded or is_geoparquet or _has_range_labels(first)):
                return None
            schemas = [first, *map(arrow_schema, dataset.paths[1:])]
            _refuse_other_meanings(schemas, dataset.paths)
            schema = pyarrow.unify_schemas(schemas, promote_options="permissive")
            if len(schema) == len(dataset.types):
                return schema
    remedy = "" if not rounded or conversion.is_installed("pyarrow") else "; pip install pyarrow"
    options.notes += [f"DuckDB may have rounded {name!r}{remedy}" for name in rounded]
    return None


def _refuse_other_meanings(schemas: list[Any], paths: list[str]) -> None:
    """The same number is another period in months than in days, and another place in each
    coordinate system."""
    first: dict[str, tuple[str, object]] = {}
    for schema, path in zip(schemas, paths, strict=True):
        meanings = {
            field.name: field.type if hasattr(field.type, "storage_type") else field.metadata
            for field in schema
            if hasattr(field.type, "storage_type") or _EXTENSION in (field.metadata or {})
        }
        with suppress(AttributeError, KeyError, TypeError, ValueError):
            described = json.loads(schema.metadata[b"geo"])["columns"]
            meanings |= {name: each.get("crs") for name, each in described.items()}
        for name, meaning in meanings.items():
            other, known = first.setdefault(name, (path, meaning))
            if known != meaning:
                raise ArgumentError(
                    f"{other} and {path} give column {name!r} different units or coordinate "
                    "systems; sample them apart"
                )


def fetch(dataset: Dataset, schema: Any, positions: list[int], options: Options) -> ArrowFrame:
    pyarrow, shown = conversion.library("pyarrow"), options.shown(dataset.names)
    wanted = sorted(set(positions))
    by_file = defaultdict(list)
    for file, row in map(dataset.locate, wanted):
        by_file[file].append(row)
    stored = pyarrow.schema(schema.field(i) for i in dict.fromkeys(shown) if i < len(schema))
    parts = [pyarrow.Table.from_batches([], stored)]
    for file, rows in by_file.items():
        try:
            parts += _read(dataset.paths[file], stored.names, rows)
        except (pyarrow.ArrowException, OSError) as error:
            raise ArgumentError(f"{dataset.paths[file]}: {in_one_line(error)}") from error
    places = {position: place for place, position in enumerate(wanted)}
    table = pyarrow.concat_tables(parts, promote_options="permissive")
    table = take_rows(table, [places[position] for position in positions]) if stored else table
    fields, columns = [], []
    for i in shown:
        if i < len(schema):
            fields.append(table.field(schema.names[i]))
            columns.append(table.column(schema.names[i]))
        else:
            values = dataset.partitions[dataset.names[i]]
            fields.append(pyarrow.field(dataset.names[i], _PARTITION_TYPES[partition_type(values)]))
            cells = pyarrow.array([values[dataset.locate(p)[0]] for p in positions], "string")
            columns.append(cells.cast(fields[-1].type))
    table = pyarrow.table(columns, schema=pyarrow.schema(fields, schema.metadata))
    table = _with_index_columns(table, dataset, positions, options)
    return ArrowFrame(with_fitting_metadata(table))


def _read(path: str, names: list[str], rows: list[int]) -> Iterator[Any]:
    """Only the row groups that hold one of these sorted rows, a batch at a time."""
    pyarrow, start = conversion.library("pyarrow"), 0
    with pyarrow.OSFile(path) as opened:
        file = conversion.library("pyarrow.parquet").ParquetFile(opened)
        for group in range(file.num_row_groups):
            end = start + file.metadata.row_group(group).num_rows
            left = rows[bisect_left(rows, start) : bisect_left(rows, end)]
            for batch in file.iter_batches(row_groups=[group], columns=names) if left else ():
                count = bisect_left(left, start + len(batch))
                if count:
                    table = pyarrow.Table.from_batches([batch])
                    yield take_rows(table, [row - start for row in left[:count]])
                start += len(batch)
                if not (left := left[count:]):
                    break
            start = end


def _has_range_labels(schema: Any) -> bool:
    """pandas stores a RangeIndex as metadata alone. One may say more than each row's number."""
    with suppress(KeyError, TypeError, ValueError):
        levels = schema.pandas_metadata["index_columns"]
        ranges = [(r["name"], r["start"], r["step"]) for r in levels if isinstance(r, dict)]
        return bool(ranges) and (len(levels) > 1 or ranges != [(None, 0, 1)])
    return False


def _labels(dataset: Dataset, positions: list[int], level: int) -> list[int] | None:
    """None unless each of these rows' files has a range at that level of its index."""
    located, ranges = list(map(dataset.locate, positions)), {}
    for file in {file for file, _ in located}:
        try:
            own = arrow_schema(dataset.paths[file]).pandas_metadata["index_columns"][level]
            ranges[file] = range(own["start"], own["stop"], own["step"])
        except (LookupError, TypeError):
            return None
        if len(ranges[file]) != dataset.starts[file + 1] - dataset.starts[file]:
            return None
    return [ranges[file][row] for file, row in located]


def _with_index_columns(
    sample: Any, dataset: Dataset, positions: list[int], options: Options
) -> Any:
    """With the labels that such an index gave the sampled rows."""
    if not _has_range_labels(sample.schema):
        return sample
    described, levels = sample.schema.pandas_metadata, []
    for number, level in enumerate(described["index_columns"]):
        if not isinstance(level, dict):
            levels.append(level)
        elif (
            options.columns is None and (labels := _labels(dataset, positions, number)) is not None
        ):
            is_free = isinstance(name := level["name"], str) and name not in sample.column_names
            levels.append(field := name if is_free else f"__index_level_{number}__")
            types = {"pandas_type": "int64", "numpy_type": "int64", "metadata": None}
            described["columns"].append({"name": name, "field_name": field, **types})
            sample = sample.append_column(
                field, conversion.library("pyarrow").array(labels, "int64")
            )
    changed = {b"pandas": json.dumps(described | {"index_columns": levels}).encode()}
    return sample.replace_schema_metadata(sample.schema.metadata | changed)
