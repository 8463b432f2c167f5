"""Registers the aggregates as a static extension of every database opened from now on.

This needs no permission to load extensions, and nothing is stored in the database.
"""

import ctypes
import sys
from collections.abc import Iterator
from typing import Literal, NamedTuple

from sqlsample import native
from sqlsample.engines.duckdb import releases


class Hook(NamedTuple):
    backend: Literal["native", "python", "macro"]
    reason: str  # why a database may lack the aggregates, and what to do about it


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
    if objection := releases.objection():
        return Hook("macro", objection)
    try:
        if native.library:
            _register_native(native.library)
        else:
            from sqlsample.engines.duckdb import python_backend

            python_backend.register()
    except (AttributeError, OSError) as error:
        return Hook("macro", f"this build of DuckDB hides its C API ({error}); use the PyPI wheel")
    return Hook(
        "native" if native.library else "python",
        "the database was opened before sqlsample was imported; import sqlsample first",
    )


def install() -> Hook:
    """Once for each process, however often the package is reloaded: a second registration
    under the same name would make every later duckdb.connect() fail."""
    if "_sqlsample_duckdb_hook" not in vars(sys):
        vars(sys)["_sqlsample_duckdb_hook"] = _install()
    return Hook(*vars(sys)["_sqlsample_duckdb_hook"])
