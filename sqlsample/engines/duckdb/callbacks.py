"""Turns Python functions into C callbacks whose failures always reach DuckDB.

ctypes prints an exception that escapes a callback and carries on. DuckDB would take that for
success, and return a sample that missed some rows.
"""

import ctypes
import dis
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

from sqlsample.core.errors import Error
from sqlsample.engines.duckdb import api

ErrorSlot = ctypes.POINTER(api.Handle)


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
    types: Sequence[Any] = (api.Handle, ErrorSlot),
    *,
    error_slot: Callable[[Any], Any] = itemgetter(-1),
    must_finish: bool = False,
) -> Any:
    """A callback that lives as long as the process, since DuckDB can never drop it.

    With `must_finish`, `work` is safe to repeat, and is repeated if it is interrupted.
    """
    set_code, set_text = api.function("error_info_set_code"), api.function("error_info_set_text")

    def callback(*arguments: Any) -> int:
        try:
            work(*arguments)
        except BaseException as failure:
            if slot := error_slot(arguments):
                set_code(slot[0], api.INTERRUPT)  # first of all, in case what follows fails too
                code, message = _describe(failure)
                set_code(slot[0], code)
                set_text(slot[0], api.text(message))
            if must_finish:
                work(*arguments)
        return 0

    _defer_signals(callback)
    pointer = ctypes.CFUNCTYPE(ctypes.c_int32, *types)(callback)
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(pointer))
    return pointer
