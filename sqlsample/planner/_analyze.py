"""Draws, extends and removes stored samples."""

import secrets
from datetime import UTC, datetime
from typing import Any, NamedTuple

from sqlalchemy import SQLColumnExpression

from sqlsample.core import arguments
from sqlsample.core.errors import ArgumentError
from sqlsample.core.randomness import shared
from sqlsample.core.uniform import hypergeometric
from sqlsample.engines.quoting import quote
from sqlsample.planner import _catalog, _change_detection, _column_stats
from sqlsample.planner._catalog import CatalogEntry
from sqlsample.planner._connections import Connectable, transaction
from sqlsample.planner._database import ROWID, Column, Database, Name, RowSet


class Analysis(NamedTuple):
    table_rows: int
    sample_rows: int
    #: Fewer than `table_rows` if only appended rows had to be read.
    rows_read: int


def analyze(
    engine: Connectable,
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
        name = db.name_of(table)
        if not db.exists(name):
            raise db.error(f"there is no table {str(name)!r}; check its name and schema")
        _catalog.upgrade(db)
        columns = db.columns(name)
        key = None if append_key is None else _key_column(db, name, columns, append_key)
        earlier = _catalog.find(db, [name]).get(name.folded())
        base = earlier if earlier and key and _can_extend(db, earlier, key, k) else None
        record, read = _draw(db, name, columns, k, key, base)
        if earlier:
            _catalog.remove(db, earlier)
        _catalog.add(db, record)
    return Analysis(record.table_rows, record.sample_rows, read)


def forget(engine: Connectable, table: object) -> bool:
    """Remove a table's sample. Returns whether it had one."""
    with transaction("forget", engine, write=True) as db:
        records = _catalog.find(db, [db.name_of(table)])
        for record in records.values():
            _catalog.remove(db, record)
    return bool(records)


def is_stale(engine: Connectable, table: object, tolerance: float = 0.1) -> bool:
    """Whether the columns have changed, or more than `tolerance` of the rows have.

    It counts the rows, and looks some sampled ones up again to find updates and deletes.
    """
    if not tolerance >= 0:
        raise ArgumentError(f"is_stale: tolerance must be 0 or more, got {tolerance}; try 0.1")
    with transaction("is_stale", engine) as db:
        name = db.name_of(table)
        record = _catalog.find(db, [name]).get(name.folded())
        if record is None:
            raise _catalog.missing(db, [name])
        if not _catalog.is_intact(db, record):
            return True
        tolerated = tolerance * record.table_rows
        if abs(db.count(RowSet(name)) - record.table_rows) > tolerated:
            return True
        return _change_detection.fewest_gone(db, record) > tolerated


def _key_column(db: Database, table: Name, columns: list[Column], given: Any) -> Column:
    name = given if isinstance(given, str) else getattr(given, "name", str(given))
    key = next((column for column in columns if column.name.lower() == name.lower()), None)
    if key is None:
        known = ", ".join(column.name for column in columns)
        raise db.error(f"append_key {name!r} is no column of {table}; use one of {known}")
    if db.run(f"SELECT 1 FROM {db.sql(table)} WHERE {quote(key.name)} IS NULL LIMIT 1"):
        raise db.error(f"append_key {name!r} has NULLs; use a column that every row has")
    return key


def _compared(db: Database, table: Name, key: Column, operator: str, value: object) -> RowSet:
    return RowSet(table, f"{quote(key.name)} {operator} {db.stored_key(key)[1]}", (value,))


def _can_extend(db: Database, old: CatalogEntry, key: Column, k: int) -> bool:
    mark = old.watermark
    if not mark or mark["column"] != key.name or old.sample_rows < min(k, old.table_rows):
        return False
    if not _catalog.is_intact(db, old):
        return False
    # Deletes and late arrivals change the first count. A later row that has the same greatest key
    # could not be told from those already counted.
    for operator, counted in (("<=", old.table_rows), ("=", mark["rows"])):
        if db.count(_compared(db, old.table, key, operator, mark["value"])) != counted:
            return False
    return old.sentinels is None or not _change_detection.detect_changes(db, old).is_altered


def _watermark(db: Database, rows: RowSet, key: Column) -> dict[str, Any]:
    [value] = db.select(rows, db.stored_key(key)[0].format(f"max({quote(key.name)})"))
    if isinstance(value, bytes):
        raise db.error(f"append_key {key.name!r} holds BLOBs; use a number, a time or text")
    ties = db.count(_compared(db, rows.table, key, "=", value))
    return {"column": key.name, "value": value, "rows": ties}


def _draw(
    db: Database,
    table: Name,
    columns: list[Column],
    k: int,
    key: Column | None,
    base: CatalogEntry | None,
) -> tuple[CatalogEntry, int]:
    """A new sample table. With a `base`, this is the merge of core/uniform.py, on tables."""
    rows, old_rows, watermark = RowSet(table), 0, None
    if key and base and base.watermark:
        old_rows, watermark = base.table_rows, base.watermark
        rows = _compared(db, table, key, ">", watermark["value"])
    new_rows = db.count(rows)
    size = min(k, old_rows + new_rows)
    from_new = size - hypergeometric(old_rows + new_rows, old_rows, size, shared)

    sample = Name("main", _catalog.SAMPLE_PREFIX + secrets.token_hex(8))
    db.create_like(sample, table, columns)
    db.insert_drawn(sample, columns, db.rowid(table), rows, from_new)
    if base:
        rowid = None if base.is_of_format_0001 else ROWID
        db.insert_drawn(sample, columns, rowid, RowSet(base.sample), size - from_new)
    if db.count(RowSet(sample)) != size:
        raise db.error(f"{table} gives other rows each time it is read; analyze a copy of it")
    if key and new_rows:
        watermark = _watermark(db, rows, key)
    record = CatalogEntry(
        table=table,
        sample=sample,
        table_rows=old_rows + new_rows,
        sample_rows=size,
        analyzed_at=datetime.now(UTC),
        columns=columns,
        ranges=_column_stats.ranges(db, columns, rows, sample, base),
        watermark=watermark,
        sentinels=_change_detection.choose_sentinels(db, table, sample, columns),
        unique_columns=_column_stats.unique_columns(db, columns, rows, sample, base),
    )
    return record, new_rows
