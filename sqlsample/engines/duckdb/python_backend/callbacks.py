"""Turns the Python backend's functions into C callbacks whose failures always reach DuckDB.

ctypes prints an exception that escapes a callback and carries on. DuckDB would take that for
success, and return a sample that missed some rows.
"""

import ctypes
import dis
import threading
from collections.abc import Callable
from operator import itemgetter
from typing import Any

from sqlsample.core.errors import Error
from sqlsample.engines.duckdb.python_backend import api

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


def _defer_signals(function: Any) -> None:
    """Keep Ctrl-C from being raised on entry to `function`, before its `try` has begun.

    A signal that arrives while DuckDB works is handled at the next Python instruction that
    checks for one, which is a callback's opening RESUME. With argument 2 it does not check.
    """
    code = bytearray(function.__code__.co_code)
    resume = next(step for step in dis.get_instructions(function) if step.opname == "RESUME")
    code[resume.offset + 1] = 2
    function.__code__ = function.__code__.replace(co_code=bytes(code))


def _describe(failure: BaseException) -> tuple[int, str]:
    if isinstance(failure, KeyboardInterrupt):
        return api.INTERRUPT, "Interrupted!"
    if isinstance(failure, MemoryError):
        return api.OUT_OF_MEMORY, "RESERVOIR: the sample does not fit in memory; use a smaller k"
    if isinstance(failure, api.ApiError):
        return failure.code, str(failure)
    return api.INPUT_INVALID, str(failure) if isinstance(failure, Error) else repr(failure)


def guarded(
    work: Callable[..., None],
    count: int = 2,
    *,
    error_slot: Callable[[tuple[int, ...]], int | None] = itemgetter(-1),
    must_finish: bool = False,
) -> Any:
    """A callback of `count` pointers. It lives for ever, since DuckDB can never drop it.

    With `must_finish`, `work` is safe to repeat, and is repeated if it is interrupted.
    """
    set_code, set_text = api.function("error_info_set_code"), api.function("error_info_set_text")

    # The pointers arrive as ints. After Ctrl-C DuckDB cleans up with the exception already set,
    # and ctypes would then fail to build any other type, and skip the call.
    def callback(*addresses: int) -> int:
        try:
            work(*map(api.Handle, addresses))
        except BaseException as failure:
            if slot := error_slot(addresses):
                error = api.Handle.from_address(slot)
                set_code(error, api.INTERRUPT)  # first of all, in case what follows fails too
                code, message = _describe(failure)
                set_code(error, code)
                set_text(error, api.text(message))
            if must_finish:
                work(*map(api.Handle, addresses))
        return 0

    _defer_signals(callback)
    pointer = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * count)(callback)
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(pointer))
    return pointer
