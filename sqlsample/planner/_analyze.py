"""Draws, extends and removes stored samples."""

from datetime import UTC, datetime
from numbers import Real
from typing import Any, NamedTuple

from sqlalchemy import SQLColumnExpression

from sqlsample.core import arguments
from sqlsample.core.errors import ArgumentError
from sqlsample.core.randomness import shared
from sqlsample.core.uniform import hypergeometric
from sqlsample.db import (
    Column,
    Connectable,
    Database,
    TableName,
    open_database,
    translate_errors,
)
from sqlsample.db.names import find_column
from sqlsample.engines.quoting import quote
from sqlsample.planner import _catalog, _change_detection, _column_stats
from sqlsample.planner._catalog import CatalogEntry
from sqlsample.planner._tables import (
    ROWID,
    RowSet,
    create_sample,
    insert_drawn,
)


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
    """Store a fair sample of a table in its own database, for estimates.

    It is all or nothing, and replaces any earlier sample.

    Args:
        engine: A SQLite or DuckDB connection, or a SQLAlchemy Engine, Connection or Session for
            one. If it is in a transaction, the call takes part in that.
        table: A name, a SQLAlchemy Table or a mapped class.
        k: How many whole rows to store.
        append_key: For an append-only table, a column that only grows and is never NULL. A later
            call with it reads only the newer rows.

    Returns:
        The numbers of rows in the table, in the sample, and that had to be read.

    Raises:
        ArgumentError: There is no such table or column, or k is not a whole number from 1 on.
        UnsupportedError: `engine` or `table` is of another kind.
        Error: The database is read-only or locked, or has samples of a newer release.

    Example:
        >>> import duckdb
        >>> from sqlsample import planner
        >>> con = duckdb.connect()
        >>> con.sql("SELECT i AS id, i % 200 AS total FROM range(100000) r(i)").create("orders")
        >>> planner.analyze(con, "orders", k=1000)
        Analysis(table_rows=100000, sample_rows=1000, rows_read=100000)
    """
    if isinstance(k, Real) and 0 <= k < 1:
        remedy = "it is a number of rows" if k else "planner.forget() removes a sample"
        raise ArgumentError(f"analyze: k must be at least 1, got {k}; {remedy}")
    k = arguments.check_k("analyze", k)
    with translate_errors("analyze"), open_database("analyze", engine, table, write=True) as db:
        name = db.find_table(table)
        _catalog.upgrade(db)
        columns = db.columns(name)
        key = None if append_key is None else _key_column(db, name, columns, append_key)
        earlier = _catalog.find(db, [name]).get(name.folded())
        base = earlier if earlier and key and _can_extend(db, earlier, key, k) else None
        sample = _catalog.new_sample_name(db, name, earlier)
        record, read = _draw(db, name, sample, columns, k, key, base)
        if earlier:
            _catalog.remove(db, name)
        _catalog.add(db, record)
    return Analysis(record.table_rows, record.sample_rows, read)


def forget(engine: Connectable, table: object) -> bool:
    """Remove a table's stored sample, also after the table has been dropped.

    Args:
        engine: A SQLite or DuckDB connection, or a SQLAlchemy Engine, Connection or Session for
            one. If it is in a transaction, the call takes part in that.
        table: A name, a SQLAlchemy Table or a mapped class.

    Returns:
        Whether there was one.

    Raises:
        UnsupportedError: `engine` or `table` is of another kind.
        Error: The database is read-only or locked.

    Example:
        >>> import duckdb
        >>> from sqlsample import planner
        >>> con = duckdb.connect()
        >>> con.sql("SELECT i AS id, i % 200 AS total FROM range(100000) r(i)").create("orders")
        >>> _ = planner.analyze(con, "orders")
        >>> planner.forget(con, "orders"), planner.forget(con, "orders")
        (True, False)
    """
    with translate_errors("forget"), open_database("forget", engine, table, write=True) as db:
        if record := _catalog.find_named(db, table):
            _catalog.remove(db, record.table)
    return record is not None


def is_stale(engine: Connectable, table: object, tolerance: float = 0.1) -> bool:
    """Tell whether a table should be analyzed again.

    It counts the rows, and looks some sampled ones up again to find updates and deletes.

    Args:
        engine: A SQLite or DuckDB connection, or a SQLAlchemy Engine, Connection or Session for
            one. If it is in a transaction, the call takes part in that.
        table: A name, a SQLAlchemy Table or a mapped class.
        tolerance: The share of the rows that may have changed.

    Returns:
        Whether the columns have changed, or more of the rows than that, or estimates are flagged
        for a change.

    Raises:
        ArgumentError: There is no such table, or `tolerance` is negative.
        UnsupportedError: `engine` or `table` is of another kind.
        Error: The table has no sample.

    Example:
        >>> import duckdb
        >>> from sqlsample import planner
        >>> con = duckdb.connect()
        >>> con.sql("SELECT i AS id, i % 200 AS total FROM range(100000) r(i)").create("orders")
        >>> _ = planner.analyze(con, "orders")
        >>> _ = con.execute("DELETE FROM orders WHERE total < 50")
        >>> planner.is_stale(con, "orders")
        True
    """
    if not (isinstance(tolerance, Real) and tolerance >= 0):
        raise ArgumentError(f"is_stale: tolerance must be 0 or more, got {tolerance!r}; try 0.1")
    with translate_errors("is_stale"), open_database("is_stale", engine, table) as db:
        if (record := _catalog.find_named(db, table)) is None:
            raise _catalog.missing(db, [db.find_table(table)])
        if not _catalog.is_intact(db, record):
            return True
        if _change_detection.detect_changes(db, record).is_altered:
            return True
        tolerated = tolerance * record.table_rows
        if abs(db.count(record.table) - record.table_rows) > tolerated:
            return True
        return _change_detection.fewest_gone(db, record) > tolerated


def _key_column(db: Database, table: TableName, columns: list[Column], given: Any) -> Column:
    name = given if isinstance(given, str) else getattr(given, "name", str(given))
    key = columns[find_column(name, [column.name for column in columns])]
    if db.run(f"SELECT 1 FROM {db.sql(table)} WHERE {quote(key.name)} IS NULL LIMIT 1"):
        raise db.error(f"append_key {name!r} has NULLs; use a column that every row has")
    return key


def _compared(db: Database, table: TableName, key: Column, operator: str, value: object) -> RowSet:
    stored = "?" if db.engine == "sqlite" else f"CAST(? AS {key.type})"
    return RowSet(db, table, f"{quote(key.name)} {operator} {stored}", (value,))


def _can_extend(db: Database, old: CatalogEntry, key: Column, k: int) -> bool:
    mark = old.watermark
    if not mark or mark["column"] != key.name or old.sample_rows < min(k, old.table_rows):
        return False
    if not _catalog.is_intact(db, old):
        return False
    # Deletes and late arrivals change the first count. A later row that has the same greatest key
    # could not be told from those already counted.
    for operator, counted in (("<=", old.table_rows), ("=", mark["rows"])):
        if _compared(db, old.table, key, operator, mark["value"]).count() != counted:
            return False
    return old.sentinels is None or not _change_detection.detect_changes(db, old).is_altered


def _watermark(db: Database, rows: RowSet, key: Column) -> dict[str, Any]:
    greatest = f"max({quote(key.name)})"  # as a value that JSON can hold
    [value] = rows.select(greatest if db.engine == "sqlite" else f"CAST({greatest} AS VARCHAR)")
    if isinstance(value, bytes):
        raise db.error(f"append_key {key.name!r} holds BLOBs; use a number, a time or text")
    ties = _compared(db, rows.table, key, "=", value).count()
    return {"column": key.name, "value": value, "rows": ties}


def _draw(
    db: Database,
    table: TableName,
    sample: TableName,
    columns: list[Column],
    k: int,
    key: Column | None,
    base: CatalogEntry | None,
) -> tuple[CatalogEntry, int]:
    """A new sample table. With a `base`, this is the merge of core/uniform.py, on tables."""
    rows, old_rows, watermark = RowSet(db, table), 0, None
    if key and base and base.watermark:
        old_rows, watermark = base.table_rows, base.watermark
        rows = _compared(db, table, key, ">", watermark["value"])
    new_rows = rows.count()
    size = min(k, old_rows + new_rows)
    from_new = size - hypergeometric(old_rows + new_rows, old_rows, size, shared)

    create_sample(db, sample, table, columns)
    insert_drawn(sample, columns, db.rowid(table), rows, from_new)
    if base:
        rowid = None if base.is_of_format_0001 else ROWID
        insert_drawn(sample, columns, rowid, RowSet(db, base.sample), size - from_new)
    if db.count(sample) != size:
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
