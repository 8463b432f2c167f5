"""The rows of one call of `update`, for the Python backend: the twin of native/duckdb/batch.h."""

import ctypes
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

from sqlsample.core import arguments
from sqlsample.engines.duckdb.python_backend import api, states
from sqlsample.engines.duckdb.python_backend.api import Handle, Index
from sqlsample.engines.duckdb.python_backend.binding import Plan
from sqlsample.engines.duckdb.python_backend.vectors import Reader

#: A k and a seed, as far as the aggregate has them.
Settings = tuple[object, ...]

_POINTER_SIZE = ctypes.sizeof(ctypes.c_void_p)
_GLANCE = 128


def _read_sample(name: str, lists: Reader, row: int) -> list[Any]:
    items, child = lists.items(row), lists.children[0]
    if any(map(child.is_null, items)):
        raise arguments.reject(name, "sample", None)
    return [child.value(item) for item in items]


class Batch:
    def __init__(self, plan: Plan, info: Handle) -> None:
        self.kind = kind = plan.aggregate
        columns = [
            Reader(nodes, api.get(Handle, "aggregate_function_update_get_arg", info, Index(i)))
            for i, nodes in enumerate(plan.arguments)
        ]
        values, self._extras, self._settings = kind.split(columns)
        self.value = (
            partial(_read_sample, kind.name, values) if kind.merges else values.value_reader()
        )
        is_constant = all(column.constant for column in self._settings)
        self.constant_settings = self._settings_of(0) if is_constant else None

        count = api.get(Index, "aggregate_function_update_get_row_count", info).value
        #: Those that are not passed over for a NULL.
        self.rows: Sequence[int] = range(count)
        for column in [values] if kind.merges else [values, *self._extras]:
            self.rows = column.without_nulls(self.rows)

        self._states = api.get(states.Keys, "aggregate_function_update_get_states", info)
        packed = ctypes.string_at(self._states, count * _POINTER_SIZE)
        #: Of each row's state.
        self.addresses: Sequence[int] = memoryview(packed).cast("P")
        self.has_one_state = packed == packed[:_POINTER_SIZE] * count

    def is_scattered(self) -> bool:
        """A guess, from the first rows, that most states have only a few rows here."""
        return len(set(self.addresses[:_GLANCE])) > _GLANCE // 2

    def keys(self) -> Any:
        """What each row's state holds at this moment."""
        return self._states[: len(self.addresses)]

    def extra(self, row: int) -> Any:
        """The row's weight, key or n."""
        return self._extras[0].argument(row)

    def settings(self, rows: Sequence[int]) -> list[Settings]:
        """The k and seed of each row, or only once if they are constant."""
        if self.constant_settings is not None:
            return [self.constant_settings]
        return [self._settings_of(row) for row in rows]

    def rows_by_state(self) -> dict[int, list[int]]:
        by_state, addresses = defaultdict(list), self.addresses
        for row in self.rows:
            by_state[addresses[row]].append(row)
        return by_state

    def _settings_of(self, row: int) -> Settings:
        return tuple([column.argument(row) for column in self._settings])
