"""Recognises an Arrow schema of plain columns in a Parquet footer, without importing pyarrow,
which takes 50 MB and longer than a small sample does.

The schema is an IPC message in Base64. The numbers here are those of the format's Schema.fbs.
"""

import re
from base64 import b64decode
from contextlib import suppress
from struct import error as StructError
from struct import unpack_from

_ENCODED = re.compile(rb"ARROW:schema\x18[\x80-\xff]*[\0-\x7f]([\w+/=]+)")
#: Integers, floats, bytes, text, booleans, decimals, dates, and the large and view forms of text.
_PLAIN_TYPES = {2, 3, 4, 5, 6, 7, 8, 19, 20, 23, 24}
_TIMESTAMP = 10
_DEFAULT_INDEX = rb'\[\{"kind": "range", "name": null, "start": 0, "stop": \d+, "step": 1\}\]'


class _Table:
    """Of FlatBuffers."""

    def __init__(self, data: bytes, reference: int) -> None:
        self._data, self._start = data, reference + unpack_from("<I", data, reference)[0]

    def place(self, field: int) -> int | None:
        vtable = self._start - unpack_from("<i", self._data, self._start)[0]
        if 4 + 2 * field >= unpack_from("<H", self._data, vtable)[0]:
            return None
        offset: int = unpack_from("<H", self._data, vtable + 4 + 2 * field)[0]
        return self._start + offset if offset else None

    def byte(self, field: int) -> int:
        return 0 if (place := self.place(field)) is None else self._data[place]

    def table(self, field: int) -> "_Table":
        return _Table(self._data, self.place(field) or len(self._data))

    def _vector(self, field: int) -> tuple[int, int]:
        """Where its items start, and how many there are."""
        if (place := self.place(field)) is None:
            return 0, 0
        start = place + unpack_from("<I", self._data, place)[0]
        return start + 4, unpack_from("<I", self._data, start)[0]

    def text(self, field: int) -> str:
        start, length = self._vector(field)
        return self._data[start : start + length].decode()

    def tables(self, field: int) -> list["_Table"]:
        start, count = self._vector(field)
        return [_Table(self._data, start + 4 * i) for i in range(count)]


def _is_plain(field: _Table) -> bool:
    type_, is_dictionary = field.byte(2), field.place(4)
    is_extension = any(pair.text(0).startswith("ARROW:") for pair in field.tables(6))
    is_unzoned_timestamp = type_ == _TIMESTAMP and not field.table(3).text(1)
    return (type_ in _PLAIN_TYPES or is_unzoned_timestamp) and not (is_dictionary or is_extension)


def is_plain(footer: bytes, names: list[str]) -> bool:
    """Whether it has just these columns, and they and any index of pandas' are all plain."""
    if b'"kind": "range"' in footer and not re.search(_DEFAULT_INDEX, footer):
        return False
    with suppress(IndexError, StructError, ValueError):
        if found := _ENCODED.search(footer):
            fields = _Table(b64decode(found[1])[8:], 0).table(2).tables(1)
            return [field.text(0) for field in fields] == names and all(map(_is_plain, fields))
    return False
