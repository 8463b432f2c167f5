"""The catalog of stored samples, and its migrations. docs/stored-format.md describes it."""

import io
import json
import re
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from importlib.resources import files
from typing import Any, NamedTuple

from xxhash import xxh64_hexdigest

from sqlsample.core.errors import ArgumentError
from sqlsample.db import Column, Database, DatabaseError, TableName, fold
from sqlsample.engines.quoting import literal
from sqlsample.planner._tables import Span

#: The revisions in migrations/, oldest first. Listed so that estimating need not load Alembic.
REVISIONS = ("0001", "0002")
_REVISION_BY_LAST_COLUMN = {"watermark": "0001", "unique_columns": "0002"}
CATALOG, VERSION = TableName("main", "sqlsample_catalog"), TableName("main", "sqlsample_version")
SAMPLE_PREFIX = "sqlsample_sample_"

_alembic_lock = threading.Lock()  # Alembic keeps its context in module globals


class Sentinels(NamedTuple):
    """Where the table's rows were, and what a few of them held: the sentinel rows."""

    position: str
    spans: list[Span]
    digests: dict[str, str]
    #: The column that best tells them apart, and so shows when other rows take their places.
    telling: str

    @property
    def first(self) -> Any:
        return self.spans[0][0]

    @property
    def last(self) -> Any:
        return self.spans[-1][1]


@dataclass(frozen=True)
class CatalogEntry:
    table: TableName
    sample: TableName
    table_rows: int
    sample_rows: int
    analyzed_at: datetime
    columns: list[Column]
    #: For each numeric column: min, max, and whether the sample misses outliers that matter.
    ranges: dict[str, dict[str, Any]]
    #: With an append key: its column, its greatest value, and how many rows had that value.
    watermark: dict[str, Any] | None
    sentinels: Sentinels | None
    #: The columns in which no value was repeated. None in a record of format 0001.
    unique_columns: list[str] | None

    @property
    def is_of_format_0001(self) -> bool:
        return self.unique_columns is None


def include_name(name: str | None, type_: str, parent_names: object = None) -> bool:
    """Hide sqlsample's tables from Alembic's autogenerate, which would otherwise drop them.

    Pass it as `context.configure(include_name=...)`, or call it from your own filter.

    Args:
        name: That of a schema, a table or a part of one.
        type_: Which of those it is, such as "table".
        parent_names: Alembic passes it, and it is not used.

    Returns:
        False for one of our tables, and True for all else.

    Example:
        >>> from sqlsample.planner import include_name
        >>> include_name("sqlsample_catalog", "table"), include_name("orders", "table")
        (False, True)
    """
    ours = name in (CATALOG.table, VERSION.table) or (name or "").startswith(SAMPLE_PREFIX)
    return not (type_ == "table" and ours)


def _check_revision(db: Database, revision: str) -> None:
    if revision not in REVISIONS:
        raise db.error(
            f"the stored samples have format {revision}, from a newer release than this one, "
            f"which reads up to {REVISIONS[-1]}; upgrade sqlsample"
        )


def upgrade(db: Database) -> None:
    rows = db.run(f"SELECT version_num FROM {db.sql(VERSION)}") if db.exists(VERSION) else []
    if rows:
        revision = str(rows[0][0])
        _check_revision(db, revision)
    elif db.exists(CATALOG):
        revision = _restore_version(db)
    else:  # a downgrade leaves it empty
        revision = "base"
        db.run(f"DROP TABLE IF EXISTS {db.sql(VERSION)}")
    if revision != REVISIONS[-1]:
        for statement in _migration(revision):
            db.run(statement)


def _restore_version(db: Database) -> str:
    """For a copy of the schema without its rows, or a database whose tables were all emptied."""
    revision = _REVISION_BY_LAST_COLUMN.get(db.column_names(CATALOG)[-1])
    if revision is None:
        raise db.error(f"{CATALOG} is of no format that this release knows; upgrade, or drop it")
    db.run(f"CREATE TABLE IF NOT EXISTS {db.sql(VERSION)} (version_num VARCHAR(32) PRIMARY KEY)")
    db.run(f"INSERT INTO {db.sql(VERSION)} VALUES (?)", revision)
    listed = {name for (name,) in db.run(f"SELECT sample_table FROM {db.sql(CATALOG)}")}
    for table in db.tables():
        is_ours = table == TableName("main", table.table) and table.table.startswith(SAMPLE_PREFIX)
        if is_ours and table.table not in listed and db.count_up_to(table, 0) == 0:
            db.run(f"DROP TABLE {db.sql(table)}")
    return revision


def _migration(revision: str) -> list[str]:
    """As SQL, which a connection that SQLAlchemy does not manage can run too."""
    from alembic import command
    from alembic.config import Config

    script = io.StringIO()
    config = Config(output_buffer=script)
    location = str(files("sqlsample._migrations"))
    config.set_main_option("script_location", location.replace("%", "%%"))
    with _alembic_lock:
        command.upgrade(config, f"{revision}:head", sql=True)
    statements = re.sub(r"(?m)^--.*", "", script.getvalue()).split(";\n")
    return [statement for statement in statements if statement.strip()]


def exists(db: Database) -> bool:
    return db.engine != "postgresql" and db.exists(VERSION) and db.exists(CATALOG)


def find(db: Database, tables: Sequence[TableName]) -> dict[TableName, CatalogEntry]:
    """The samples that there are of any of these tables, by their folded names."""
    if not (tables and exists(db)):
        return {}
    wanted = {_key(table): table for table in tables}
    names = ", ".join(literal(name) for _, name in wanted)  # DuckDB plans twice to bind values
    version = f"FROM {db.sql(VERSION)}"
    rows = db.run(
        f"SELECT version_num, c.* {version}, {db.sql(CATALOG)} AS c WHERE table_name IN ({names})"
    )
    for revision, *_ in rows or db.run(f"SELECT version_num {version}"):
        _check_revision(db, revision)
    return {
        found.folded(): _record(found, *fields)
        for _, schema, table, *fields in rows
        if (found := wanted.get((schema, table)))
    }


def find_named(db: Database, given: object) -> CatalogEntry | None:
    """The sample of a table as a user names it, even if the table has been dropped."""
    tables = [table] if (table := db.resolve(given)) else []
    for *qualifiers, name in () if tables else db.paths(given):
        database, schema = ("", *(qualifiers or ["main"]))[-2:]
        tables.append(TableName(schema, name, database))
    with suppress(ArgumentError):
        tables.append(db.find_table(given))
    records = find(db, tables)
    return next((records[t.folded()] for t in tables if t.folded() in records), None)


def _key(table: TableName) -> tuple[str, str]:
    return fold(table.qualifier), fold(table.table)


def _record(
    table: TableName,
    sample: str,
    table_rows: int,
    sample_rows: int,
    analyzed_at: str,
    columns: str,
    ranges: str,
    watermark: str | None,
    places: str | None = None,
    unique_columns: str | None = None,
) -> CatalogEntry:
    return CatalogEntry(
        table,
        TableName("main", sample),
        table_rows,
        sample_rows,
        datetime.fromisoformat(analyzed_at),
        [Column(**column) for column in json.loads(columns)],
        json.loads(ranges),
        json.loads(watermark) if watermark else None,
        Sentinels(**json.loads(places)) if places else None,
        json.loads(unique_columns) if unique_columns else None,
    )


def missing(db: Database, tables: Sequence[TableName]) -> DatabaseError:
    names = " or ".join(repr(str(table)) for table in dict.fromkeys(tables))
    return db.error(f"there is no sample of {names} yet; analyze the table first")


def is_intact(db: Database, record: CatalogEntry) -> bool:
    """Whether the sample is still there, and the table still has the same columns."""
    present = db.exists(record.sample) and db.exists(record.table)
    return present and db.columns(record.table) == record.columns


def new_sample_name(db: Database, table: TableName, earlier: CatalogEntry | None) -> TableName:
    """It follows from the last, so that two analyzes of a table at once conflict on DuckDB."""
    name = earlier.sample.table if earlier else ""
    while True:
        name = SAMPLE_PREFIX + xxh64_hexdigest(ascii((_key(table), name)).encode())
        if not db.exists(TableName("main", name)):
            return TableName("main", name)


def add(db: Database, record: CatalogEntry) -> None:
    db.run(
        f"INSERT INTO {db.sql(CATALOG)} VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        *_key(record.table),
        record.sample.table,
        record.table_rows,
        record.sample_rows,
        record.analyzed_at.isoformat(),
        json.dumps([column._asdict() for column in record.columns]),
        json.dumps(record.ranges),
        json.dumps(record.watermark) if record.watermark else None,
        json.dumps(record.sentinels._asdict()) if record.sentinels else None,
        json.dumps(record.unique_columns),
    )


def remove(db: Database, table: TableName) -> None:
    rows = f"FROM {db.sql(CATALOG)} WHERE schema_name = ? AND table_name = ?"
    for (name,) in db.run(f"SELECT sample_table {rows}", *_key(table)):
        if name.startswith(SAMPLE_PREFIX):  # whatever an edited catalog may say
            db.run(f"DROP TABLE IF EXISTS {db.sql(TableName('main', name))}")
    db.run(f"DELETE {rows}", *_key(table))
