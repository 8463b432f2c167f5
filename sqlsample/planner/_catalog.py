"""The catalog of stored samples, and its migrations. docs/stored-format.md describes it."""

import json
import threading
from dataclasses import dataclass
from datetime import datetime
from importlib.resources import files
from typing import Any

from sqlalchemy import Connection

from sqlsample.planner._database import Column, Database, Name

#: The revisions in migrations/, oldest first. Listed so that estimating need not load Alembic.
REVISIONS = ("0001",)
CATALOG, VERSION = Name("main", "sqlsample_catalog"), Name("main", "sqlsample_version")
SAMPLE_PREFIX = "sqlsample_sample_"

_alembic_lock = threading.Lock()  # Alembic keeps its context in module globals


@dataclass(frozen=True)
class Record:
    table: Name
    sample: Name
    table_rows: int
    sample_rows: int
    analyzed_at: datetime
    columns: list[Column]
    #: For each numeric column: min, max, and whether the sample misses outliers that matter.
    ranges: dict[str, dict[str, Any]]
    #: With an append key: its column, its greatest value, and how many rows had that value.
    watermark: dict[str, Any] | None


def include_name(name: str | None, type_: str, parent_names: object = None) -> bool:
    """For Alembic's `context.configure(include_name=...)`: hides sqlsample's tables from
    autogenerate, which would otherwise drop them."""
    ours = name in (CATALOG.table, VERSION.table) or (name or "").startswith(SAMPLE_PREFIX)
    return not (type_ == "table" and ours)


def migrate(connection: Connection, direction: str, revision: str) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    location = str(files("sqlsample._migrations"))
    config.set_main_option("script_location", location.replace("%", "%%"))
    with _alembic_lock:
        getattr(command, direction)(config, revision)


def revision(db: Database) -> str | None:
    rows = db.run(f"SELECT version_num FROM {db.sql(VERSION)}") if db.exists(VERSION) else []
    if rows and rows[0][0] not in REVISIONS:
        raise db.error(
            f"the stored samples have format {rows[0][0]}, from a newer release than this one, "
            f"which reads up to {REVISIONS[-1]}; upgrade sqlsample"
        )
    return str(rows[0][0]) if rows else None


def prepare(db: Database) -> None:
    if revision(db) != REVISIONS[-1]:
        migrate(db.connection, "upgrade", "head")


def find(db: Database, tables: list[Name]) -> list[Record]:
    """The samples that there are of any of these tables."""
    if not tables or not revision(db):
        return []
    wanted = {table.folded(): table for table in tables}
    rows = db.run(
        "SELECT schema_name, table_name, sample_table, table_rows, sample_rows, analyzed_at, "
        f'"columns", ranges, watermark FROM {db.sql(CATALOG)} '
        f"WHERE table_name IN ({', '.join('?' * len(wanted))})",
        *(name.table for name in wanted),
    )
    return [
        Record(
            wanted[Name(schema, table)],
            Name("main", sample),
            table_rows,
            sample_rows,
            datetime.fromisoformat(time),
            [Column(**column) for column in json.loads(columns)],
            json.loads(ranges),
            json.loads(watermark or "null"),
        )
        for schema, table, sample, table_rows, sample_rows, time, columns, ranges, watermark in rows
        if (schema, table) in wanted
    ]


def require(db: Database, tables: list[Name]) -> Record:
    """The sample of the largest of these tables that has one."""
    if records := find(db, tables):
        return max(records, key=lambda record: record.table_rows)
    names = " or ".join(repr(str(table)) for table in dict.fromkeys(tables))
    raise db.error(f"there is no sample of {names} yet; analyze the table first")


def is_intact(db: Database, record: Record) -> bool:
    """Whether the sample is still there, and the table still has the same columns."""
    present = db.exists(record.sample) and db.exists(record.table)
    return present and db.columns(record.table) == record.columns


def add(db: Database, record: Record) -> None:
    db.run(
        f"INSERT INTO {db.sql(CATALOG)} VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
        *record.table.folded(),
        record.sample.table,
        record.table_rows,
        record.sample_rows,
        record.analyzed_at.isoformat(),
        json.dumps([column._asdict() for column in record.columns]),
        json.dumps(record.ranges),
        record.watermark and json.dumps(record.watermark),
    )


def remove(db: Database, record: Record) -> None:
    if record.sample.table.startswith(SAMPLE_PREFIX):  # whatever an edited catalog may say
        db.run(f"DROP TABLE IF EXISTS {db.sql(record.sample)}")
    db.run(f"DELETE FROM {db.sql(CATALOG)} WHERE sample_table = ?", record.sample.table)
