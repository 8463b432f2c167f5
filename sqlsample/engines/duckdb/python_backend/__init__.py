"""The Python backend on DuckDB, and nothing else: the native backend never imports this package.

It is a complete static extension in Python, the twin of native/duckdb. This file registers it.
"""

import ctypes
from contextlib import suppress
from functools import partial
from typing import Any

from sqlsample.core.aggregates import AGGREGATES, Aggregate
from sqlsample.core.keyed import RandomBy
from sqlsample.engines.duckdb.python_backend import (
    aggregates,
    api,
    binding,
    callbacks,
    layout,
    scalar,
)
from sqlsample.engines.duckdb.python_backend.api import Handle
from sqlsample.engines.duckdb.python_backend.layout import TypeId

_STANDARD_PARAMETER = 1
# Properties of a function, each a key and a value.
_VOLATILE = (0x010000, 0x010001)
# So that DuckDB refuses an index on RANDOM_BY, for which it could not call an extension.
_CONSISTENT_WITHIN_QUERY = (0x010000, 0x010002)
_HANDLES_NULL = (0x010100, 0x010101)
_ANY_ORDER = (0x030000, 0x030001)


class _Descriptor(ctypes.Structure):
    _fields_ = (
        ("version", ctypes.c_uint32),
        ("reserved", Handle * 2),
        ("name", ctypes.c_char_p),
        ("extension_version", ctypes.c_char_p),
        ("api_version", ctypes.c_char_p),
        ("other_entries", Handle * 2),
        ("entry", ctypes.c_void_p),
    )


class _EntryInput(ctypes.Structure):
    _fields_ = (
        ("get_api", Handle),
        ("extension", Handle),
        ("context", Handle),
        ("error", ctypes.c_void_p),
    )


def _define(
    given: _EntryInput, declared: type[Aggregate | RandomBy], phases: dict[str, Any]
) -> None:
    is_scalar = declared is RandomBy
    kind = "scalar_function" if is_scalar else "aggregate_function"
    factory = api.get(Handle, "context_get_factory", given.context)
    with api.Owner() as own:
        any_type = layout.plain_type(factory, TypeId.ANY, own)
        # An aggregate's result type is set when a call is bound.
        returned = layout.plain_type(factory, TypeId.DOUBLE, own) if is_scalar else any_type
        defaults = {"seed": own("value", "value_create_bigint", factory, ctypes.c_int64(0))}
        function = own(kind, f"{kind}_create", factory)
        api.call(f"{kind}_set_name", function, api.text(declared.name.lower()))
        signature = api.get(Handle, f"{kind}_get_signature", function)
        # Every parameter is ANY, or DuckDB would quietly round a k of 2.5.
        for name in declared.parameters:
            parameter = (api.text(name), any_type, defaults.get(name), _STANDARD_PARAMETER)
            api.call("function_signature_add_parameter", signature, *parameter)
        api.call("function_signature_set_return_type", signature, returned)
        docs = api.get(Handle, f"{kind}_get_docs", function)
        api.call("function_docs_set_description", docs, api.text(declared.description))
        api.call("function_docs_add_example", docs, None, api.text(declared.example))
        properties = [_CONSISTENT_WITHIN_QUERY] if is_scalar else [_VOLATILE, _ANY_ORDER]
        for key, value in (_HANDLES_NULL, *properties):
            api.call(f"{kind}_set_property", function, key, value)
        for phase, callback in phases.items():
            api.call(f"{kind}_set_{phase}_callback", function, callback)
        api.call(f"extension_register_{kind}", given.extension, function)


def register() -> None:
    shared = aggregates.by_phase()
    functions: dict[type[Aggregate | RandomBy], dict[str, Any]] = {
        aggregate: {"bind": callbacks.step(partial(binding.bind, aggregate), 4), **shared}
        for aggregate in AGGREGATES
    }
    functions[RandomBy] = {
        "bind": callbacks.step(scalar.bind, 4),
        "exec": callbacks.step(scalar.execute, 3),
    }

    def enter(given: Any) -> None:
        # The database must open whatever goes wrong here. `register` then uses the macros.
        with suppress(Exception):
            for declared, phases in functions.items():
                _define(_EntryInput.from_address(given.value), declared, phases)

    def fail_to_enter(failure: BaseException, given: Any) -> None:
        callbacks.report(failure, _EntryInput.from_address(given.value).error)

    entry = callbacks.chore(enter, 1, on_failure=fail_to_enter)
    description = {
        "version": 1,
        "name": b"sqlsample",
        "extension_version": b"1",
        "api_version": b"v2.0.0",
        "entry": ctypes.cast(entry, ctypes.c_void_p).value,
    }

    def describe(descriptor: Any) -> None:
        for field, value in description.items():
            setattr(_Descriptor.from_address(descriptor.value), field, value)

    api.library().duckdb_register_static_extension(callbacks.chore(describe, 1))
