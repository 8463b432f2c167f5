"""The Python backend on DuckDB, and nothing else: the native backend never imports this package.

It is a complete static extension in Python, the twin of native/duckdb. This file registers it.
"""

import ctypes
from contextlib import suppress
from functools import partial
from typing import Any

from sqlsample.core.aggregates import AGGREGATES, Aggregate
from sqlsample.engines.duckdb.python_backend import api, binding, callbacks
from sqlsample.engines.duckdb.python_backend.aggregates import PythonCallbacks
from sqlsample.engines.duckdb.python_backend.api import Handle, Index
from sqlsample.engines.duckdb.python_backend.layout import TypeId

_STANDARD_PARAMETER = 1
_PROPERTIES = {
    0x010000: 0x010001,  # volatile
    0x010100: 0x010101,  # handles NULL itself
    0x030000: 0x030001,  # independent of row order
}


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


def _define(given: _EntryInput, aggregate: type[Aggregate], phases: dict[str, Any]) -> None:
    factory = api.get(Handle, "context_get_factory", given.context)
    with api.Owner() as own:
        any_type = own(
            "logical_type", "factory_create_type_from_id", factory, TypeId.ANY, None, None, Index()
        )
        defaults = {"seed": own("value", "value_create_bigint", factory, ctypes.c_int64(0))}
        function = own("aggregate_function", "aggregate_function_create", factory)
        api.call("aggregate_function_set_name", function, api.text(aggregate.name.lower()))
        signature = api.get(Handle, "aggregate_function_get_signature", function)
        # Every parameter is ANY, or DuckDB would quietly round a k of 2.5.
        for name in aggregate.parameters:
            parameter = (api.text(name), any_type, defaults.get(name), _STANDARD_PARAMETER)
            api.call("function_signature_add_parameter", signature, *parameter)
        api.call("function_signature_set_return_type", signature, any_type)
        docs = api.get(Handle, "aggregate_function_get_docs", function)
        api.call("function_docs_set_description", docs, api.text(aggregate.description))
        api.call("function_docs_add_example", docs, None, api.text(aggregate.example))
        for key, value in _PROPERTIES.items():
            api.call("aggregate_function_set_property", function, key, value)
        for phase, callback in phases.items():
            api.call(f"aggregate_function_set_{phase}_callback", function, callback)
        api.call("extension_register_aggregate_function", given.extension, function)


def register() -> None:
    phases = PythonCallbacks().by_phase()
    binders = [callbacks.guarded(partial(binding.bind, aggregate), 4) for aggregate in AGGREGATES]

    def enter(given: Any) -> None:
        # The database must open whatever goes wrong here. `register` then uses the macros.
        with suppress(Exception):
            for aggregate, bind in zip(AGGREGATES, binders, strict=True):
                _define(_EntryInput.from_address(given.value), aggregate, {"bind": bind, **phases})

    entry = callbacks.guarded(enter, 1, error_slot=lambda at: _EntryInput.from_address(at[0]).error)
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

    api.library().duckdb_register_static_extension(
        callbacks.guarded(describe, 1, error_slot=lambda _: None, must_finish=True)
    )
