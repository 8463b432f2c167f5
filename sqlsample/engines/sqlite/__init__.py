"""Chooses between the compiled extension and the Python aggregates for a sqlite3 connection."""

import _sqlite3
import ctypes
import logging
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Literal

from sqlsample import native
from sqlsample.engines.sqlite import aggregates


def install_hook() -> None:
    """Add the compiled functions to every connection that is opened from now on.

    Many Pythons cannot load extensions, so this goes to SQLite directly. Some hide that
    symbol instead, and `register` then tries the other way.
    """
    if native.library:
        with suppress(AttributeError, OSError):
            library = ctypes.CDLL(getattr(_sqlite3, "__file__", None))
            library.sqlite3_auto_extension(native.library.sqlsample_sqlite_hook)


def _has_functions(con: sqlite3.Connection, *, compiled: bool) -> bool:
    window = "OVER ()" if compiled else ""  # only the compiled ones are window functions
    try:
        with closing(sqlite3.Cursor(con)) as cursor:
            cursor.execute(f"SELECT RESERVOIR_MERGE(NULL, 0, 0) {window} WHERE 0")
    except sqlite3.DatabaseError:
        return False
    return True


def _load(con: sqlite3.Connection) -> bool:
    """Load the extension, leaving the permission to load extensions as it was."""
    if not hasattr(con, "enable_load_extension"):
        return False
    with suppress(sqlite3.OperationalError):
        try:
            con.load_extension(native.loadable_path())
        except sqlite3.OperationalError as error:
            if "not authorized" not in str(error):
                raise
            try:
                con.enable_load_extension(True)
                con.load_extension(native.loadable_path())
            finally:
                con.enable_load_extension(False)
    return _has_functions(con, compiled=True)


def register(
    con: sqlite3.Connection, on_error: Callable[[str], object] | None = None
) -> Literal["native", "python"]:
    """sqlite3 discards the message of an exception raised in a Python aggregate, so that goes
    to `on_error`, or else to the log, which by default means standard error."""
    if native.library and _has_functions(con, compiled=True):
        return "native"
    # SQLite cannot replace a function while a statement is running, so never add one twice.
    if not _has_functions(con, compiled=False):
        if native.library and _load(con):
            return "native"
        aggregates.create(con, on_error or logging.getLogger("sqlsample").error)
    return "python"
