"""Finds and loads the compiled library: the one place that chooses between the backends."""

import ctypes
import os
import warnings
from importlib.util import find_spec

from sqlsample.core.errors import ArgumentError, Error


def _path() -> str | None:
    spec = find_spec(f"{__name__}.libsqlsample")
    return spec.origin if spec else None


def loadable_path() -> str:
    """The compiled SQLite extension, for `.load` in the sqlite3 shell and for other languages."""
    if path := _path():
        return path
    raise Error(
        "loadable_path: the compiled library was not built; install a C compiler and the SQLite "
        "headers (libsqlite3-dev), then install sqlsample again"
    )


def _load() -> ctypes.CDLL | None:
    choice = os.environ.get("SQLSAMPLE_BACKEND", "")
    if choice not in ("", "native", "python"):
        raise ArgumentError(f"SQLSAMPLE_BACKEND must be 'native' or 'python', got {choice!r}")
    if choice == "python" or not (choice or _path()):
        return None
    try:
        return ctypes.CDLL(loadable_path())
    except OSError as error:
        if choice:
            raise Error(f"SQLSAMPLE_BACKEND is 'native', but {error}") from error
        warnings.warn(f"sqlsample is using its Python backend: {error}", stacklevel=2)
        return None


#: None selects the Python backend.
library = _load()
