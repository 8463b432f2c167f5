"""Finds and loads the compiled library: the one place that chooses between the backends."""

import ctypes
import os
import sys

from sqlsample.core.errors import ArgumentError, Error
from sqlsample.native.loadable import SLOT_OFFSETS, extension_file, library_name

_NOT_BUILT = (
    "the compiled library was not built; install a C compiler, or let pip download ziglang, then "
    "install sqlsample again with --force-reinstall --no-cache-dir"
)


def _path() -> str | None:
    path = os.path.join(os.path.dirname(os.path.abspath(__file__)), library_name(sys.platform))
    return path if os.path.exists(path) else None


def loadable_path(engine: str = "sqlite", version: str | None = None) -> str:
    """Find the compiled extension, to load it in a shell or another language.

    Args:
        engine: "sqlite" or "duckdb".
        version: For DuckDB, the release of the client that is to load it, such as "2.0.0". By
            default, that of the installed `duckdb` package.

    Returns:
        The file's absolute path.

    Raises:
        ArgumentError: There is no such engine, or no extension for that version.
        Error: The library was not built.

    Example:
        >>> import os, sqlsample
        >>> os.path.basename(sqlsample.loadable_path("duckdb", "2.0.0"))
        'sqlsample.duckdb_extension'
    """
    if engine not in ("sqlite", "duckdb"):
        raise ArgumentError(f"loadable_path: engine must be 'sqlite' or 'duckdb', got {engine!r}")
    if engine == "sqlite" and version is not None:
        raise ArgumentError("loadable_path: one file serves every SQLite; leave the version out")
    if not (path := _path()):
        raise Error(f"loadable_path: {_NOT_BUILT}")
    return path if engine == "sqlite" else _duckdb_extension(os.path.dirname(path), version)


def _duckdb_extension(folder: str, version: str | None) -> str:
    import duckdb

    release = duckdb.__version__ if version is None else str(version).removeprefix("v")
    if release not in SLOT_OFFSETS:
        found = f"{release} is installed" if version is None else f"{release} was asked for"
        raise ArgumentError(
            f"loadable_path: the extension loads only in DuckDB {' and '.join(SLOT_OFFSETS)}, but "
            f"{found}; use a client of one of those, and name its version"
        )
    if not os.path.exists(path := os.path.join(folder, *extension_file(release).split("/"))):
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
