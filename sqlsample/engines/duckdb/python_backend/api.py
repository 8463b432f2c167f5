"""DuckDB's C API v2 for the Python backend, since its Python client cannot define an aggregate."""

import ctypes
from contextlib import ExitStack
from functools import cache
from typing import Any

from sqlsample.core.errors import Error

# Error codes
INPUT_INVALID, OUT_OF_MEMORY, BINDER, UNRESOLVED_PARAMETER = 2001, 3002, 5003, 5010
NO_ERROR, INTERRUPT = 0, 8003

Index = ctypes.c_uint64


class Handle(ctypes.c_void_p):
    """As a subclass, ctypes leaves it a pointer rather than making it an int."""


class Span(ctypes.Structure):
    _fields_ = (("data", ctypes.c_char_p), ("size", Index))


class ApiError(Error):
    """Makes a callback fail with one of DuckDB's error codes."""

    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = code


@cache
def library(*, keep_gil: bool = False) -> ctypes.CDLL:
    import _duckdb

    return (ctypes.PyDLL if keep_gil else ctypes.CDLL)(_duckdb.__file__)


@cache
def function(name: str) -> Any:
    # Handing the GIL over costs far more than most calls, but these may wait for a lock.
    may_wait = name.startswith(("factory_", "extension_", "function_bind_"))
    return getattr(library(keep_gil=not may_wait), f"duckdb_v2_{name}")


def _failure(name: str, code: int) -> Exception:
    if code == OUT_OF_MEMORY:
        return MemoryError()
    return ApiError(code, f"sqlsample: DuckDB's {name} failed with error {code}")


def call(name: str, *arguments: object) -> None:
    """A Python int is passed as a C int, so wrap an index in Index."""
    if code := function(name)(*arguments, None):
        raise _failure(name, code)


def get(kind: Any, name: str, *arguments: object) -> Any:
    """Make a call whose last argument receives a value of the ctypes type `kind`."""
    out = kind()
    if code := function(name)(*arguments, ctypes.byref(out), None):
        raise _failure(name, code)
    return out


class Owner(ExitStack):
    """Makes calls that create handles, and destroys those at the end of the `with` block."""

    def __call__(self, kind: str, name: str, *arguments: object) -> Handle:
        handle = Handle()
        self.callback(function(f"{kind}_destroy"), ctypes.byref(handle))
        call(name, *arguments, ctypes.byref(handle))
        return handle


def text(value: str) -> object:
    encoded = value.encode(errors="replace")
    return ctypes.byref(Span(encoded, len(encoded)))


def render(name: str, handle: Handle) -> str:
    """Make a call that measures its text when given no buffer, and fills one otherwise."""
    size = get(Index, name, handle, None, Index(0)).value
    buffer = ctypes.create_string_buffer(size + 1)
    get(Index, name, handle, buffer, Index(size + 1))
    return buffer.raw[:size].decode(errors="replace")
