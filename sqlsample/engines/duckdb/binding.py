"""Checks the types of a call, sets its result type, and leaves a plan for the callbacks."""

import ctypes
import struct
import sys
from functools import cache, lru_cache
from typing import NamedTuple, Self

from sqlsample.core.aggregates import AGGREGATES, Aggregate
from sqlsample.core.arguments import complaint
from sqlsample.engines.duckdb import api, layout
from sqlsample.engines.duckdb.api import Handle, Index
from sqlsample.engines.duckdb.layout import Form, Node, TypeId

#: A sample of up to this many values lives inside DuckDB's hash table, with no allocation.
MAX_ROOM = 4

_NUMBERS = {*layout.INTEGERS, TypeId.FLOAT, TypeId.DOUBLE, TypeId.DECIMAL}
_ACCEPTED: dict[str, set[int]] = {
    "sample": {TypeId.LIST},
    "key": {*layout.INTEGERS, TypeId.VARCHAR, TypeId.BLOB, TypeId.UUID},
    **dict.fromkeys(("k", "seed", "weight", "n"), _NUMBERS),
}
_RECORD = struct.Struct("4I")


class Plan(NamedTuple):
    """`Plan` of native/duckdb_glue.c. The nodes are those of a list of the sampled type, then
    one for each further argument."""

    kind: int
    room: int
    nodes: tuple[Node, ...]

    def pack(self) -> bytes:
        records = [(self.kind, self.room, len(self.nodes), 0), *self.nodes]
        return b"".join(_RECORD.pack(*record) for record in records)

    @classmethod
    def at(cls, address: int) -> Self:
        count = ctypes.c_uint32.from_address(address + 8).value
        return cls._unpack(ctypes.string_at(address, _RECORD.size * (1 + count)))

    @classmethod
    @lru_cache
    def _unpack(cls, packed: bytes) -> Self:
        (kind, room, _, _), *nodes = _RECORD.iter_unpack(packed)
        return cls(kind, room, tuple(Node(*node) for node in nodes))


@cache
def _libc() -> ctypes.CDLL:
    libc = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    libc.malloc.restype = ctypes.c_void_p
    return libc


def _attach(info: Handle, plan: Plan) -> None:
    """Hand the plan to DuckDB, which frees it without calling Python."""
    packed = plan.pack()
    if not (memory := _libc().malloc(ctypes.c_size_t(len(packed)))):
        raise MemoryError
    ctypes.memmove(memory, packed, len(packed))
    free = ctypes.cast(_libc().free, ctypes.c_void_p)
    opaque = (ctypes.c_void_p * 3)(memory, free, None)  # data, destroy, equals
    api.call("function_bind_set_bind_data", info, opaque)


def _room(aggregate: type[Aggregate], info: Handle) -> int:
    if "weight" in aggregate.parameters or "key" in aggregate.parameters:
        return 0
    if "k" not in aggregate.parameters:
        return 1
    position = Index(aggregate.first_setting())
    with api.Owner() as own:
        try:
            value = own("value", "function_bind_get_arg_value", info, position)
        except api.ApiError:  # not a constant
            return 0
        k = api.render("value_to_string", value)
    return int(k) if k.isdecimal() and int(k) <= MAX_ROOM else 0


def _check(aggregate: type[Aggregate], parameter: str, logical_type: Handle) -> None:
    kind = layout.type_id(logical_type)
    if kind == TypeId.UNKNOWN:
        raise api.ApiError(api.UNRESOLVED_PARAMETER, "Parameter types could not be resolved")
    if parameter in _ACCEPTED and kind != TypeId.SQLNULL and kind not in _ACCEPTED[parameter]:
        got = f"a value of type {api.render('logical_type_to_text', logical_type)}"
        raise api.ApiError(api.BINDER, complaint(aggregate.name, parameter, got))


def bind(kind: int, info: Handle, result: Handle, context: Handle, _: object) -> None:
    aggregate = AGGREGATES[kind]
    factory = api.get(Handle, "context_get_factory", context)
    count = len(aggregate.parameters)
    with api.Owner() as own:
        types = [
            own("logical_type", "function_bind_get_arg_type", info, Index(i)) for i in range(count)
        ]
        for parameter, logical_type in zip(aggregate.parameters, types, strict=True):
            _check(aggregate, parameter, logical_type)
        returned = sampled = types[0]
        if aggregate.parameters[0] == "sample" and layout.type_id(sampled) == TypeId.LIST:
            sampled = layout.child_type(sampled, 0, own)
        if "k" in aggregate.parameters:
            item = ctypes.byref(own("value", "value_create_type", factory, sampled))
            returned = own(
                "logical_type",
                "factory_create_type_from_id",
                *(factory, TypeId.LIST, None, item, Index(1)),
            )
        api.call("aggregate_function_bind_set_return_type", result, returned)
        nodes = layout.nest(Form.LIST, layout.describe(sampled))
        nodes += [layout.describe(other)[0] for other in types[1:]]
    _attach(info, Plan(kind, _room(aggregate, info), tuple(nodes)))
