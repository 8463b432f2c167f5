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
from sqlsample.sqlalchemy import internals
from sqlsample.sqlalchemy._types import Sample, stored_type, travels_as_hex
from sqlsample.sqlalchemy.events import expect_errors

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
    """The aggregate RESERVOIR: k random values, without replacement.

    Args:
        col: A column or an expression. Rows in which it is NULL are skipped.
        k: How many values: a number, or an expression that is the same throughout a group.

    Returns:
        An expression for a list of min(k, n) values of the column's type, or None for no rows.
        Every subset and every order is equally likely.

    Raises:
        ArgumentError: k is a number that cannot be used.
        UnsupportedError: An argument is no SQL expression where one is needed, or the statement
            is compiled for a database other than SQLite or DuckDB.

    Example:
        >>> import sqlalchemy as sa, sqlsample
        >>> from sqlsample.sqlalchemy import reservoir
        >>> con = sa.create_engine("sqlite://").connect()
        >>> backend = sqlsample.register(con)
        >>> x = sa.func.json_each("[1, 2, 3, 4]").table_valued("value").c.value
        >>> len(con.scalar(sa.select(reservoir(x, 2))))
        2
    """
    return _listing("reservoir", col, whole("reservoir", k, arguments.check_k))


def reservoir_choices(col: SQLColumnExpression[T], k: Whole) -> Function[list[T] | None]:
    """The aggregate RESERVOIR_CHOICES: k independent draws, with replacement.

    Args:
        col: A column or an expression. Rows in which it is NULL are skipped.
        k: How many values: a number, or an expression that is the same throughout a group.

    Returns:
        An expression for a list of k values of the column's type, or None for no rows.

    Raises:
        ArgumentError: k is a number that cannot be used.
        UnsupportedError: An argument is no SQL expression where one is needed, or the statement
            is compiled for a database other than SQLite or DuckDB.

    Example:
        >>> import sqlalchemy as sa, sqlsample
        >>> from sqlsample.sqlalchemy import reservoir_choices
        >>> con = sa.create_engine("sqlite://").connect()
        >>> backend = sqlsample.register(con)
        >>> x = sa.func.json_each("[1, 2, 3, 4]").table_valued("value").c.value
        >>> len(con.scalar(sa.select(reservoir_choices(x, 10))))
        10
    """
    return _listing("reservoir_choices", col, whole("reservoir_choices", k, arguments.check_k))


def random_by(key: SQLColumnExpression[Any], seed: Whole = 0) -> Function[float | None]:
    """The scalar RANDOM_BY: a random number that is the same for the same key and seed.

    Args:
        key: An expression for an integer, text, a BLOB or a UUID.
        seed: A 64-bit integer, or an expression for one.

    Returns:
        An expression for a float between 0 and 1, which is None for a NULL key.

    Raises:
        ArgumentError: The seed is a number that cannot be used.
        UnsupportedError: An argument is no SQL expression where one is needed, or the statement
            is compiled for a database other than SQLite or DuckDB.

    Example:
        >>> import sqlalchemy as sa, sqlsample
        >>> from sqlsample.sqlalchemy import random_by
        >>> con = sa.create_engine("sqlite://").connect()
        >>> backend = sqlsample.register(con)
        >>> x = sa.func.json_each("[1, 2, 3, 4]").table_valued("value").c.value
        >>> con.scalars(sa.select(x).order_by(random_by(x, 7)).limit(2)).all()
        [4, 3]
    """
    if is_expression(seed):
        number = expression("random_by", "seed", seed)
    else:  # SQLite uses an index on the call only if the seed is written out
        number = literal(arguments.check_seed("random_by", seed), BigInteger, literal_execute=True)
    given = expression("random_by", "key", key), number
    return _RandomBy("RANDOM_BY", *given, type_=Double())


def reservoir_one(col: SQLColumnExpression[T]) -> Function[T | None]:
    """The aggregate RESERVOIR_ONE: one random value, each with the same chance.

    Args:
        col: A column or an expression. Rows in which it is NULL are skipped.

    Returns:
        An expression of the column's type, which is None for no rows.

    Raises:
        UnsupportedError: `col` is no SQL expression, or the statement is compiled for a database
            other than SQLite or DuckDB.

    Example:
        >>> import sqlalchemy as sa, sqlsample
        >>> from sqlsample.sqlalchemy import reservoir_one
        >>> con = sa.create_engine("sqlite://").connect()
        >>> backend = sqlsample.register(con)
        >>> x = sa.func.json_each("[1, 2, 3, 4]").table_valued("value").c.value
        >>> con.scalar(sa.select(reservoir_one(x))) in (1, 2, 3, 4)
        True
    """
    value = expression("reservoir_one", "col", col)
    return _Aggregate("RESERVOIR_ONE", value, type_=value.type)


def reservoir_weighted(
    col: SQLColumnExpression[T], weight: SQLColumnExpression[Any], k: Whole
) -> Function[list[T] | None]:
    """The aggregate RESERVOIR_WEIGHTED: k successive draws, each in proportion to a weight.

    Args:
        col: A column or an expression. Rows in which it is NULL are skipped.
        weight: An expression for a finite number, 0 or more. A row of 0 is never drawn.
        k: How many values: a number, or an expression that is the same throughout a group.

    Returns:
        An expression for a list of up to k values in the order drawn, or None for no rows.

    Raises:
        ArgumentError: k is a number that cannot be used.
        UnsupportedError: An argument is no SQL expression where one is needed, or the statement
            is compiled for a database other than SQLite or DuckDB.

    Example:
        >>> import sqlalchemy as sa, sqlsample
        >>> from sqlsample.sqlalchemy import reservoir_weighted
        >>> con = sa.create_engine("sqlite://").connect()
        >>> backend = sqlsample.register(con)
        >>> x = sa.func.json_each("[1, 2, 3, 4]").table_valued("value").c.value
        >>> sorted(con.scalar(sa.select(reservoir_weighted(x, x % 2, 3))))
        [1, 3]
    """
    name = "reservoir_weighted"
    return _listing(
        name, col, expression(name, "weight", weight), whole(name, k, arguments.check_k)
    )


def reservoir_by(
    col: SQLColumnExpression[T], key: SQLColumnExpression[Any], k: Whole, seed: Whole = 0
) -> Function[list[T] | None]:
    """The aggregate RESERVOIR_BY: a sample that is the same for the same keys and seed.

    Args:
        col: A column or an expression. Rows in which it is NULL are skipped.
        key: An expression for an integer, text, a BLOB or a UUID. Rows that share one count once.
        k: How many values: a number, or an expression that is the same throughout a group.
        seed: A 64-bit integer, or an expression for one.

    Returns:
        An expression for a list of the values of the k keys of lowest rank, or None for no rows.

    Raises:
        ArgumentError: k or the seed is a number that cannot be used.
        UnsupportedError: An argument is no SQL expression where one is needed, or the statement
            is compiled for a database other than SQLite or DuckDB.

    Example:
        >>> import sqlalchemy as sa, sqlsample
        >>> from sqlsample.sqlalchemy import reservoir_by
        >>> con = sa.create_engine("sqlite://").connect()
        >>> backend = sqlsample.register(con)
        >>> x = sa.func.json_each("[1, 2, 3, 4]").table_valued("value").c.value
        >>> con.scalar(sa.select(reservoir_by(x, x, 2, seed=7)))
        [4, 3]
    """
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
    """The aggregate RESERVOIR_MERGE: a fair sample of a union, from those of its disjoint parts.

    Args:
        sample: An expression for a part's `reservoir`, which has at least min(k, n) values.
        n: One for the number of values that it was drawn from.
        k: How many values: a number, or an expression that is the same throughout a group.

    Returns:
        An expression for a list that is distributed as `reservoir` of the union would be.

    Raises:
        ArgumentError: k is a number that cannot be used.
        UnsupportedError: An argument is no SQL expression where one is needed, or the statement
            is compiled for a database other than SQLite or DuckDB.

    Example:
        >>> import sqlalchemy as sa, sqlsample
        >>> from sqlsample.sqlalchemy import reservoir, reservoir_merge
        >>> con = sa.create_engine("sqlite://").connect()
        >>> backend = sqlsample.register(con)
        >>> x = sa.func.json_each("[1, 2, 3, 4]").table_valued("value").c.value
        >>> parts = sa.select(reservoir(x, 3), sa.func.count(x)).group_by(x % 2).subquery()
        >>> len(con.scalar(sa.select(reservoir_merge(*parts.c, 3))))
        3
    """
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
        internals.number_parameters(compiler)
    calls.add(call)
