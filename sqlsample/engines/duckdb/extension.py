"""Registers the aggregates as a static extension of every database opened from now on.

This needs no permission to load extensions, and nothing is stored in the database.
"""

import ctypes
import sys
from contextlib import suppress
from functools import partial
from typing import Any, Literal, NamedTuple

import duckdb

from sqlsample import native
from sqlsample.core.aggregates import AGGREGATES, Aggregate
from sqlsample.engines.duckdb import api, binding, callbacks
from sqlsample.engines.duckdb.aggregates import PythonCallbacks
from sqlsample.engines.duckdb.api import Handle, Index
from sqlsample.engines.duckdb.layout import TypeId

#: The C API is unstable, and a wrong guess about it is a crash. See docs/architecture.md.
TESTED_SERIES = "2.0"

_PHASES = ("size", "init", "update", "combine", "finalize", "destroy")
_STANDARD_PARAMETER = 1
_PROPERTIES = {
    0x010000: 0x010001,  # volatile
    0x010100: 0x010101,  # handles NULL itself
    0x030000: 0x030001,  # independent of row order
}


class Hook(NamedTuple):
    backend: Literal["native", "python", "macro"]
    reason: str  # why a database may lack the aggregates, and what to do about it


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
        for key, value in _PROPERTIES.items():
            api.call("aggregate_function_set_property", function, key, value)
        for phase, callback in phases.items():
            api.call(f"aggregate_function_set_{phase}_callback", function, callback)
        api.call("extension_register_aggregate_function", given.extension, function)


def _register(phases: dict[str, Any]) -> None:
    binders = [callbacks.guarded(partial(binding.bind, kind), 4) for kind in range(len(AGGREGATES))]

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


def _install() -> Hook:
    series, _, patch = duckdb.__version__.rpartition(".")
    if series != TESTED_SERIES or not patch.isdecimal():
        return Hook(
            "macro",
            f"the aggregates need DuckDB {TESTED_SERIES}, not {duckdb.__version__}; "
            f"run pip install 'duckdb=={TESTED_SERIES}.*'",
        )
    library = native.library
    try:
        if library and library.sqlsample_duckdb_link(Handle(api.library()._handle)):
            _register({phase: library[f"sqlsample_duckdb_{phase}"] for phase in _PHASES})
        else:
            library = None
            _register(PythonCallbacks().by_phase())
    except (AttributeError, OSError) as error:
        return Hook("macro", f"this build of DuckDB hides its C API ({error}); use the PyPI wheel")
    return Hook(
        "native" if library else "python",
        "the database was opened before sqlsample was imported; import sqlsample first",
    )


def install() -> Hook:
    """Once for each process, however often the package is reloaded: a second registration
    under the same name would make every later duckdb.connect() fail."""
    if "_sqlsample_duckdb_hook" not in vars(sys):
        vars(sys)["_sqlsample_duckdb_hook"] = _install()
    return Hook(*vars(sys)["_sqlsample_duckdb_hook"])
