"""A MySQL or MariaDB database."""

from sqlsample.db.base import RowLocator, Run


def quote(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def row_locator(run: Run, table_sql: str) -> RowLocator | None:
    """InnoDB shows no position, so only an integer primary key will do."""
    indexes = run(f"SHOW KEYS FROM {table_sql}")
    key = [column for _, _, index, _, column, *_ in indexes if index == "PRIMARY"]
    if len(key) != 1:
        return None
    # In one select, since MySQL cannot open a temporary table twice in a statement.
    [(low, high)] = run(f"SELECT min({quote(key[0])}), max({quote(key[0])}) FROM {table_sql}")
    are_integers = type(low) is int and type(high) is int
    return RowLocator(key[0], range(low, high + 1)) if are_integers else None
