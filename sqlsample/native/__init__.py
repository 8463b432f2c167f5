"""Finds and loads the compiled library: the one place that chooses between the backends."""

import ctypes
import os
import sys

from sqlsample.core.errors import ArgumentError, Error
from sqlsample.native.loadable import DUCKDB_RELEASE, FILE_NAME, library_name

_NOT_BUILT = (
    "the compiled library was not built; install a C compiler, or let pip download ziglang, then "
    "install sqlsample again with --force-reinstall --no-cache-dir"
)


def _path() -> str | None:
    path = os.path.join(os.path.dirname(os.path.abspath(__file__)), library_name(sys.platform))
    return path if os.path.exists(path) else None


def loadable_path(engine: str = "sqlite") -> str:
    """The compiled extension for "sqlite" or "duckdb", to load in a shell or another language."""
    if engine not in ("sqlite", "duckdb"):
        raise ArgumentError(f"loadable_path: engine must be 'sqlite' or 'duckdb', got {engine!r}")
    if not (path := _path()):
        raise Error(f"loadable_path: {_NOT_BUILT}")
    return path if engine == "sqlite" else _duckdb_extension(os.path.dirname(path))


def _duckdb_extension(folder: str) -> str:
    import duckdb

    if duckdb.__version__ != DUCKDB_RELEASE:
        raise Error(
            f"loadable_path: the extension loads only in DuckDB {DUCKDB_RELEASE}, but "
            f"{duckdb.__version__} is installed; run pip install 'duckdb=={DUCKDB_RELEASE}', and "
            "use a client of that release"
        )
    if not os.path.exists(path := os.path.join(folder, FILE_NAME)):
        raise Error("loadable_path: no DuckDB extension was built for this platform")
    return path


def _load() -> tuple[ctypes.CDLL | None, str | None]:
    choice = os.environ.get("SQLSAMPLE_BACKEND", "")
    if choice not in ("", "native", "python"):
        raise ArgumentError(f"SQLSAMPLE_BACKEND must be 'native' or 'python', got {choice!r}")
    if choice == "python":
        return None, None
    if not (choice or _path()):
        return None, _NOT_BUILT
    try:
        return ctypes.CDLL(loadable_path()), None
    except OSError as error:
        if choice:
            raise Error(f"SQLSAMPLE_BACKEND is 'native', but {error}") from error
        return None, f"the compiled library does not load ({error}); install sqlsample again"


#: No library selects the Python backend. `failure` then says why, unless that was asked for.
library, failure = _load()
