"""Fetches rows with pyarrow, from files that hold what DuckDB has no room for."""

import json
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from sqlsample.core.errors import ArgumentError
from sqlsample.db.errors import in_one_line
from sqlsample.engines.quoting import unique
from sqlsample.sources import files
from sqlsample.sources.frames.arrow import ArrowFrame, survives_duckdb, take_rows
from sqlsample.sources.options import Options
from sqlsample.sources.parquet.dataset import Dataset, partition_type
from sqlsample.sources.parquet.schema import arrow_schema, with_fitting_metadata
from sqlsample.sources.results import conversion

_PARTITION_TYPES = {
    "BIGINT": "int64",
    "DATE": "date32",
    "TIMESTAMP": "timestamp[us]",
    "VARCHAR": "string",
}


def schema_if_needed(dataset: Dataset, footer: bytes, options: Options) -> Any:
    """The schema of all the files, if pyarrow should fetch, and can. Otherwise None."""
    rounded = _rounded_by_duckdb(dataset)
    has_geometry = any("GEOMETRY" in type_ for type_ in dataset.types.values())
    may_differ = rounded or b"ARROW:schema" in footer or (has_geometry and b"primary_col" in footer)
    if may_differ and conversion.is_installed("pyarrow.parquet"):
        pyarrow = conversion.library("pyarrow")
        with suppress(pyarrow.ArrowException, OSError):  # DuckDB joins more kinds of files
            first = arrow_schema(footer)
            is_plain = all(map(survives_duckdb, first.types)) and unique(first.names) == first.names
            if is_plain and not (rounded or has_geometry or _has_range_labels(first)):
                return None
            others = map(arrow_schema, dataset.paths[1:])
            schema = pyarrow.unify_schemas([first, *others], promote_options="permissive")
            if len(schema) == len(dataset.types):
                return schema
    elif rounded:
        rounded[-1] += "; pip install pyarrow keeps every digit"
    options.notes += [f"DuckDB may have rounded {name}" for name in rounded]
    return None


def _rounded_by_duckdb(dataset: Dataset) -> list[str]:
    """Decimals of over 38 digits, and nanoseconds that have a time zone or no date."""
    if not any("DOUBLE" in type_ or "TIME" in type_ for type_ in dataset.types.values()):
        return []
    listing = f"""SELECT DISTINCT name FROM parquet_schema({files.as_sql(dataset.paths)})
        WHERE precision > 38
            OR (logical_type LIKE '%NanoSeconds%' AND logical_type NOT LIKE 'Timestamp%UTC=0%')"""
    return sorted(repr(name) for (name,) in dataset.con.execute(listing).fetchall())


def fetch(dataset: Dataset, schema: Any, positions: list[int], options: Options) -> ArrowFrame:
    pyarrow, shown = conversion.library("pyarrow"), options.shown(dataset.names)
    wanted = sorted(set(positions))
    by_file = defaultdict(list)
    for file, row in map(dataset.locate, wanted):
        by_file[file].append(row)
    stored = pyarrow.schema(schema.field(i) for i in dict.fromkeys(shown) if i < len(schema))
    parts = [stored.empty_table()]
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
    table = _with_index_columns(table, positions, dataset.starts[-1], options)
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


def _with_index_columns(sample: Any, positions: list[int], n: int, options: Options) -> Any:
    """With the labels that such an index gave the sampled rows."""
    if not _has_range_labels(sample.schema):
        return sample
    described, levels = sample.schema.pandas_metadata, []
    for number, level in enumerate(described["index_columns"]):
        if not isinstance(level, dict):
            levels.append(level)
            continue
        name, labels = level["name"], range(level["start"], level["stop"], level["step"])
        if len(labels) == n and options.columns is None:
            is_free = isinstance(name, str) and name not in sample.column_names
            levels.append(field := name if is_free else f"__index_level_{number}__")
            types = {"pandas_type": "int64", "numpy_type": "int64", "metadata": None}
            described["columns"].append({"name": name, "field_name": field, **types})
            cells = conversion.library("pyarrow").array([labels[p] for p in positions], "int64")
            sample = sample.append_column(field, cells)
    changed = {b"pandas": json.dumps(described | {"index_columns": levels}).encode()}
    return sample.replace_schema_metadata(sample.schema.metadata | changed)
