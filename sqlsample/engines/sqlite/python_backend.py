"""The Python backend on SQLite, and nothing else: the native backend never runs this file.

These are plain aggregates: create_window_function crashes CPython on a frame without rows.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

from sqlsample.core.aggregates import AGGREGATES, ONLY_COUNTING, Aggregate
from sqlsample.core.errors import ArgumentError, Error
from sqlsample.core.keyed import RandomBy
from sqlsample.engines.sqlite import values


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


def _for_apsw(group: type[_Group]) -> tuple[_Group, Callable[..., None], Callable[..., Any]]:
    return group(), group.step, group.finalize


def create(con: Any, on_error: Callable[[str], object]) -> None:
    def random_by(*given: object) -> float | None:
        try:
            return RandomBy.compute(*given)
        except Error as error:
            on_error(str(error))
            raise

    is_apsw = not hasattr(con, "create_aggregate")
    for form in RandomBy.forms():
        if is_apsw:
            con.create_scalar_function(RandomBy.name, random_by, len(form), deterministic=True)
        else:
            con.create_function(RandomBy.name, len(form), random_by, deterministic=True)
    for aggregate in AGGREGATES:
        base = _UniformGroup if aggregate in ONLY_COUNTING else _Group
        members = {"__slots__": (), "aggregate": aggregate, "on_error": staticmethod(on_error)}
        group = type(aggregate.name, (base,), members)
        for form in aggregate.forms():
            if is_apsw:
                con.create_aggregate_function(aggregate.name, partial(_for_apsw, group), len(form))
            else:
                con.create_aggregate(aggregate.name, len(form), group)
