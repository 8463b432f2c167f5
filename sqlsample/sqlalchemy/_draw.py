"""draw(): the results of sample(), now, and without a scan where the statement allows it."""

from collections import Counter
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, Engine, Select, func, inspect, select
from sqlalchemy.orm import Query, Session, scoped_session

from sqlsample.core import arguments, probing, request
from sqlsample.core.errors import ArgumentError, UnsupportedError
from sqlsample.core.randomness import shared
from sqlsample.core.uniform import hypergeometric
from sqlsample.db import RowLocator, locate_rows
from sqlsample.db.connections import is_in_use
from sqlsample.sqlalchemy import internals
from sqlsample.sqlalchemy._introspect import AnySelect, SelectInfo, from_query, table_of
from sqlsample.sqlalchemy._probes import PARAMETER, Probe, probe_of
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

    def destination(self) -> tuple[Connection, SelectInfo, dict[str, Any]] | None:
        """The connection, the statement and the options, as the session's hooks leave them. None
        if a hook answers by itself."""
        given, info, options = self._given, self._info, dict(self._options)
        if isinstance(given, Connection):
            return given, info, {**given.get_execution_options(), **options}
        bind = self._extra["bind_arguments"]
        if given.dispatch.do_orm_execute:
            states = internals.after_hooks(given, info.stmt.limit(0), **self._extra)
            if len(states) != 1 or not isinstance(stmt := states[0].statement, Select):
                return None
            info, bind = SelectInfo("draw", stmt.limit(None)), states[0].bind_arguments
            options = {**stmt.get_execution_options(), **states[0].local_execution_options}
        elif given.autoflush and options.get("autoflush", True):
            given.flush()
        connection = given.connection(dict(bind))
        return connection, info, {**connection.get_execution_options(), **options}

    def execute(self, stmt: AnySelect, **parameters: object) -> Any:
        return self._given.execute(stmt, parameters, **self._extra)

    def results(self, stmt: AnySelect, **parameters: object) -> list[Any]:
        result = self.execute(stmt, **parameters)
        if internals.must_be_unique(result):
            result = result.unique()
        as_objects = self._info.is_one_entity and isinstance(self._given, Session)
        return list((result.scalars() if as_objects else result).all())


def _can_be_probed(info: SelectInfo) -> bool:
    """Whether it picks rows of one table, by conditions that can be run twice."""
    if info.sole_table is None or info.locks or info.loads_from_its_own_rows:
        return False
    if internals.independent_ctes(info.stmt):  # which may write
        return False
    parts = [*info.where, *info.loader_criteria, *info.computed_columns, *info.order_by]
    return all(map(is_deterministic, parts))


def _by_probing(executor: _Executor, info: SelectInfo, k: int) -> list[Any] | None:
    if k > probing.MOST_AT_ONCE or not _can_be_probed(info):
        return None
    if not (destination := executor.destination()):
        return None
    (connection, as_run, options), source = destination, info.sole_table
    if as_run is not info and not (as_run.sole_table is source and _can_be_probed(as_run)):
        return None
    table = table_of(source)
    assert source is not None and table is not None
    schema = (options.get("schema_translate_map") or {}).get(table.schema, table.schema)
    if not (locator := locate_rows(connection, schema, table.name)):
        return None
    probe = probe_of(connection.dialect.name, source, locator)
    if connection.dialect.name == "sqlite" and as_run is info:
        return _in_steps(executor, info, k, locator, probe)
    has_random = connection.dialect.name in ("sqlite", "postgresql")
    return _in_one_statement(executor, info, k, locator, probe, has_random=has_random)


def _in_one_statement(
    executor: _Executor,
    info: SelectInfo,
    k: int,
    locator: RowLocator,
    probe: Probe,
    *,
    has_random: bool,
) -> list[Any] | None:
    """It finds, draws and fetches in one snapshot, so that no row loses its chance by being
    updated meanwhile. And a hook sees the statement with its own columns."""
    stmt = info.stmt.where(probe.condition)
    stmt = (
        stmt.order_by(func.random()).limit(k)
        if has_random and not info.order_by
        else sample(stmt, k)
    )

    def attempt(tried: list[int]) -> list[Any]:
        return executor.results(stmt, **{PARAMETER: probe.encode(tried)})

    return probing.probe_at_once(locator.possible, k, attempt, locator.rows)


def _in_steps(
    executor: _Executor, info: SelectInfo, k: int, locator: RowLocator, probe: Probe
) -> list[Any] | None:
    """It first finds k positions, and so never needs RESERVOIR for a small table."""
    stmt = info.stmt.where(probe.condition)
    locating = stmt.with_only_columns(probe.column, maintain_column_froms=True).order_by(None)

    def matching(tried: list[int]) -> list[int]:
        result = executor.execute(locating, **{PARAMETER: probe.encode(tried)})
        return list(result.scalars())

    if (chosen := probing.probe(locator.possible, k, matching, locator.rows)) is None:
        return None
    if info.order_by:
        stmt = stmt.order_by(func.random())
    results = executor.results(stmt, **{PARAMETER: probe.encode(chosen)})
    if len(results) != len(chosen):  # another transaction has changed one of them
        return None
    if not info.order_by:
        shared.shuffle(results)
    return results


def _draw(executor: _Executor, info: SelectInfo, stmt: AnySelect, k: int) -> list[Any]:
    probed = _by_probing(executor, info, k)
    return executor.results(sample(stmt, k)) if probed is None else probed


def _across_shards(session: Session, info: SelectInfo, stmt: AnySelect, k: int) -> list[Any]:
    """As in a merge, the number that each shard gives is hypergeometric."""
    shards = (s.bind_arguments["shard_id"] for s in internals.after_hooks(session, stmt.limit(0)))
    executors = [_Executor(session, info, shard_id=shard) for shard in shards]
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
            f"{type(executor).__name__}; connect an AsyncEngine first, and for the others use draw"
        )
    results: list[Any] = await executor.run_sync(draw, stmt, k)
    return results
