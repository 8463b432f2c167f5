"""The SQL and the parameters that SQLAlchemy would send for a select."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from sqlalchemy import (
    Connection,
    Dialect,
    Engine,
    Float,
    NullPool,
    SelectBase,
    StatementLambdaElement,
    TextClause,
    create_engine,
    event,
)

from sqlsample.core.errors import ArgumentError, UnsupportedError
from sqlsample.db import Database
from sqlsample.db.connections import plain_parameters
from sqlsample.planner._parser.errors import Unsupported
from sqlsample.sqlalchemy import internals

#: Turns a value from the driver into one of its column's type.
Reader = Callable[[Any], Any]

_FLOAT8, _NUMERIC = 701, 1700


class Compiled(NamedTuple):
    sql: str
    parameters: object
    #: Gives each result column's name and reader, where the statement declares them.
    columns: Callable[[], list[tuple[str, Reader | None]]] = list


class _Captured(Exception):
    """Stops an execution just before it would reach the database."""


def compile_(db: Database, stmt: Any, parameters: object) -> Compiled:
    parameters = plain_parameters(parameters)
    if isinstance(stmt, str):
        return Compiled(stmt, parameters)
    if hasattr(stmt, "session"):  # a legacy Query
        stmt = stmt.statement
    if not isinstance(stmt, SelectBase | TextClause | StatementLambdaElement):
        raise UnsupportedError(
            f"{db.function}: stmt must be a select() or SQL text, got {type(stmt).__name__}"
        )
    if not isinstance(parameters, Mapping | None):
        raise ArgumentError(f"{db.function}: the parameters of a select() must be a dict")
    sql, values, compiled = _render(db, stmt, parameters)
    if getattr(compiled.compile_state, "multi_row_eager_loaders", False):
        stmt = _without_eager_joins(stmt, compiled.compile_state)
        sql, values, _ = _render(db, stmt, parameters)

    def columns() -> list[tuple[str, Reader | None]]:
        selected = getattr(stmt, "selected_columns", {}).items()
        return [(name, _reader(column.type, compiled.dialect)) for name, column in selected]

    return Compiled(sql, values, columns)


def _reader(type_: Any, dialect: Dialect) -> Reader | None:
    """PostgreSQL's readers of numbers want the type's oid, which we take from the declared one."""
    oid = _FLOAT8 if isinstance(getattr(type_, "impl", type_), Float) else _NUMERIC
    coltype = oid if dialect.name == "postgresql" else None
    reader: Reader | None = type_.dialect_impl(dialect).result_processor(dialect, coltype)
    return reader


def _render(db: Database, stmt: Any, parameters: Any) -> tuple[Any, ...]:
    """The SQL, its values, and SQLAlchemy's compiled form of it."""
    if db.connection is not None or db.engine != "postgresql":
        with _connection(db) as connection:
            return _capture(db, connection, stmt, parameters)
    # There is no server to stand in for a driver's own connection.
    dialect = _stand_in(f"postgresql+psycopg{'' if hasattr(db.driver, 'pgconn') else 2}://").dialect
    compiled = stmt.compile(dialect=dialect)
    state = compiled.construct_expanded_state(parameters, escape_names=False)
    writers = {
        name: bind.type.dialect_impl(dialect).bind_processor(dialect)
        for bind, name in compiled.bind_names.items()
    } | dict(state.processors)
    values = {
        compiled.escaped_bind_names.get(name, name): write(value)
        if (write := writers.get(name))
        else value
        for name, value in state.parameters.items()
    }
    return state.statement, values, compiled


@contextmanager
def _connection(db: Database) -> Iterator[Connection]:
    if db.connection is not None:
        yield db.connection
    else:
        with _stand_in(f"{db.engine}:///:memory:").connect() as connection:
            yield connection.execution_options(schema_translate_map=db.schema_map)


@cache
def _stand_in(url: str) -> Engine:
    """For its dialect alone, when the database is reached without SQLAlchemy."""
    return create_engine(url, poolclass=NullPool)


def _capture(db: Database, connection: Connection, stmt: Any, parameters: Any) -> tuple[Any, ...]:
    """Only an execution applies everything: hooks, loader criteria, bound types and schema maps."""

    def stop(_: object, cursor: Any, sql: str, values: object, context: Any, __: bool) -> None:
        raise _Captured(sql, plain_parameters(values), context.compiled)

    event.listen(connection, "before_cursor_execute", stop)
    try:
        through: Any = db.session if db.session and db.connection else connection
        through.execute(stmt, parameters)
    except _Captured as captured:
        return captured.args
    finally:
        event.remove(connection, "before_cursor_execute", stop)
    raise Unsupported("a statement that an event replaces")


def _without_eager_joins(stmt: Any, state: Any) -> Any:
    """Loading a collection by a join repeats rows that the user sees only once."""
    joins = (join for each in state.eager_joins.values() for join in internals.eager_joins(each))
    if not all(join.isouter for join in joins):
        raise Unsupported(
            "joinedload with innerjoin=True, beside that of a collection,",
            "write the join out, or use selectinload",
        )
    return internals.without_eager_loading(stmt)
