"""draw(): the results of sample(), now, and without a scan where the statement allows it."""

from collections import Counter
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, event, func, inspect, literal_column, select
from sqlalchemy.orm import ORMExecuteState, Query, Session, scoped_session

from sqlsample.core import arguments, probing, request
from sqlsample.core.errors import UnsupportedError
from sqlsample.core.randomness import shared
from sqlsample.core.uniform import hypergeometric
from sqlsample.sqlalchemy._compiler.dialects import database_of
from sqlsample.sqlalchemy._introspect import AnySelect, Shape, from_query, must_be_unique, table_of
from sqlsample.sqlalchemy._probes import FINDERS, PARAMETER, Positions, Target
from sqlsample.sqlalchemy._sample import sample
from sqlsample.sqlalchemy._statement import to_draw_from
from sqlsample.sqlalchemy._volatility import is_plain

if TYPE_CHECKING:
    from sqlalchemy.ext.asyncio import AsyncConnection, AsyncSession, async_scoped_session


class _Runner:
    """Runs statements where the user's own would run."""

    def __init__(self, given: Session | Connection, shape: Shape, **bind: object) -> None:
        self._given, self._shape = given, shape
        self._options = shape.stmt.get_execution_options()
        self._extra: dict[str, Any] = {"execution_options": self._options}
        if isinstance(given, Session):
            entity = inspect(shape.owners[0].target) if shape.owners else None
            bind |= {"mapper": getattr(entity, "mapper", None), "clause": shape.stmt}
            self._extra["bind_arguments"] = bind

    def connection(self) -> Connection:
        if isinstance(self._given, Connection):
            return self._given
        if self._given.autoflush and self._options.get("autoflush", True):
            self._given.flush()
        return self._given.connection(dict(self._extra["bind_arguments"]))

    def execute(self, stmt: AnySelect, **parameters: object) -> Any:
        return self._given.execute(stmt, parameters, **self._extra)

    def results(self, stmt: AnySelect, **parameters: object) -> list[Any]:
        result = self.execute(stmt, **parameters)
        if must_be_unique(result):
            result = result.unique()
        as_objects = self._shape.is_one_entity and isinstance(self._given, Session)
        return list((result.scalars() if as_objects else result).all())


def _find_positions(connection: Connection, shape: Shape) -> Positions | None:
    """Only for a statement that picks rows of one table by conditions that can be run twice."""
    finder, source = FINDERS.get(connection.dialect.name), shape.sole_table
    if finder is None or source is None or shape.locks or shape.loads_from_its_own_rows:
        return None
    parts = [*shape.where, *shape.loader_criteria, *shape.computed_columns, *shape.order_by]
    if not all(map(is_plain, parts)):
        return None
    table = table_of(source)
    assert table is not None
    options = {**connection.get_execution_options(), **shape.stmt.get_execution_options()}
    schema = (options.get("schema_translate_map") or {}).get(table.schema, table.schema)
    return finder(Target(connection, source, schema, table.name))


class _Unsound(Exception):
    """The statement gave other rows than it was asked for: an event hook may have changed it."""


def _by_probing(runner: _Runner, shape: Shape, k: int) -> list[Any] | None:
    connection = runner.connection()
    if k > probing.MOST_AT_ONCE or not (positions := _find_positions(connection, shape)):
        return None
    stmt = shape.stmt.where(positions.condition)
    locating = stmt.with_only_columns(positions.column, maintain_column_froms=True).order_by(None)

    def matching(tried: list[int]) -> list[int]:
        result = runner.execute(locating, **{PARAMETER: positions.encode(tried)})
        found = [positions.decode(position) for position in result.scalars()]
        if len(set(tried).intersection(found)) < len(found):
            raise _Unsound
        return found

    try:
        chosen = probing.probe(positions.possible, k, matching, positions.rows)
    except _Unsound:
        return None
    if chosen is None:
        return None
    if shape.order_by:
        stmt = stmt.order_by(literal_column(database_of(connection.dialect).random))
    results = runner.results(stmt, **{PARAMETER: positions.encode(chosen)})
    if len(results) != len(chosen):  # another transaction has changed or moved one of them
        return None
    if not shape.order_by:
        shared.shuffle(results)
    return results


def _draw(runner: _Runner, shape: Shape, stmt: AnySelect, k: int) -> list[Any]:
    probed = _by_probing(runner, shape, k)
    return runner.results(sample(stmt, k)) if probed is None else probed


def _shards(session: Session, stmt: AnySelect) -> list[object]:
    """Those that a ShardedSession would run the statement on."""
    shards = []

    def note(state: ORMExecuteState) -> None:
        shards.append(state.bind_arguments["shard_id"])

    event.listen(session, "do_orm_execute", note)
    try:
        session.execute(stmt.limit(0)).close()
    finally:
        event.remove(session, "do_orm_execute", note)
    return shards


def _across_shards(session: Session, shape: Shape, stmt: AnySelect, k: int) -> list[Any]:
    """As in a merge, the number that each shard gives is hypergeometric."""
    runners = [_Runner(session, shape, shard_id=shard) for shard in _shards(session, stmt)]
    if len(runners) == 1:
        return _draw(runners[0], shape, stmt, k)
    candidates = stmt if shape.has_a_row_for_each_object else sample(stmt, arguments.MAX_K)
    counting = (
        select(func.count()).select_from(candidates.subquery()).options(*shape.criteria_options)
    )
    sizes = Counter({runner: runner.execute(counting).scalar_one() for runner in runners})
    results: list[Any] = []
    for runner in runners:
        left = sizes.total()
        share = hypergeometric(left, sizes.pop(runner), min(k - len(results), left), shared)
        results += _draw(runner, shape, stmt, share)
    if not shape.order_by:
        shared.shuffle(results)
    return results


def draw(
    session_or_connection: Session | scoped_session[Any] | Connection,
    stmt: "AnySelect | Query[Any]",
    k: int,
) -> list[Any]:
    """k random results of `stmt`, now: objects for a Session and one entity, rows otherwise.

    The chances are those of `sample`. For the rows of one table there is no scan, unless too few
    of them match.
    """
    statement: Any = from_query(stmt)
    shape, k = Shape("draw", to_draw_from(statement)), request.checked("draw", k=k).k or 0
    given = session_or_connection
    given = given() if isinstance(given, scoped_session) else given
    if not isinstance(given, Session | Connection):
        raise UnsupportedError(
            f"draw: expected a Session or a Connection, got {type(given).__name__}; "
            "for their async twins use await draw_async(...)"
        )
    if isinstance(given, Session) and hasattr(given, "execute_chooser"):
        return _across_shards(given, shape, statement, k)
    return _draw(_Runner(given, shape), shape, statement, k)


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
