"""A MySQL or MariaDB database, through SQLAlchemy."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection

from sqlsample.db.base import RowLocator, key_range


def row_locator(connection: Connection, table_sql: str) -> RowLocator | None:
    """InnoDB shows no position, so only an integer primary key will do."""

    def run(sql: str) -> Sequence[Any]:
        return connection.exec_driver_sql(sql, ()).all()

    indexes = run(f"SHOW KEYS FROM {table_sql}")
    key = [row.Column_name for row in indexes if row.Key_name == "PRIMARY"]
    if len(key) != 1:
        return None
    keys = key_range(run, table_sql, connection.dialect.identifier_preparer.quote(key[0]))
    return None if keys is None else RowLocator(key[0], keys)
