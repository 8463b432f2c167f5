"""A MySQL or MariaDB database, through SQLAlchemy."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection

from sqlsample.db.base import RowLocator


def row_locator(connection: Connection, table_sql: str) -> RowLocator | None:
    """InnoDB shows no position, so only an integer primary key will do."""

    def run(sql: str) -> Sequence[Any]:
        return connection.exec_driver_sql(sql, ()).all()

    indexes = run(f"SHOW KEYS FROM {table_sql}")
    key = [row.Column_name for row in indexes if row.Key_name == "PRIMARY"]
    if len(key) != 1:
        return None
    # In one select, since MySQL cannot open a temporary table twice in a statement.
    column = connection.dialect.identifier_preparer.quote(key[0])
    [(low, high)] = run(f"SELECT min({column}), max({column}) FROM {table_sql}")
    are_integers = type(low) is int and type(high) is int
    return RowLocator(key[0], range(low, high + 1)) if are_integers else None
