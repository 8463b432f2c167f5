"""draw(): the results of sample(), now, and without a scan where the statement allows it."""

from collections import Counter
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, Engine, event, func, inspect, literal_column, select
from sqlalchemy.orm import ORMExecuteState, Query, Session, scoped_session

from sqlsample.core import arguments, probing, request
from sqlsample.core.errors import ArgumentError, UnsupportedError
from sqlsample.core.randomness import shared
from sqlsample.core.uniform import hypergeometric
from sqlsample.db import RowLocator, locate_rows
from sqlsample.db.connections import is_in_use
from sqlsample.sqlalchemy._compiler.dialects import sql_dialect
from sqlsample.sqlalchemy._introspect import (
    AnySelect,
    SelectInfo,
    from_query,
    must_be_unique,
    table_of,
)
from sqlsample.sqlalchemy._probes import PARAMETER, probe_of
from sqlsample.sqlalchemy._sample import sample
from sqlsample.sqlalchemy._statement import to_draw_from
from sqlsample.sqlalchemy._volatility import is_deterministic

if TYPE_CHECKING:
    from sqlalchemy.ext.asyncio import AsyncConnection, AsyncSession, async_scoped_session


class _Executor:
    """Runs statements where the user's own would run."""

    def __init__(self, given: Session | Connection, info: SelectInfo, **bind: object) -> None:
        self._given, self._info = given, info
        self._options = info.stmt.get_execution_options()
        self._extra: dict[str, Any] = {"execution_options": self._options}
        if isinstance(given, Session):
            entity = inspect(info.owners[0].target) if info.owners else None
            bind |= {"mapper": getattr(entity, "mapper", None), "clause": info.stmt}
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
        as_objects = self._info.is_one_entity and isinstance(self._given, Session)
        return list((result.scalars() if as_objects else result).all())


def _locate_rows(connection: Connection, info: SelectInfo) -> RowLocator | None:
    """Only for a statement that picks rows of one table by conditions that can be run twice."""
    source = info.sole_table
    if source is None or info.locks or info.loads_from_its_own_rows:
        return None
    parts = [*info.where, *info.loader_criteria, *info.computed_columns, *info.order_by]
    if not all(map(is_deterministic, parts)):
        return None
    table = table_of(source)
    assert table is not None
    options = {**connection.get_execution_options(), **info.stmt.get_execution_options()}
    schema = (options.get("schema_translate_map") or {}).get(table.schema, table.schema)
    return locate_rows(connection, schema, table.name)


class _Unsound(Exception):
    """The statement gave other rows than it was asked for: an event hook may have changed it."""


def _by_probing(executor: _Executor, info: SelectInfo, k: int) -> list[Any] | None:
    connection = executor.connection()
    if k > probing.MOST_AT_ONCE or not (locator := _locate_rows(connection, info)):
        return None
    assert info.sole_table is not None
    probe = probe_of(connection.dialect.name, info.sole_table, locator)
    stmt = info.stmt.where(probe.condition)
    locating = stmt.with_only_columns(probe.column, maintain_column_froms=True).order_by(None)

    def matching(tried: list[int]) -> list[int]:
        result = executor.execute(locating, **{PARAMETER: probe.encode(tried)})
        found = [probe.decode(position) for position in result.scalars()]
        if len(set(tried).intersection(found)) < len(found):
            raise _Unsound
        return found

    try:
        chosen = probing.probe(locator.possible, k, matching, locator.rows)
    except _Unsound:
        return None
    if chosen is None:
        return None
    if info.order_by:
        stmt = stmt.order_by(literal_column(sql_dialect(connection.dialect).random))
    results = executor.results(stmt, **{PARAMETER: probe.encode(chosen)})
    if len(results) != len(chosen):  # another transaction has changed or moved one of them
        return None
    if not info.order_by:
        shared.shuffle(results)
    return results


def _draw(executor: _Executor, info: SelectInfo, stmt: AnySelect, k: int) -> list[Any]:
    probed = _by_probing(executor, info, k)
    return executor.results(sample(stmt, k)) if probed is None else probed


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


def _across_shards(session: Session, info: SelectInfo, stmt: AnySelect, k: int) -> list[Any]:
    """As in a merge, the number that each shard gives is hypergeometric."""
    executors = [_Executor(session, info, shard_id=shard) for shard in _shards(session, stmt)]
    if len(executors) == 1:
        return _draw(executors[0], info, stmt, k)
    candidates = stmt if info.has_a_row_for_each_object else sample(stmt, arguments.MAX_K)
    counting = (
        select(func.count()).select_from(candidates.subquery()).options(*info.criteria_options)
    )
    sizes = Counter({executor: executor.execute(counting).scalar_one() for executor in executors})
    results: list[Any] = []
    for executor in executors:
        left = sizes.total()
        share = hypergeometric(left, sizes.pop(executor), min(k - len(results), left), shared)
        results += _draw(executor, info, stmt, share)
    if not info.order_by:
        shared.shuffle(results)
    return results


def draw(
    session_or_connection: Session | scoped_session[Any] | Connection | Engine,
    stmt: "AnySelect | Query[Any]",
    k: int,
) -> list[Any]:
    """Fetch k random results of a select, with the same chances as `sample` gives.

    For the rows of one table it tries random positions and does not scan, unless too few match.

    Args:
        session_or_connection: A Session, a Connection or an Engine.
        stmt: A select, or a legacy Query.
        k: How many results.

    Returns:
        A list of min(k, n) results: objects for a session and one entity, and rows otherwise.

    Raises:
        ArgumentError: k is no whole number from 0 to 1,000,000,000.
        UnsupportedError: The first argument is of another kind, or `sample` refuses the statement.

    Example:
        >>> import sqlalchemy as sa, sqlsample
        >>> from sqlsample.sqlalchemy import draw
        >>> con = sa.create_engine("sqlite://").connect()
        >>> backend = sqlsample.register(con)
        >>> users = sa.Table("users", sa.MetaData(), sa.Column("id", sa.Integer, primary_key=True))
        >>> users.create(con)
        >>> _ = con.execute(users.insert(), [{"id": i} for i in range(1000)])
        >>> [row.id % 2 for row in draw(con, sa.select(users).where(users.c.id % 2 == 1), 3)]
        [1, 1, 1]
    """
    statement: Any = from_query(stmt)
    info, k = SelectInfo("draw", to_draw_from(statement)), request.checked("draw", k=k).k or 0
    given = session_or_connection
    given = given() if isinstance(given, scoped_session) else given
    if isinstance(given, Engine):
        with given.connect() as connection:
            if is_in_use(connection):
                raise ArgumentError(
                    "draw: this Engine's one connection is in a transaction; pass the Session or "
                    "the Connection that began it"
                )
            return _draw(_Executor(connection, info), info, statement, k)
    if not isinstance(given, Session | Connection):
        raise UnsupportedError(
            f"draw: expected a Session, a Connection or an Engine of SQLAlchemy's, got "
            f"{type(given).__module__}.{type(given).__name__}; for their async twins use "
            "await draw_async(...), and for a driver's own connection sqlsample.rows"
        )
    if isinstance(given, Session) and hasattr(given, "execute_chooser"):
        return _across_shards(given, info, statement, k)
    return _draw(_Executor(given, info), info, statement, k)


async def draw_async(
    session_or_connection: "AsyncSession | async_scoped_session[Any] | AsyncConnection",
    stmt: AnySelect,
    k: int,
) -> list[Any]:
    """As `draw`, for asyncio.

    Args:
        session_or_connection: An AsyncSession or an AsyncConnection.
        stmt: A select.
        k: How many results.

    Returns:
        A list of min(k, n) results: objects for a session and one entity, and rows otherwise.

    Raises:
        ArgumentError: k is no whole number from 0 to 1,000,000,000.
        UnsupportedError: The first argument is of another kind, or `sample` refuses the statement.

    Example:
        >>> import asyncio, sqlalchemy as sa, sqlsample
        >>> from sqlalchemy.ext.asyncio import create_async_engine
        >>> from sqlsample.sqlalchemy import draw_async
        >>> async def main():
        ...     engine = create_async_engine("sqlite+aiosqlite://", poolclass=sa.NullPool)
        ...     sqlsample.register(engine)
        ...     async with engine.connect() as con:
        ...         return await draw_async(con, sa.select(sa.literal(7)), 3)
        >>> asyncio.run(main())
        [(7,)]
    """
    executor: Any = session_or_connection
    executor = executor() if hasattr(executor, "registry") else executor
    if not hasattr(executor, "run_sync"):
        raise UnsupportedError(
            "draw_async: expected an AsyncSession or an AsyncConnection, got "
            f"{type(executor).__name__}; use draw(...)"
        )
    results: list[Any] = await executor.run_sync(draw, stmt, k)
    return results
