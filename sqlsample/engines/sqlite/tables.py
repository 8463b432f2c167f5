"""What identifies a row of a SQLite table."""

from collections.abc import Callable, Sequence
from typing import Any

from sqlsample.engines.quoting import quote


def rowid_name(run: Callable[..., Sequence[Any]], schema: str, table: str) -> str | None:
    """A name for the rowid that no column hides, or None if there is no rowid to be had.

    `run(sql, *parameters)` gives a statement's rows.
    """
    listing = f"SELECT type FROM {quote(schema)}.sqlite_master WHERE name = ? COLLATE NOCASE"
    if ("table",) not in map(tuple, run(listing, table)):
        return None
    if run("SELECT 1 FROM pragma_index_info(?, ?)", table, schema):  # only if WITHOUT ROWID
        return None
    taken = {
        name for (name,) in run("SELECT lower(name) FROM pragma_table_xinfo(?, ?)", table, schema)
    }
    return next((name for name in ("rowid", "_rowid_", "oid") if name not in taken), None)
