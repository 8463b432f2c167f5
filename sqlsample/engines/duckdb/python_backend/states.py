"""Where the Python backend keeps the states of DuckDB's groups.

In DuckDB's memory, which DuckDB may move, a state is only a key into a dict. The key is a C string,
because ctypes can follow a whole array of pointers to those in one step.
"""

import ctypes
import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from sqlsample.core.aggregates import Aggregate
from sqlsample.core.uniform import Uniform

SIZE = 16
EMPTY = b""  # before the group's first row
SPOILED = b"!"  # any use of the state fails the query

_Key = ctypes.c_char * SIZE
#: DuckDB's array of the addresses of some states, as a type whose items are their keys.
Keys = ctypes.POINTER(ctypes.c_char_p)


def key_at(address: int) -> bytes:
    key: bytes = _Key.from_address(address).value
    return key


def write_key(address: int, key: bytes) -> None:
    _Key.from_address(address).value = key


def _itself(value: object) -> object:
    return value


class States:
    """Those of one bound call."""

    def __init__(self) -> None:
        self._by_key: dict[bytes, Aggregate] = {}
        self._numbers = itertools.count()
        #: For some settings, the samplers of states that are known to have them, by key. No key is
        #: used twice, so an entry is never wrong, and any may be forgotten.
        self.samplers: dict[Sequence[object], dict[bytes, Uniform[Any]]] = defaultdict(dict)

    def find(self, key: bytes) -> Aggregate | None:
        if key == SPOILED:
            raise KeyboardInterrupt
        return None if key == EMPTY else self._by_key[key]

    def at(self, address: int, kind: type[Aggregate], settings: Sequence[object]) -> Aggregate:
        """The state at an address, which is made if there is none, and must have these settings."""
        if state := self.find(key_at(address)):
            state.confirm(*settings)
            return state
        state = kind(_itself, *settings)  # a value is held in a form that sorts as it does
        key = b"%x" % next(self._numbers)
        write_key(address, key)
        self._by_key[key] = state
        return state

    def discard(self, keys: Sequence[bytes]) -> None:
        for key in keys:
            self._by_key.pop(key, None)
        self.samplers.clear()
