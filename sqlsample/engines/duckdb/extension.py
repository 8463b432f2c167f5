"""Registers the aggregates as a static extension of every database opened from now on.

This needs no permission to load extensions, and nothing is stored in the database.
"""

import ctypes
import sys
from collections.abc import Iterator
from typing import Literal, NamedTuple

from sqlsample import native
from sqlsample.engines.duckdb import releases
from sqlsample.engines.duckdb.releases import Obstacle

OPENED_EARLY = Obstacle(
    "the database was opened before sqlsample was imported",
    "import sqlsample first, above any use of DuckDB",
)


class Hook(NamedTuple):
    backend: Literal["native", "python", "macro"]
    #: What keeps a database from having the aggregates, if it lacks them.
    obstacle: Obstacle


class Link(ctypes.Structure):
    """As in native/duckdb/extension.c: one of DuckDB's calls, and where the library keeps it."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("slot", ctypes.c_uint64),
        ("address", ctypes.POINTER(ctypes.c_void_p)),
    )


def links(library: ctypes.CDLL) -> Iterator[Link]:
    link = Link.in_dll(library, "sqlsample_duckdb_links")
    while link.name:
        yield link
        link = Link.from_address(ctypes.addressof(link) + ctypes.sizeof(Link))


def _register_native(library: ctypes.CDLL) -> None:
    import _duckdb

    engine = ctypes.CDLL(_duckdb.__file__)
    for link in links(library):
        link.address[0] = ctypes.cast(engine[link.name.decode()], ctypes.c_void_p)
    engine.duckdb_register_static_extension(library.sqlsample_duckdb_describe)


def _install() -> Hook:
    if obstacle := releases.obstacle():
        return Hook("macro", obstacle)
    try:
        if native.library:
            _register_native(native.library)
        else:
            from sqlsample.engines.duckdb import python_backend

            python_backend.register()
    except (AttributeError, OSError) as error:
        cause = f"this build of DuckDB hides its C API ({error})"
        return Hook("macro", Obstacle(cause, "install DuckDB's wheel from PyPI"))
    return Hook("native" if native.library else "python", OPENED_EARLY)


def install() -> Hook:
    """Once for each process, however often the package is reloaded: a second registration
    under the same name would make every later duckdb.connect() fail."""
    if "_sqlsample_duckdb_hook" not in vars(sys):
        vars(sys)["_sqlsample_duckdb_hook"] = _install()
    return Hook(*vars(sys)["_sqlsample_duckdb_hook"])
