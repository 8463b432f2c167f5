"""The Python backend on SQLite, and nothing else: the native backend never runs this file.

These are plain aggregates: create_window_function crashes CPython on a frame without rows.
"""

import ctypes
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any, ClassVar

from sqlsample.core.aggregates import AGGREGATES, ONLY_COUNTING, Aggregate, UniformAggregate
from sqlsample.core.errors import ArgumentError, Error
from sqlsample.core.keyed import RandomBy
from sqlsample.core.randomness import shared
from sqlsample.engines.sqlite import rowids, values

#: SQLite's flag for a function that no view or trigger in a file may call. sqlite3 cannot set it.
_DIRECT_ONLY = 0x80000


class _Group:
    """One group's state, in the form that sqlite3 calls."""

    __slots__ = ("state",)
    aggregate: ClassVar[type[Aggregate]]
    on_error: ClassVar[Callable[[str], object]]

    def __init__(self) -> None:
        self.state: Any = None

    def add(self, *given: Any) -> None:
        aggregate = self.aggregate
        x, extra, settings = aggregate.split(given)
        if x is None or (None in extra and not aggregate.merges):
            return
        try:
            if self.state is None:
                self.state = aggregate(values.order, *settings)
            self.state.confirm(*settings)
            if aggregate.merges:
                x = values.from_json(aggregate.name, x)
            elif type(x) is bytes and aggregate.returns_list:
                raise ArgumentError(
                    f"{aggregate.name}: x is a BLOB, which JSON cannot hold; "
                    "sample hex(x) or the rowid"
                )
            # A batch of one row, whose number is 0.
            self.state.update([0], [x].__getitem__, extra.__getitem__)
        except Error as error:
            type(self).on_error(str(error))
            raise

    step: Callable[..., None] = add

    def finalize(self) -> Any:
        sample = self.state and self.state.result()
        if sample is None:
            return None
        return values.to_json(sample) if self.aggregate.returns_list else sample[0]


class _UniformGroup(_Group):
    """Counts down the rows before the next entry without calling the sampler."""

    __slots__ = ("k", "skip")

    def __init__(self) -> None:
        super().__init__()
        self.k: object = None
        self.skip = 0

    def step(self, x: Any, k: Any = 1) -> None:
        if self.skip and k == self.k and x is not None and type(x) is not bytes:
            self.skip -= 1
        elif x is not None:
            self._catch_up()
            if self.aggregate.returns_list:
                self.add(x, k)
            else:
                self.add(x)
            self.k, self.skip = k, self.state.sampler.due - 1 - self.state.sampler.seen

    def finalize(self) -> Any:
        self._catch_up()
        return super().finalize()

    def _catch_up(self) -> None:
        if self.state:
            self.state.sampler.seen = self.state.sampler.due - 1 - self.skip


class _PerAggregate(UniformAggregate):
    name = "RESERVOIR_PER"


class _PerGroups:
    """RESERVOIR_PER."""

    def __init__(self, group: type[_Group]) -> None:
        self._groups: defaultdict[object, _Group] = defaultdict(group)
        self._salt = shared.getrandbits(60)

    def step(self, x: Any, key: Any, k: Any) -> None:
        if x is None:
            return
        if type(key) is float:
            key = int(key) if key.is_integer() else (key.hex(),)
        # Python seeds the hashes of text and bytes, but not those of numbers.
        self._groups[key ^ self._salt if type(key) is int else key].step(x, k)

    def finalize(self) -> str | None:
        samples = [group.state.sampler.values for group in self._groups.values() if group.state]
        return values.to_json(list(chain.from_iterable(samples))) if samples else None


def _for_apsw(make: Callable[[], Any]) -> tuple[Any, Callable[..., None], Callable[..., Any]]:
    group = make()
    return group, type(group).step, type(group).finalize


def _group_class(aggregate: type[Aggregate], on_error: Callable[[str], object]) -> type[_Group]:
    base = _UniformGroup if aggregate in (*ONLY_COUNTING, _PerAggregate) else _Group
    members = {"__slots__": (), "aggregate": aggregate, "on_error": staticmethod(on_error)}
    return type(aggregate.name, (base,), members)


def create(con: Any, on_error: Callable[[str], object]) -> None:
    is_apsw, address = not hasattr(con, "create_aggregate"), id(con)

    def add_aggregate(name: str, arguments: int, group: Callable[[], Any]) -> None:
        if is_apsw:
            con.create_aggregate_function(name, partial(_for_apsw, group), arguments)
        else:
            con.create_aggregate(name, arguments, group)

    def add_scalar(name: str, arguments: int, compute: Callable[..., Any], **flags: int) -> None:
        def call(*given: object) -> Any:
            try:
                return compute(*given)
            except Exception as error:
                on_error(str(error))
                raise

        if is_apsw:
            con.create_scalar_function(name, call, arguments, **flags)
        else:
            con.create_function(name, arguments, call, **flags)

    def random_rowids(table: object, k: object) -> str:
        # A reference would keep the connection open for ever, and sqlite3 allows no weak one. It
        # is alive whenever one of its statements runs.
        return rowids.draw(ctypes.cast(address, ctypes.py_object).value, table, k)

    for form in RandomBy.forms():
        add_scalar(RandomBy.name, len(form), RandomBy.compute, deterministic=True)
    add_scalar(rowids.NAME, 2, random_rowids, **({"flags": _DIRECT_ONLY} if is_apsw else {}))
    for aggregate in AGGREGATES:
        for form in aggregate.forms():
            add_aggregate(aggregate.name, len(form), _group_class(aggregate, on_error))
    add_aggregate(_PerAggregate.name, 3, partial(_PerGroups, _group_class(_PerAggregate, on_error)))
