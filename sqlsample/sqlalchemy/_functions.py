"""The SQL functions, typed."""

from collections.abc import Callable
from typing import Any, TypeVar, overload

from sqlalchemy import BigInteger, ColumnElement, SQLColumnExpression, func, literal, type_coerce
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql import coercions, roles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import Function
from sqlalchemy.types import Double, NullType, Uuid

from sqlsample.core import arguments
from sqlsample.core.errors import UnsupportedError
from sqlsample.sqlalchemy._events import expect_errors
from sqlsample.sqlalchemy._types import Sample, stored_type, travels_as_hex

T = TypeVar("T")
Whole = int | SQLColumnExpression[Any]


class _Aggregate(Function[T]):
    inherit_cache = True


class _RandomBy(Function[T]):
    inherit_cache = True


def is_expression(value: object) -> bool:
    return isinstance(value, ColumnElement) or hasattr(value, "__clause_element__")


def expression(function: str, argument: str, value: object) -> ColumnElement[Any]:
    if is_expression(value):
        element = coercions.expect(roles.ExpressionElementRole, value)
        if isinstance(element, ColumnElement):
            return element
    raise UnsupportedError(
        f"{function}: {argument} must be a column or a SQL expression, got {value!r}; "
        "pass one such as User.id or table.c.id"
    )


def whole(function: str, value: object, check: Callable[[str, object], int]) -> ColumnElement[Any]:
    """A number is checked now and bound, so that a cached statement takes a new one."""
    if is_expression(value):
        return expression(function, "k", value)
    return literal(check(function, value), BigInteger)


def _listing(name: str, col: object, *others: ColumnElement[Any]) -> _Aggregate[Any]:
    value = expression(name, "col", col)
    return _Aggregate(name.upper(), value, *others, type_=Sample(value.type))


def reservoir(col: SQLColumnExpression[T], k: Whole) -> Function[list[T] | None]:
    """min(k, n) of the n values that are not NULL, every subset and order equally likely."""
    return _listing("reservoir", col, whole("reservoir", k, arguments.check_k))


def reservoir_choices(col: SQLColumnExpression[T], k: Whole) -> Function[list[T] | None]:
    """k independent draws, with replacement, from the values that are not NULL."""
    return _listing("reservoir_choices", col, whole("reservoir_choices", k, arguments.check_k))


def random_by(key: SQLColumnExpression[Any], seed: Whole = 0) -> Function[float | None]:
    """A random number between 0 and 1 that is the same for the same key and seed."""
    if is_expression(seed):
        number = expression("random_by", "seed", seed)
    else:  # SQLite uses an index on the call only if the seed is written out
        number = literal(arguments.check_seed("random_by", seed), BigInteger, literal_execute=True)
    given = expression("random_by", "key", key), number
    return _RandomBy("RANDOM_BY", *given, type_=Double())


def reservoir_one(col: SQLColumnExpression[T]) -> Function[T | None]:
    """One value, each with the same chance."""
    value = expression("reservoir_one", "col", col)
    return _Aggregate("RESERVOIR_ONE", value, type_=value.type)


def reservoir_weighted(
    col: SQLColumnExpression[T], weight: SQLColumnExpression[Any], k: Whole
) -> Function[list[T] | None]:
    """k successive draws, each in proportion to weight among the rows left."""
    name = "reservoir_weighted"
    return _listing(
        name, col, expression(name, "weight", weight), whole(name, k, arguments.check_k)
    )


def reservoir_by(
    col: SQLColumnExpression[T], key: SQLColumnExpression[Any], k: Whole, seed: Whole = 0
) -> Function[list[T] | None]:
    """The values of the k keys of lowest rank: the same list for the same keys and seed."""
    name = "reservoir_by"
    settings = whole(name, k, arguments.check_k), whole(name, seed, arguments.check_seed)
    return _listing(name, col, expression(name, "key", key), *settings)


@overload
def reservoir_merge(
    sample: SQLColumnExpression[list[T] | None], n: SQLColumnExpression[Any], k: Whole
) -> Function[list[T] | None]: ...
@overload
def reservoir_merge(
    sample: SQLColumnExpression[Any], n: SQLColumnExpression[Any], k: Whole
) -> Function[list[Any] | None]: ...
def reservoir_merge(
    sample: SQLColumnExpression[Any], n: SQLColumnExpression[Any], k: Whole
) -> Function[list[Any] | None]:
    """A fair sample of a union, from the `reservoir` and `count` of each disjoint part."""
    name = "reservoir_merge"
    parts = expression(name, "sample", sample)
    type_ = Sample(getattr(parts.type, "item_type", NullType()))
    others = expression(name, "n", n), whole(name, k, arguments.check_k)
    return _Aggregate(name.upper(), parts, *others, type_=type_)


def hyphenated(uuid: str) -> str:
    """SQL for the text by which a UUID is ranked, from the 32 digits that SQLite holds."""
    parts = ((1, 8), (9, 4), (13, 4), (17, 4), (21, 12))
    return "lower(" + " || '-' || ".join(f"substr({uuid}, {a}, {n})" for a, n in parts) + ")"


def _begin(element: Function[Any], compiler: SQLCompiler, kw: dict[str, Any]) -> None:
    dialect = compiler.dialect
    if dialect.name not in ("sqlite", "duckdb", "default"):
        raise UnsupportedError(
            f"{element.name.lower()}: the function exists on SQLite and DuckDB, not on "
            f"{dialect.name}; on PostgreSQL use sample(), as on MySQL and MariaDB"
        )
    expect_errors(dialect)
    if add_to_result_map := kw.pop("add_to_result_map", None):
        add_to_result_map(element.name, element.name, (element.name,), element.type)


def _as_key(key: ColumnElement[Any], sql: str, compiler: SQLCompiler) -> str:
    is_uuid = isinstance(stored_type(key.type, compiler.dialect), Uuid)
    return hyphenated(sql) if is_uuid and compiler.dialect.name == "sqlite" else sql


@compiles(_RandomBy)
def _compile_random_by(element: _RandomBy[Any], compiler: SQLCompiler, **kw: Any) -> str:
    _begin(element, compiler, kw)
    key, seed = element.clauses
    sql = _as_key(key, compiler.process(key, **kw), compiler)
    return f"RANDOM_BY({sql}, {compiler.process(seed, **kw)})"


@compiles(_Aggregate)
def _compile(element: _Aggregate[Any], compiler: SQLCompiler, **kw: Any) -> str:
    _begin(element, compiler, kw)
    dialect = compiler.dialect
    value, *others = element.clauses
    if element.name not in ("RESERVOIR_ONE", "RESERVOIR_MERGE"):
        # SQLAlchemy would wrap a selected column in this. It cannot reach into a list.
        wrapped = value.type.dialect_impl(dialect).column_expression(value)
        as_hex = travels_as_hex(value.type, dialect)
        value = value if wrapped is None else wrapped
        if as_hex:  # hex(NULL) is '', which must not be confused with an empty BLOB
            value = func.iif(type_coerce(value, NullType()).is_(None), None, func.hex(value))
    kw["within_aggregate_function"] = True
    texts = [compiler.process(each, **kw) for each in (value, *others)]
    if element.name == "RESERVOIR_BY":
        texts[1] = _as_key(others[0], texts[1], compiler)
    call = f"{element.name}({', '.join(texts)})"
    _share_parameters_of_a_repeat(call, compiler)
    return call


def _share_parameters_of_a_repeat(call: str, compiler: Any) -> None:
    """SQLite takes two calls that differ only in their `?` for two draws. With `?1` in both they
    are one, so a statement that repeats a call gets numbered parameters."""
    calls = vars(compiler).setdefault("_sqlsample_calls", set())
    if call in calls and compiler.dialect.paramstyle == "qmark":
        compiler._numeric_binds, compiler._numeric_binds_identifier_char = True, "?"
    calls.add(call)
