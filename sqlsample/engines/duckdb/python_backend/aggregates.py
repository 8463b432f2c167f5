"""The Python backend's states: the twin of native/duckdb/callbacks.c.

A state in DuckDB's memory is one 64-bit key into a dict, or 0 before the group's first row.
"""

import ctypes
import itertools
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

from sqlsample.core import arguments
from sqlsample.core.aggregates import Aggregate
from sqlsample.engines.duckdb.python_backend import api, callbacks
from sqlsample.engines.duckdb.python_backend.api import Handle, Index
from sqlsample.engines.duckdb.python_backend.binding import Plan, plans
from sqlsample.engines.duckdb.python_backend.vectors import Reader, Writer

_Addresses = ctypes.POINTER(ctypes.c_void_p)
_slot = Index.from_address
_INTERRUPTED = 2**64 - 1  # in place of a key: any use of the state fails the query


def _get(kind: Any, phase: str, what: str, info: Handle, *more: object) -> Any:
    return api.get(kind, f"aggregate_function_{phase}_get_{what}", info, *more)


def _plan(phase: str, info: Handle) -> Plan:
    return plans[_get(ctypes.c_void_p, phase, "bind_data", info).value]


def _addresses(phase: str, info: Handle, which: str = "states") -> list[int]:
    count = _get(Index, phase, "state_count", info).value
    return list(_get(_Addresses, phase, which, info)[:count])


def _rows_by_state(info: Handle) -> dict[int, Sequence[int]]:
    count = api.get(Index, "aggregate_function_update_get_row_count", info).value
    states = api.get(_Addresses, "aggregate_function_update_get_states", info)
    raw = ctypes.string_at(states, 8 * count)
    if count and raw.startswith(memoryview(raw)[8:]):  # each is the same as the next
        return {states[0]: range(count)}
    rows = defaultdict(list)
    for row, address in enumerate(states[:count]):
        rows[address].append(row)
    return dict(rows)


def _read_sample(name: str, lists: Reader, row: int) -> list[Any]:
    items, child = lists.items(row), lists.children[0]
    if any(map(child.is_null, items)):
        raise arguments.reject(name, "sample", None)
    return [child.value(item) for item in items]


def _itself(value: object) -> object:
    return value


class PythonCallbacks:
    def __init__(self) -> None:
        self._states: dict[int, Aggregate] = {}
        self._keys = itertools.count(1)

    def by_phase(self) -> dict[str, Any]:
        return {
            "size": callbacks.step(self._size),
            "init": callbacks.step_with_fallback(self._init, self._spoil),
            "update": callbacks.step(self._update),
            "combine": callbacks.step(self._combine),
            "finalize": callbacks.step(self._finalize),
            "destroy": callbacks.chore(self._destroy, 2),
        }

    def _held(self, key: int) -> Aggregate:
        if key == _INTERRUPTED:
            raise KeyboardInterrupt
        return self._states[key]

    def _state(self, address: int, kind: type[Aggregate], settings: Sequence[object]) -> Aggregate:
        slot = _slot(address)
        if slot.value:
            state = self._held(slot.value)
            state.confirm(*settings)
            return state
        state = kind(_itself, *settings)
        slot.value = next(self._keys)
        self._states[slot.value] = state
        return state

    def _size(self, info: Handle, _: object) -> None:
        api.call("aggregate_function_size_set_state_size", info, Index(8))

    def _init(self, info: Handle, _: object) -> None:
        for address in _addresses("init", info):
            _slot(address).value = 0

    def _spoil(self, info: Handle) -> None:
        """If `init` itself failed, a window would go on to destroy states at wild addresses."""
        for address in _addresses("init", info):
            _slot(address).value = _INTERRUPTED

    def _update(self, info: Handle, _: object) -> None:
        callbacks.pin_thread()
        kind, layouts, _ = _plan("update", info)
        columns = [
            Reader(nodes, api.get(Handle, "aggregate_function_update_get_arg", info, Index(i)))
            for i, nodes in enumerate(layouts)
        ]
        values, extras, settings = kind.split(columns)
        value = partial(_read_sample, kind.name, values) if kind.merges else values.value
        extra = extras[0].argument if extras else _itself
        fixed = all(column.constant for column in settings)
        given = [column.argument(0) for column in settings] if fixed else []
        for address, rows in _rows_by_state(info).items():
            for column in [values] if kind.merges else [values, *extras]:
                rows = column.without_nulls(rows)
            if not rows:
                continue
            if fixed:
                state = self._state(address, kind, given)
            else:
                for row in rows:
                    state = self._state(address, kind, [each.argument(row) for each in settings])
            state.update(rows, value, extra)

    def _combine(self, info: Handle, _: object) -> None:
        sources, targets = (_addresses("combine", info, side) for side in ("sources", "targets"))
        for source, target in zip(sources, targets, strict=True):
            if key := _slot(source).value:
                other = self._held(key)
                self._state(target, type(other), (other.k, other.seed)).combine(other)
        callbacks.unpin_thread()

    def _finalize(self, info: Handle, _: object) -> None:
        plan = _plan("finalize", info)
        listed = plan.aggregate.returns_list
        results: list[tuple[Any, ...]] = []
        for address in _addresses("finalize", info):
            key = _slot(address).value
            sample = self._held(key).result() if key else None
            if sample is None:
                results.append(())
            else:
                results.append(([(value,) for value in sample] if listed else sample[0],))
        offset = _get(Index, "finalize", "result_offset", info).value
        writer = Writer(plan.result, _get(Handle, "finalize", "result", info))
        writer.grow(offset + len(results))
        writer.write_items(offset, results)

    def _destroy(self, info: Handle, _: object) -> None:
        for address in _addresses("destroy", info):
            self._states.pop(_slot(address).value, None)
        callbacks.unpin_thread()
