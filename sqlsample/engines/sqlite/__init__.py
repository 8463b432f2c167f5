"""Chooses between the compiled extension and the Python aggregates for a SQLite connection."""

import ctypes
import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal

from sqlsample import native
from sqlsample.engines.sqlite import python_backend

Backend = Literal["native", "python"]

# Calls that can only fail, since they have no arguments. SQLite finds that out before it asks an
# authorizer about the function, and its complaint shows what the connection has. The second
# reads the schema first, but is resolved even if the authorizer forbids every statement.
_PROBES = ("SELECT RESERVOIR_MERGE() OVER ()", "EXPLAIN DETACH RESERVOIR_MERGE() OVER ()")
_COMPLAINTS: dict[str, Backend | None] = {
    "no such function": None,
    "may not be used as a window function": "python",
    "wrong number of arguments": "native",
}


def is_connection(con: object) -> bool:
    """Of sqlite3 or a fork of it, such as pysqlite3, or of apsw."""
    return hasattr(con, "create_aggregate") or hasattr(con, "create_aggregate_function")


def connection_in(holder: object) -> Any:
    """apsw does not follow the DB-API, so its dialects hold its connection in a wrapper."""
    candidates = (holder, *getattr(holder, "__dict__", {}).values())
    return next(filter(is_connection, candidates), None)


def _sqlite_library() -> ctypes.CDLL:
    """Where to look for the calls of the SQLite that the sqlite3 module uses."""
    import _sqlite3

    if sys.platform != "win32":  # a search of the module goes on to the libraries that it needs
        return ctypes.CDLL(getattr(_sqlite3, "__file__", None))
    # On Windows it does not. The module has loaded its DLL by now, and no other must be loaded.
    find_loaded = ctypes.WinDLL("kernel32").GetModuleHandleW
    find_loaded.restype = ctypes.c_void_p
    if not (handle := find_loaded("sqlite3.dll")):
        raise OSError("this Python has no sqlite3.dll")
    return ctypes.CDLL("sqlite3.dll", handle=handle)


def install_hook() -> None:
    """Add the compiled functions to every sqlite3 connection that is opened from now on.

    Many Pythons cannot load extensions, so this goes to SQLite directly. Some hide that
    symbol instead, and `register` then tries the other way.
    """
    if native.library:
        with suppress(AttributeError, ImportError, OSError):
            _sqlite_library().sqlite3_auto_extension(native.library.sqlsample_sqlite_hook)


def _present(con: Any) -> Backend | None:
    """The backend whose functions the connection has."""
    for probe in _PROBES:
        try:
            con.execute(probe)
        except Exception as error:  # each driver has exceptions of its own
            for complaint, backend in _COMPLAINTS.items():
                if complaint in str(error):
                    return backend
            if probe == _PROBES[-1]:
                raise
    return None


def _load(con: Any) -> bool:
    """Load the extension, leaving the permission to load extensions as it was."""
    try:
        con.load_extension(native.loadable_path())
    except Exception as error:
        if "not authorized" not in str(error):
            return False
        try:
            con.enable_load_extension(True)
            con.load_extension(native.loadable_path())
        except Exception:
            return False
        finally:
            con.enable_load_extension(False)
    return True


def register(con: Any, on_error: Callable[[str], object] | None = None) -> Backend:
    """sqlite3 discards the message of an exception raised in a Python aggregate, so that goes
    to `on_error`, or else to the log, which by default means standard error."""
    # SQLite cannot replace a function while a statement is running, so never add one twice.
    if backend := _present(con):
        return backend
    if native.library and _load(con):
        return "native"
    python_backend.create(con, on_error or logging.getLogger("sqlsample").error)
    return "python"
