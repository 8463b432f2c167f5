"""How a DuckDB type lies in memory, for the Python backend: the twin of native/duckdb/layout.c."""

import ctypes
from enum import IntEnum
from typing import NamedTuple

from sqlsample.engines.duckdb.python_backend import api
from sqlsample.engines.duckdb.python_backend.api import Handle, Index


class TypeId(IntEnum):
    """The values of DUCKDB_V2_LOGICAL_TYPE_ID."""

    SQLNULL, UNKNOWN, ANY = 1, 2, 3
    BOOLEAN, TINYINT, SMALLINT, INTEGER, BIGINT, DATE, TIME = range(10, 17)
    TIMESTAMP_SEC, TIMESTAMP_MS, TIMESTAMP, TIMESTAMP_NS, DECIMAL, FLOAT, DOUBLE = range(17, 24)
    VARCHAR, BLOB, INTERVAL, UTINYINT, USMALLINT, UINTEGER, UBIGINT = range(25, 32)
    TIMESTAMP_TZ, TIMESTAMP_TZ_NS, TIME_TZ, TIME_NS, BIT = range(32, 37)
    BIGNUM, UHUGEINT, HUGEINT, UUID = 39, 49, 50, 54
    STRUCT, LIST, MAP, ENUM, UNION, ARRAY, TUPLE = 100, 101, 102, 104, 107, 108, 110


class Form(IntEnum):
    """An OPAQUE value is held through DuckDB's value API."""

    SIGNED, UNSIGNED, FLOAT, UUID, BYTES, STRUCT, LIST, ARRAY, OPAQUE = range(9)


#: The forms whose value is `Node.width` bytes in the vector's own data.
FIXED_WIDTH = frozenset({Form.SIGNED, Form.UNSIGNED, Form.FLOAT, Form.UUID})


class Node(NamedTuple):
    form: int
    width: int = 0  # bytes of a fixed-width value, or items of an array
    scale: int = 0  # of a decimal
    span: int = 1  # nodes in this subtree


def _table(form: Form, widths: dict[int, str]) -> dict[int, Node]:
    return {TypeId[name]: Node(form, w) for w, names in widths.items() for name in names.split()}


INTEGERS = {
    **_table(Form.SIGNED, {1: "TINYINT", 2: "SMALLINT", 4: "INTEGER", 8: "BIGINT", 16: "HUGEINT"}),
    **_table(
        Form.UNSIGNED, {1: "UTINYINT", 2: "USMALLINT", 4: "UINTEGER", 8: "UBIGINT", 16: "UHUGEINT"}
    ),
}
_LEAVES: dict[int, Node] = {
    **INTEGERS,
    **_table(Form.SIGNED, {1: "BOOLEAN", 4: "SQLNULL DATE", 8: "TIME TIME_TZ TIME_NS"}),
    **_table(Form.SIGNED, {8: "TIMESTAMP TIMESTAMP_SEC TIMESTAMP_MS TIMESTAMP_NS"}),
    **_table(Form.SIGNED, {8: "TIMESTAMP_TZ TIMESTAMP_TZ_NS"}),
    **_table(Form.SIGNED, {16: "INTERVAL"}),
    **_table(Form.FLOAT, {4: "FLOAT", 8: "DOUBLE"}),
    **_table(Form.UUID, {16: "UUID"}),
    **_table(Form.BYTES, {0: "VARCHAR BLOB BIT BIGNUM"}),
}
_NESTED = {TypeId.STRUCT, TypeId.TUPLE, TypeId.UNION, TypeId.LIST, TypeId.MAP, TypeId.ARRAY}


def type_id(logical_type: Handle) -> int:
    return int(api.get(ctypes.c_int, "logical_type_get_id", logical_type).value)


def _parameter(logical_type: Handle, index: int, own: api.Owner) -> Handle:
    name = ctypes.byref(api.Span())
    return own("value", "logical_type_get_param", logical_type, Index(index), name)


def _number(logical_type: Handle, index: int) -> int:
    with api.Owner() as own:
        return int(api.render("value_to_string", _parameter(logical_type, index, own)))


def child_type(logical_type: Handle, index: int, own: api.Owner) -> Handle:
    return own("logical_type", "value_get_type", _parameter(logical_type, index, own))


def plain_type(factory: Handle, kind: TypeId, own: api.Owner) -> Handle:
    return own("logical_type", "factory_create_type_from_id", factory, kind, None, None, Index(0))


def list_type(factory: Handle, item_type: Handle, own: api.Owner) -> Handle:
    item = ctypes.byref(own("value", "value_create_type", factory, item_type))
    return own(
        "logical_type", "factory_create_type_from_id", factory, TypeId.LIST, None, item, Index(1)
    )


def nest(form: Form, children: list[Node], width: int = 0) -> list[Node]:
    return [Node(form, width, 0, 1 + len(children)), *children]


def describe(logical_type: Handle) -> list[Node]:
    """The type's nodes in preorder: a single OPAQUE one if any part's layout is unknown."""
    kind = type_id(logical_type)
    if kind in _LEAVES:
        return [_LEAVES[kind]]
    count = api.get(Index, "logical_type_get_param_count", logical_type).value
    if kind == TypeId.DECIMAL:
        digits = _number(logical_type, 0)
        width = next(w for most, w in ((4, 2), (9, 4), (18, 8), (38, 16)) if digits <= most)
        return [Node(Form.SIGNED, width, _number(logical_type, 1))]
    if kind == TypeId.ENUM:
        return [Node(Form.UNSIGNED, next(w for w in (1, 2, 4) if count < 256**w))]
    if kind not in _NESTED:
        return [Node(Form.OPAQUE)]
    children: list[Node] = []
    with api.Owner() as own:
        for index in range(1 if kind == TypeId.ARRAY else count):
            children += describe(child_type(logical_type, index, own))
    if Node(Form.OPAQUE) in children:
        return [Node(Form.OPAQUE)]
    match kind:
        case TypeId.LIST:
            return nest(Form.LIST, children)
        case TypeId.ARRAY:
            return nest(Form.ARRAY, children, _number(logical_type, 1))
        case TypeId.MAP:
            return nest(Form.LIST, nest(Form.STRUCT, children))
        case TypeId.UNION:  # a tag, then a field for each member
            return nest(Form.STRUCT, [Node(Form.UNSIGNED, 1), *children])
    return nest(Form.STRUCT, children)
