"""draw(): a sample without a scan, by trying random keys against the index.

The keys between the least and the greatest are tried in a uniformly random order, so those that
exist and match are a fair sample, and so are any k of them. Stopping and giving up depend only
on how many matched, never on which, so they add no bias.
"""

import json
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar

from sqlalchemy import ColumnElement, Connection, Integer, func, inspect, select, text
from sqlalchemy.orm import Session, scoped_session

from sqlsample.core import arguments
from sqlsample.core.errors import UnsupportedError
from sqlsample.core.randomness import shared
from sqlsample.sqlalchemy._sample import sample
from sqlsample.sqlalchemy._shape import AnySelect, Shape, is_table, must_be_unique

if TYPE_CHECKING:
    from sqlalchemy.ext.asyncio import AsyncConnection, AsyncSession, async_scoped_session

T = TypeVar("T")

MOST_KEYS = 10_000  # in one statement
ROWS_PER_PROBE = 150  # a probe costs about as much as scanning this many rows
FEW_PROBES = 600  # always affordable, and the most that are made without a hit

#: DuckDB is missing because it scans faster than it probes.
_AMONG = {
    "sqlite": ("IN", text("(SELECT value FROM json_each(:sqlsample_keys))")),
    "postgresql": ("= ANY", text("(CAST(:sqlsample_keys AS BIGINT[]))")),
}


def _shuffled(keys: range) -> Iterator[int]:
    """A Fisher-Yates shuffle that stores only the places it has touched."""
    moved: dict[int, int] = {}
    for left in range(keys.stop - keys.start, 0, -1):
        place = shared.randrange(left)
        yield keys.start + moved.get(place, place)
        moved[place] = moved.pop(left - 1, left - 1)


def _probe(keys: range, k: int, fetch: Callable[[list[int]], list[T]]) -> list[T] | None:
    """What k matching keys give, or all that there are. None if a scan would be cheaper."""
    span = keys.stop - keys.start
    budget = max(min(span // ROWS_PER_PROBE, 20 * MOST_KEYS), 4 * k + FEW_PROBES)
    order, tried, wanted = _shuffled(keys), 0, k + k // 16 + 4
    hits: list[T] = []
    while True:
        batch = list(islice(order, min(wanted, MOST_KEYS)))
        hits += fetch(batch)
        tried += len(batch)
        if len(hits) >= k or tried == span:
            return shared.sample(hits, min(k, len(hits)))
        needed = (k - len(hits)) * tried // max(len(hits), 1)
        if tried + needed > budget or (not hits and tried >= FEW_PROBES):
            return None
        wanted = needed + 8 if len(hits) > 3 else 3 * tried


def _can_probe(shape: Shape, dialect: str) -> bool:
    if dialect not in _AMONG or not shape.is_one_owner:
        return False
    if shape.limited or shape.distinct_on or shape.locks:
        return False
    [owner] = shape.owners
    integer_key = len(owner.keys) == 1 and isinstance(owner.keys[0].type, Integer)
    return integer_key and all(is_table(source) for source in owner.sources)


class _Runner:
    """Runs statements where `shape`'s own would run."""

    def __init__(self, given: object, shape: Shape) -> None:
        self._shape, self._options = shape, shape.stmt.get_execution_options()
        self._extra: dict[str, Any] = {"execution_options": self._options}
        given = given() if isinstance(given, scoped_session) else given
        if isinstance(given, Session):
            entity = inspect(shape.owners[0].target) if shape.owners else None
            bind: dict[str, Any] = {"mapper": getattr(entity, "mapper", None), "clause": shape.stmt}
            self._extra["bind_arguments"] = bind
            self.dialect = given.get_bind(**bind).dialect.name
            if given.autoflush and self._options.get("autoflush", True):
                given.flush()
        elif isinstance(given, Connection):
            self.dialect = given.dialect.name
        else:
            raise UnsupportedError(
                f"draw: expected a Session or a Connection, got {type(given).__name__}; "
                "for their async twins use await draw_async(...)"
            )
        self._given = given

    def execute(self, stmt: AnySelect, **parameters: object) -> Any:
        return self._given.execute(stmt, parameters, **self._extra)

    def results(self, stmt: AnySelect, **parameters: object) -> list[Any]:
        result = self.execute(stmt, **parameters)
        if must_be_unique(result):
            result = result.unique()
        as_objects = self._shape.is_one_entity and isinstance(self._given, Session)
        return list((result.scalars() if as_objects else result).all())


@lru_cache(maxsize=32)
def _bounds(key: ColumnElement[Any]) -> AnySelect:
    return select(*(select(end(key)).scalar_subquery() for end in (func.min, func.max)))


def _by_probing(runner: _Runner, shape: Shape, k: int) -> list[Any] | None:
    [owner] = shape.owners
    [key] = owner.keys
    # The whole table's bounds come from the index, whatever criteria the entity has.
    low, high = runner.execute(_bounds(key._deannotate())).one()
    if not (isinstance(low, int) and isinstance(high, int)):
        return None
    # One parameter for any number of keys, so that nothing is compiled or prepared twice.
    encode: Callable[[list[int]], object] = json.dumps if runner.dialect == "sqlite" else list
    operator, among = _AMONG[runner.dialect]
    stmt = shape.stmt.where(key.bool_op(operator)(among))
    keys = range(low, high + 1)
    if not shape.order_by:
        return _probe(keys, k, lambda batch: runner.results(stmt, sqlsample_keys=encode(batch)))
    keyed = stmt.add_columns(key.label("sqlsample_key"))

    def matching(batch: list[int]) -> list[int]:
        result = runner.execute(keyed, sqlsample_keys=encode(batch))
        return [row[-1] for row in (result.unique() if must_be_unique(result) else result)]

    chosen = _probe(keys, k, matching)
    return None if chosen is None else runner.results(stmt, sqlsample_keys=encode(chosen))


def draw(
    session_or_connection: Session | scoped_session[Any] | Connection, stmt: AnySelect, k: int
) -> list[Any]:
    """k random results of `stmt`, now: objects for a Session and one entity, rows otherwise.

    The chances are those of `sample`. For one table with an integer key there is no scan,
    unless too few of the keys in its range exist and match.
    """
    shape, k = Shape("draw", stmt), arguments.check_k("draw", k)
    runner = _Runner(session_or_connection, shape)
    probed = None
    if k <= MOST_KEYS and _can_probe(shape, runner.dialect):
        probed = _by_probing(runner, shape, k)
    return runner.results(sample(stmt, k)) if probed is None else probed


async def draw_async(
    session_or_connection: "AsyncSession | async_scoped_session[Any] | AsyncConnection",
    stmt: AnySelect,
    k: int,
) -> list[Any]:
    """`draw` for an AsyncSession or an AsyncConnection."""
    runner: Any = session_or_connection
    runner = runner() if hasattr(runner, "registry") else runner
    if not hasattr(runner, "run_sync"):
        raise UnsupportedError(
            "draw_async: expected an AsyncSession or an AsyncConnection, got "
            f"{type(runner).__name__}; use draw(...)"
        )
    results: list[Any] = await runner.run_sync(draw, stmt, k)
    return results
