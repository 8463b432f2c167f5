"""Reads and writes DuckDB vectors for the Python backend.

A sampled value is held as its stored bits, never converted, in a form that sorts as the value
does: an int, bytes, or a tuple of items, each of which is () for NULL or (value,).
"""

import ctypes
import struct
import uuid
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any

from sqlsample.engines.duckdb.python_backend import api
from sqlsample.engines.duckdb.python_backend.api import Handle, Index
from sqlsample.engines.duckdb.python_backend.layout import FIXED_WIDTH, Form, Node

_OTHER, _CONSTANT = 0, 2  # kinds of vector
_INLINE = 12  # the most bytes that a short string has
_SHORT_STRING = struct.Struct(f"I{_INLINE}s")  # size, bytes
_LONG_STRING = struct.Struct("I4sP")  # size, first bytes, pointer
_LIST_ENTRY = struct.Struct("QQ")  # offset, length
#: The values that ctypes can read as they are held.
_PLAIN_INTEGERS: dict[tuple[int, int], Any] = {
    (Form.SIGNED, 4): ctypes.POINTER(ctypes.c_int32),
    (Form.SIGNED, 8): ctypes.POINTER(ctypes.c_int64),
}


class _View(ctypes.Structure):
    _fields_ = (
        ("data", ctypes.c_void_p),
        ("validity", ctypes.POINTER(ctypes.c_uint64)),
        ("selection", ctypes.POINTER(ctypes.c_uint32)),
        ("count", Index),
    )


class _Opaque:
    """Owns a DuckDB value, for types such as VARIANT whose layout the C API does not show."""

    def __init__(self, vector: Handle, row: int) -> None:
        self._destroy, self.handle = api.function("value_destroy"), Handle()
        self._address = ctypes.byref(self.handle)
        api.call("vector_get_value", vector, Index(row), self._address)

    def __del__(self) -> None:
        self._destroy(self._address)

    def __lt__(self, other: "_Opaque") -> bool:
        return api.render("value_to_string", self.handle) < api.render(
            "value_to_string", other.handle
        )


def _children(nodes: Sequence[Node], vector: Handle) -> Iterator[tuple[Sequence[Node], Handle]]:
    start, index = 1, 0
    while start < nodes[0].span:
        yield nodes[start:], api.get(Handle, "vector_get_child", vector, Index(index))
        start, index = start + nodes[start].span, index + 1


def _sortable(node: Node, bits: int) -> int:
    """Makes a float's bits sort as the float does. It is its own inverse."""
    if node.form != Form.FLOAT or bits >= 0:
        return bits
    all_but_the_sign = (1 << (8 * node.width - 1)) - 1
    return bits ^ all_but_the_sign


class Reader:
    def __init__(self, nodes: Sequence[Node], vector: Handle) -> None:
        self._nodes, self._node, self._vector = nodes, nodes[0], vector
        kind = api.get(ctypes.c_int, "vector_get_vector_type", vector).value
        if kind == _OTHER:
            api.call("vector_flatten", vector)
        view = api.get(_View, "vector_get_view", vector)
        self._data, self._validity, self._selection = view.data, view.validity, view.selection
        self.constant = kind == _CONSTANT

    @cached_property
    def children(self) -> list["Reader"]:
        return [Reader(*child) for child in _children(self._nodes, self._vector)]

    def _position(self, row: int) -> int:
        if self.constant:
            return 0
        return self._selection[row] if self._selection else row

    def _bytes(self, row: int, width: int) -> bytes:
        return ctypes.string_at(self._data + self._position(row) * width, width)

    def is_null(self, row: int) -> bool:
        if not self._validity:
            return False
        word, bit = divmod(self._position(row), 64)
        return not (self._validity[word] >> bit) & 1

    def without_nulls(self, rows: Sequence[int]) -> Sequence[int]:
        """`rows` are in ascending order."""
        if not self._validity or not rows:
            return rows
        if not self.constant and not self._selection:
            words = ctypes.string_at(self._validity, (rows[-1] // 64 + 1) * 8)
            valid = int.from_bytes(words, "little")  # a bit for each row
            up_to_the_last = 2 ** (rows[-1] + 1) - 1
            if valid & up_to_the_last == up_to_the_last:
                return rows
        return [row for row in rows if not self.is_null(row)]

    def items(self, row: int) -> range:
        """The rows of the child vector that a list or array holds."""
        if self._node.form == Form.LIST:
            start, length = _LIST_ENTRY.unpack(self._bytes(row, _LIST_ENTRY.size))
        else:
            start, length = self._position(row) * self._node.width, self._node.width
        return range(start, start + length)

    def _item(self, row: int) -> tuple[Any, ...]:
        return () if self.is_null(row) else (self.value(row),)

    def value(self, row: int) -> Any:
        node = self._node
        if node.form in FIXED_WIDTH:
            signed = node.form != Form.UNSIGNED
            bits = int.from_bytes(self._bytes(row, node.width), "little", signed=signed)
            return _sortable(node, bits)
        if node.form == Form.BYTES:
            string = self._bytes(row, _LONG_STRING.size)
            size, _, pointer = _LONG_STRING.unpack(string)
            if size > _INLINE:
                return ctypes.string_at(pointer, size)
            _, padded = _SHORT_STRING.unpack(string)
            return padded[:size]
        if node.form == Form.STRUCT:
            return tuple(field._item(self._position(row)) for field in self.children)
        if node.form == Form.OPAQUE:
            return _Opaque(self._vector, row)
        return tuple(map(self.children[0]._item, self.items(row)))

    def value_reader(self) -> Callable[[int], Any]:
        """`value`, or for integers that lie in place something quicker that does the same."""
        pointer = _PLAIN_INTEGERS.get((self._node.form, self._node.width))
        if pointer is None or self.constant or self._selection:
            return self.value
        read: Callable[[int], int] = ctypes.cast(self._data, pointer).__getitem__
        return read

    def argument(self, row: int) -> Any:
        """A k, seed, weight, key or n, as the Python value that it means."""
        node = self._node
        if self.is_null(row):
            return None
        if node.form == Form.FLOAT:
            return struct.unpack("d" if node.width == 8 else "f", self._bytes(row, node.width))[0]
        value = self.value(row)
        if node.form == Form.UUID:  # stored with the top bit flipped, to sort as a signed number
            return str(uuid.UUID(int=value + 2**127))
        return Decimal(f"{value}e-{node.scale}") if node.scale else value


class Writer:
    def __init__(self, nodes: Sequence[Node], vector: Handle) -> None:
        self._node, self._vector = nodes[0], vector
        self._children = [Writer(*child) for child in _children(nodes, vector)]

    def grow(self, size: int) -> None:
        if self._size() < size:
            api.call("vector_set_size", self._vector, Index(size))

    def _size(self) -> int:
        return int(api.get(Index, "vector_get_size", self._vector).value)

    def _store(self, row: int, width: int, packed: bytes) -> None:
        # Looked up each time, because growing any enclosing vector moves the data.
        data = api.get(ctypes.c_void_p, "vector_get_data_mutable", self._vector).value
        ctypes.memmove(data + row * width, packed, len(packed))

    def write_items(self, first: int, items: Sequence[tuple[Any, ...]]) -> None:
        """Write consecutive rows, each () for NULL or (value,)."""
        node = self._node
        is_leaf = node.form in FIXED_WIDTH or node.form == Form.BYTES
        if is_leaf and items:
            width = node.width or _LONG_STRING.size
            packed = (self._pack(item[0]) if item else bytes(width) for item in items)
            self._store(first, width, b"".join(packed))
        for row, item in enumerate(items, first):
            if not item:
                api.call("vector_set_null", self._vector, Index(row))
            elif not is_leaf:
                self._write_nested(row, item[0])

    def _pack(self, value: Any) -> bytes:
        node = self._node
        if node.form != Form.BYTES:
            signed = node.form != Form.UNSIGNED
            return _sortable(node, value).to_bytes(node.width, "little", signed=signed)
        if len(value) <= _INLINE:
            return _SHORT_STRING.pack(len(value), value)
        arena = api.get(Handle, "vector_get_arena", self._vector)
        copy = api.get(ctypes.c_void_p, "arena_allocate", arena, Index(len(value)))
        ctypes.memmove(copy, value, len(value))
        return _LONG_STRING.pack(len(value), value[:4], copy.value)

    def _write_nested(self, row: int, value: Any) -> None:
        form = self._node.form
        if form == Form.OPAQUE:
            api.call("vector_set_value", self._vector, Index(row), value.handle)
        elif form == Form.STRUCT:
            for field, item in zip(self._children, value, strict=True):
                field.write_items(row, [item])
        elif form == Form.ARRAY:
            self._children[0].write_items(row * self._node.width, value)
        else:
            first = self._children[0]._size()
            self._children[0].grow(first + len(value))
            self._store(row, _LIST_ENTRY.size, _LIST_ENTRY.pack(first, len(value)))
            self._children[0].write_items(first, value)
