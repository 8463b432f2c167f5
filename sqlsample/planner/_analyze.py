"""Draws, extends and removes stored samples."""

import math
import secrets
from datetime import UTC, datetime
from typing import Any, NamedTuple

from sqlalchemy import Engine, SQLColumnExpression

from sqlsample.core import arguments
from sqlsample.core.errors import ArgumentError
from sqlsample.core.randomness import shared
from sqlsample.core.uniform import hypergeometric
from sqlsample.engines.names import quote
from sqlsample.planner import _catalog
from sqlsample.planner._catalog import Record
from sqlsample.planner._database import Column, Database, Name, Rows, transaction
from sqlsample.planner._statistics import hides_outliers
from sqlsample.sqlalchemy._connections import prepare


class Analysis(NamedTuple):
    table_rows: int
    sample_rows: int
    #: Fewer than `table_rows` if only appended rows had to be read.
    rows_read: int


def analyze(
    engine: Engine,
    table: object,
    k: int = 30_000,
    append_key: str | SQLColumnExpression[Any] | None = None,
) -> Analysis:
    """Store a fair sample of k whole rows of a table, given as a Table, a mapped class or a name.

    It is one transaction, which replaces any earlier sample. For an append-only table,
    `append_key` is a column that only grows: later calls with it read only the newer rows.
    """
    if (k := arguments.check_k("analyze", k)) == 0:
        raise ArgumentError("analyze: k must be at least 1, got 0; use forget() to remove a sample")
    with transaction("analyze", engine, write=True) as db:
        prepare(db.connection.connection)
        name = db.name_of(table)
        if not db.exists(name):
            raise db.error(f"there is no table {str(name)!r}; check its name and schema")
        _catalog.prepare(db)
        columns = db.columns(name)
        key = None if append_key is None else _key_column(db, name, columns, append_key)
        earlier = _catalog.find(db, [name])
        base = next((old for old in earlier if key and _can_extend(db, old, key, k)), None)
        record, read = _draw(db, name, columns, k, key, base)
        for old in earlier:
            _catalog.remove(db, old)
        _catalog.add(db, record)
    return Analysis(record.table_rows, record.sample_rows, read)


def forget(engine: Engine, table: object) -> bool:
    """Remove a table's sample. Returns whether it had one."""
    with transaction("forget", engine, write=True) as db:
        records = _catalog.find(db, [db.name_of(table)])
        for record in records:
            _catalog.remove(db, record)
    return bool(records)


def is_stale(engine: Engine, table: object, tolerance: float = 0.1) -> bool:
    """Whether the columns have changed, or the row count has moved by more than `tolerance`.

    It costs one count(*). It cannot see updates, or inserts that deletes have balanced.
    """
    if not tolerance >= 0:
        raise ArgumentError(f"is_stale: tolerance must be 0 or more, got {tolerance}; try 0.1")
    with transaction("is_stale", engine) as db:
        record = _catalog.require(db, [db.name_of(table)])
        if not _catalog.is_intact(db, record):
            return True
        change = _count(db, Rows(record.table)) - record.table_rows
        return abs(change) > tolerance * record.table_rows


def _select(db: Database, rows: Rows, *values: str) -> Any:
    sql = f"SELECT {', '.join(values)} FROM {db.sql(rows.table)} WHERE {rows.where}"
    return db.run(sql.removesuffix(" WHERE true"), *rows.parameters)[0]


def _count(db: Database, rows: Rows) -> int:
    return int(_select(db, rows, "count(*)")[0])


def _key_column(db: Database, table: Name, columns: list[Column], given: Any) -> Column:
    name = given if isinstance(given, str) else getattr(given, "name", str(given))
    key = next((column for column in columns if column.name.lower() == name.lower()), None)
    if key is None:
        known = ", ".join(column.name for column in columns)
        raise db.error(f"append_key {name!r} is no column of {table}; use one of {known}")
    if db.run(f"SELECT 1 FROM {db.sql(table)} WHERE {quote(key.name)} IS NULL LIMIT 1"):
        raise db.error(f"append_key {name!r} has NULLs; use a column that every row has")
    return key


def _compared(db: Database, table: Name, key: Column, operator: str, value: object) -> Rows:
    return Rows(table, f"{quote(key.name)} {operator} {db.stored_key(key)[1]}", (value,))


def _can_extend(db: Database, old: Record, key: Column, k: int) -> bool:
    mark = old.watermark
    if not mark or mark["column"] != key.name or old.sample_rows < min(k, old.table_rows):
        return False
    # A later row with the same greatest key could not be told from those already counted.
    return _catalog.is_intact(db, old) and mark["rows"] == _count(
        db, _compared(db, old.table, key, "=", mark["value"])
    )


def _watermark(db: Database, rows: Rows, key: Column) -> dict[str, Any]:
    [value] = _select(db, rows, db.stored_key(key)[0].format(f"max({quote(key.name)})"))
    if isinstance(value, bytes):
        raise db.error(f"append_key {key.name!r} holds BLOBs; use a number, a time or text")
    ties = _count(db, _compared(db, rows.table, key, "=", value))
    return {"column": key.name, "value": value, "rows": ties}


def _ranges(
    db: Database, columns: list[Column], rows: Rows, sample: Name, base: Record | None
) -> dict[str, dict[str, Any]]:
    numbers = {column.name: sql for column in columns if (sql := db.as_number(column))}
    found: list[Any] = []
    extremes = [f"{end}({sql})" for sql in numbers.values() for end in ("min", "max")]
    for start in range(0, len(extremes), 1000):  # SQLite allows 2,000 result columns
        found += _select(db, rows, *extremes[start : start + 1000])
    ranges = {}
    for i, (name, sql) in enumerate(numbers.items()):
        before = base.ranges.get(name, {}) if base else {}
        given = [*found[2 * i : 2 * i + 2], before.get("min"), before.get("max")]
        if ends := [float(end) for end in given if end is not None]:
            if any(map(math.isnan, ends)):
                ends = [-math.inf, math.inf]
            seen = db.run(f"SELECT {sql} FROM {db.sql(sample)} WHERE {sql} IS NOT NULL")
            hidden = hides_outliers([value for (value,) in seen], min(ends), max(ends))
            ranges[name] = {"min": min(ends), "max": max(ends), "outliers": hidden}
    return ranges


def _draw(
    db: Database,
    table: Name,
    columns: list[Column],
    k: int,
    key: Column | None,
    base: Record | None,
) -> tuple[Record, int]:
    """A new sample table. With a `base`, this is the merge of core/uniform.py, on tables."""
    rows, old_rows, watermark = Rows(table), 0, None
    if key and base and base.watermark:
        old_rows, watermark = base.table_rows, base.watermark
        rows = _compared(db, table, key, ">", watermark["value"])
    new_rows = _count(db, rows)
    size = min(k, old_rows + new_rows)
    from_new = size - hypergeometric(old_rows + new_rows, old_rows, size, shared)

    sample = Name("main", _catalog.SAMPLE_PREFIX + secrets.token_hex(8))
    db.create_like(sample, table, columns)
    db.insert_drawn(sample, columns, rows, from_new, 0)
    if base:
        db.insert_drawn(sample, columns, Rows(base.sample), size - from_new, from_new)
    if _count(db, Rows(sample)) != size:
        raise db.error(f"{table} gives other rows each time it is read; analyze a copy of it")
    if key and new_rows:
        watermark = _watermark(db, rows, key)
    ranges = _ranges(db, columns, rows, sample, base)
    now = datetime.now(UTC)
    return Record(
        table, sample, old_rows + new_rows, size, now, columns, ranges, watermark
    ), new_rows
