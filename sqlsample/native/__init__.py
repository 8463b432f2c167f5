"""Finds and loads the compiled library: the one place that chooses between the backends."""

import ctypes
import os
import warnings
from importlib.util import find_spec

from sqlsample.core.errors import ArgumentError, Error
from sqlsample.native.loadable import DUCKDB_RELEASE, FILE_NAME


def _path() -> str | None:
    spec = find_spec(f"{__name__}.libsqlsample")
    return spec.origin if spec else None


def loadable_path(engine: str = "sqlite") -> str:
    """The compiled extension for "sqlite" or "duckdb", to load in a shell or another language."""
    if engine not in ("sqlite", "duckdb"):
        raise ArgumentError(f"loadable_path: engine must be 'sqlite' or 'duckdb', got {engine!r}")
    if not (path := _path()):
        raise Error(
            "loadable_path: the compiled library was not built; install a C compiler, then "
            "install sqlsample again"
        )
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
