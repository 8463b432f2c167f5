"""Turns the Python backend's functions into C callbacks whose failures always reach DuckDB.

ctypes prints an exception that escapes a callback and carries on. DuckDB would take that for
success, and return a sample that missed some rows. A `try` is not enough, because Ctrl-C can be
raised before it begins or in its handler. So a step of a query is marked as failed before any
Python runs, and takes the mark off when its work is done.
"""

import ctypes
import threading
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from sqlsample.core.errors import Error
from sqlsample.engines.duckdb.python_backend import api

_INPUT = 1  # ctypes' flag for a parameter that the caller gives

_thread = threading.local()


def pin_thread() -> None:
    """Keep this thread's Python state between callbacks, until `unpin_thread`.

    On DuckDB's own threads ctypes otherwise builds and frees one for each callback, which
    costs more than a batch of rows does.
    """
    if not vars(_thread):
        vars(_thread)["pin"] = ctypes.pythonapi.PyGILState_Ensure()


def unpin_thread() -> None:
    if vars(_thread):
        ctypes.pythonapi.PyGILState_Release(vars(_thread).pop("pin"))


def _describe(failure: BaseException) -> tuple[int, str]:
    if isinstance(failure, KeyboardInterrupt):
        return api.INTERRUPT, "Interrupted!"
    if isinstance(failure, MemoryError):
        return api.OUT_OF_MEMORY, "RESERVOIR: the sample does not fit in memory; use a smaller k"
    if isinstance(failure, api.ApiError):
        return failure.code, str(failure)
    return api.INPUT_INVALID, str(failure) if isinstance(failure, Error) else repr(failure)


def report(failure: BaseException, error_slot: int) -> None:
    error = api.Handle.from_address(error_slot)
    code, message = _describe(failure)
    api.function("error_info_set_code")(error, code)
    api.function("error_info_set_text")(error, api.text(message))


def _marking_first(then: Callable[[Any, Any, tuple[int, ...]], int], count: int) -> Any:
    """A callable that marks the error slot, its last argument, and then calls `then`.

    It is made of ctypes' own parts, so no bytecode runs before the mark is set. ctypes passes each
    argument of a foreign function to its type's `from_param`, and after the call passes them all
    to `errcheck`. The foreign function in between is one that does nothing.
    """
    error_in_slot: Any = SimpleNamespace(from_param=api.Handle.from_address)
    mark = ctypes.PYFUNCTYPE(ctypes.c_int, error_in_slot, ctypes.c_int)(
        ("duckdb_v2_error_info_set_code", api.library()),
        ((_INPUT, "slot"), (_INPUT, "code", api.INTERRUPT)),
    )
    marked_slot: Any = SimpleNamespace(from_param=mark)
    others = [ctypes.c_void_p] * (count - 1)
    carrier = ctypes.PYFUNCTYPE(ctypes.c_int, *others, marked_slot)(
        ("Py_IsInitialized", ctypes.pythonapi)
    )
    carrier.errcheck = then  # type: ignore[assignment]
    return carrier


def immortal(prototype: Any, function: Callable[..., object]) -> Any:
    """A C function that lives for ever, since DuckDB can never drop it."""
    pointer = prototype(function)
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(pointer))
    return pointer


def _c_function(function: Callable[..., int], count: int) -> Any:
    """It takes `count` pointers.

    The pointers arrive as ints. After Ctrl-C DuckDB cleans up with the exception already set, and
    ctypes would then fail to build any other type, and skip the call.
    """
    return immortal(ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * count), function)


def step(work: Callable[..., None], count: int = 2) -> Any:
    """A callback that fails the query unless `work` returns. Its last pointer is the error slot."""
    set_code = api.function("error_info_set_code")

    def run(_result: object, _carrier: object, addresses: tuple[int, ...]) -> int:
        error_slot = addresses[-1]
        try:
            work(*map(api.Handle, addresses))
            set_code(api.Handle.from_address(error_slot), api.NO_ERROR)
        except BaseException as failure:
            report(failure, error_slot)
        return 0

    return _c_function(_marking_first(run, count), count)


def step_with_fallback(work: Callable[..., None], fallback: Callable[[api.Handle], None]) -> Any:
    """A step whose failure DuckDB is not told of: `fallback` runs in its place."""
    set_code, get_code = api.function("error_info_set_code"), api.function("error_info_get_code")

    def settle(_result: object, _attempt: object, addresses: tuple[int, int]) -> int:
        info, error_slot = addresses
        try:
            code = ctypes.c_int()
            get_code(api.Handle.from_address(error_slot), ctypes.byref(code))
            failed = code.value != api.NO_ERROR
        except BaseException:
            failed = True
        if failed:
            fallback(api.Handle(info))
            set_code(api.Handle.from_address(error_slot), api.NO_ERROR)
        return 0

    # The attempt is called as a C function, so that not even an exception on entry gets past it.
    attempt = ctypes.cast(step(work), ctypes.PYFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 2))
    attempt.errcheck = settle  # type: ignore[assignment]
    return _c_function(attempt, 2)


def chore(
    work: Callable[..., None], count: int, on_failure: Callable[..., None] | None = None
) -> Any:
    """A callback that no rows depend on. If `work` is interrupted it is repeated, unless there
    is an `on_failure`, which gets the exception and the pointers."""

    def run(*addresses: int) -> int:
        try:
            work(*map(api.Handle, addresses))
        except BaseException as failure:
            if on_failure:
                on_failure(failure, *map(api.Handle, addresses))
            else:
                work(*map(api.Handle, addresses))
        return 0

    return _c_function(run, count)
