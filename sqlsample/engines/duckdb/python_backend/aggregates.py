"""The Python backend's phases of an aggregate: the twin of native/duckdb/callbacks.c."""

import ctypes
from collections.abc import Sequence
from typing import Any

from sqlsample.core.aggregates import ONLY_COUNTING
from sqlsample.core.randomness import shared
from sqlsample.engines.duckdb.python_backend import api, callbacks, states
from sqlsample.engines.duckdb.python_backend.api import Handle, Index
from sqlsample.engines.duckdb.python_backend.batch import Batch, Settings
from sqlsample.engines.duckdb.python_backend.binding import Binding, bindings
from sqlsample.engines.duckdb.python_backend.states import States
from sqlsample.engines.duckdb.python_backend.vectors import Writer

_Addresses = ctypes.POINTER(ctypes.c_void_p)


def _get(kind: Any, phase: str, what: str, info: Handle) -> Any:
    return api.get(kind, f"aggregate_function_{phase}_get_{what}", info)


def _binding(phase: str, info: Handle) -> Binding:
    return bindings[_get(ctypes.c_void_p, phase, "bind_data", info).value]


def _addresses(phase: str, info: Handle, which: str = "states") -> Any:
    count = _get(Index, phase, "state_count", info).value
    return _get(_Addresses, phase, which, info)[:count]


def _keys(phase: str, info: Handle) -> Any:
    count = _get(Index, phase, "state_count", info).value
    return _get(states.Keys, phase, "states", info)[:count]


def by_phase() -> dict[str, Any]:
    return {
        "size": callbacks.step(_size),
        "init": callbacks.step_with_fallback(_init, _spoil),
        "update": callbacks.step(_update),
        "combine": callbacks.step(_combine),
        "finalize": callbacks.step(_finalize),
        "destroy": callbacks.chore(_destroy, 2),
    }


def _size(info: Handle, _: object) -> None:
    api.call("aggregate_function_size_set_state_size", info, Index(states.SIZE))


def _init(info: Handle, _: object) -> None:
    for address in _addresses("init", info):
        states.write_key(address, states.EMPTY)


def _spoil(info: Handle) -> None:
    """If `init` itself failed, a window would go on to destroy states at wild addresses."""
    for address in _addresses("init", info):
        states.write_key(address, states.SPOILED)


def _update(info: Handle, _: object) -> None:
    callbacks.pin_thread()
    binding = _binding("update", info)
    batch, held = Batch(binding.plan, info), binding.states
    if not batch.rows:
        return
    settings = batch.constant_settings
    if batch.has_one_state:
        _feed(held, batch, batch.addresses[0], batch.rows)
    elif batch.kind in ONLY_COUNTING and settings is not None and batch.is_scattered():
        _count(held, batch, settings)
    else:
        for address, rows in batch.rows_by_state().items():
            _feed(held, batch, address, rows)


def _feed(held: States, batch: Batch, address: int, rows: Sequence[int]) -> None:
    """The plain way, which is right for any rows of one state."""
    for settings in batch.settings(rows):
        state = held.at(address, batch.kind, settings)
    state.update(rows, batch.value, batch.extra)


def _count(held: States, batch: Batch, settings: Settings) -> None:
    """A shortcut for scattered rows: what `Reservoir.add` does, with no call for most rows."""
    keys, value = batch.keys(), batch.value
    samplers = held.samplers[settings]
    for row in batch.rows:
        try:
            sampler = samplers[keys[row]]
        except KeyError:
            address = batch.addresses[row]
            state: Any = held.at(address, batch.kind, settings)
            sampler = samplers[states.key_at(address)] = state.sampler
        number = sampler.seen + 1
        if number < sampler.due:
            sampler.seen = number
        else:
            sampler.enter(value(row), shared)


def _combine(info: Handle, _: object) -> None:
    held = _binding("combine", info).states
    sources, targets = (_addresses("combine", info, side) for side in ("sources", "targets"))
    for source, target in zip(sources, targets, strict=True):
        # Read only now: in a window, a source may have been a target earlier in this call.
        if other := held.find(states.key_at(source)):
            held.at(target, type(other), (other.k, other.seed)).combine(other)
    callbacks.unpin_thread()


def _finalize(info: Handle, _: object) -> None:
    binding = _binding("finalize", info)
    plan, held = binding.plan, binding.states
    results: list[tuple[Any, ...]] = []  # each is () for NULL, or (value,)
    for key in _keys("finalize", info):
        state = held.find(key)
        sample = state.result() if state else None
        if sample is None:
            results.append(())
        elif plan.aggregate.returns_list:
            results.append(([(value,) for value in sample],))
        else:
            results.append((sample[0],))
    offset = _get(Index, "finalize", "result_offset", info).value
    writer = Writer(plan.result, _get(Handle, "finalize", "result", info))
    writer.grow(offset + len(results))
    writer.write_items(offset, results)


def _destroy(info: Handle, _: object) -> None:
    _binding("destroy", info).states.discard(_keys("destroy", info))
    callbacks.unpin_thread()
