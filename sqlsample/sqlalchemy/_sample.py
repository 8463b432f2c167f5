"""sample(): checks a request, and works out what is to be drawn from which rows."""

from collections.abc import Sequence
from typing import Any, TypeVar, cast, overload

from sqlalchemy import (
    BigInteger,
    BindParameter,
    Dialect,
    Double,
    Select,
    SQLColumnExpression,
    TypeDecorator,
    literal,
    type_coerce,
)
from sqlalchemy.orm import Query

from sqlsample.core import arguments, request
from sqlsample.core.errors import ArgumentError
from sqlsample.core.request import Request
from sqlsample.sqlalchemy import _compiler  # noqa: F401 - it tells SQLAlchemy how to compile
from sqlsample.sqlalchemy._functions import Whole, expression, is_expression
from sqlsample.sqlalchemy._identity import identity_of, may_expand
from sqlsample.sqlalchemy._introspect import AnySelect, SelectInfo, from_query
from sqlsample.sqlalchemy._statement import Draw, sampled, to_draw_from
from sqlsample.sqlalchemy._volatility import aggregates

S = TypeVar("S", bound=Select)  # type: ignore[type-arg]  # 2.0 and 2.1 differ in its parameters
Column = SQLColumnExpression[Any]


class _CheckedK(TypeDecorator[int]):
    """For a bindparam, whose value comes later. LIMIT would take NULL or -1 for no limit."""

    impl = BigInteger
    cache_ok = True

    def process_bind_param(self, value: object, dialect: Dialect) -> int:
        return arguments.check_k("sample", value)


@overload
def sample(
    stmt: S,
    k: Whole | None = None,
    per: Column | Sequence[Column] | None = None,
    weight: Column | None = None,
    seed: int | None = None,
    *,
    fraction: float | None = None,
) -> S: ...
@overload
def sample(
    stmt: Query[Any],
    k: Whole | None = None,
    per: Column | Sequence[Column] | None = None,
    weight: Column | None = None,
    seed: int | None = None,
    *,
    fraction: float | None = None,
) -> AnySelect: ...
def sample(
    stmt: object,
    k: Whole | None = None,
    per: Column | Sequence[Column] | None = None,
    weight: Column | None = None,
    seed: int | None = None,
    *,
    fraction: float | None = None,
) -> object:
    """Make a select of k random results of another, drawn after its WHERE, joins and LIMIT.

    A select of one entity gives distinct objects with equal chances. Any other gives its result
    rows. The statement's ORDER BY orders them, and what is chained later applies to the sample.

    Args:
        stmt: A select, or a legacy Query.
        k: How many results, for each group: a number, a bindparam or, with `per`, an expression.
        per: A column or several, for a stratified sample: k of each group. NULL is a group.
        weight: An expression for a number. Each draw is in proportion to it, among those left.
        seed: Gives the same results every time. The rows need an identity, such as a primary key.
        fraction: In place of k, this share of each group, rounded. 10% is 0.1, and 1 a shuffle.

    Returns:
        A select with the statement's columns, for SQLite, DuckDB, PostgreSQL, MySQL or MariaDB.
        On the first two, the engine has to be passed to `sqlsample.register`.

    Raises:
        ArgumentError: An argument has a value that cannot be used, or two do not combine.
        UnsupportedError: The statement cannot be sampled fairly. The message says why.

    Example:
        >>> import sqlalchemy as sa, sqlsample
        >>> from sqlsample.sqlalchemy import sample
        >>> con = sa.create_engine("sqlite://").connect()
        >>> backend = sqlsample.register(con)
        >>> users = sa.Table("users", sa.MetaData(), sa.Column("id", sa.Integer, primary_key=True))
        >>> users.create(con)
        >>> _ = con.execute(users.insert(), [{"id": i} for i in range(1000)])
        >>> con.scalars(sample(sa.select(users), 3, seed=7)).all()
        [717, 173, 677]
    """
    info = SelectInfo("sample", to_draw_from(from_query(stmt)))
    is_computed = is_expression(k)
    wanted: Request[Any] = request.checked(
        "sample",
        k=None if is_computed else k,
        quota=k if is_computed else None,
        fraction=fraction,
        per=cast(Any, per),
        weight=weight,
        seed=seed,
    )
    draw = Draw()
    draw.per = tuple(expression("sample", "per", group) for group in wanted.per)
    _set_size(draw, wanted)
    if wanted.weight is not None:
        draw.weight = expression("sample", "weight", wanted.weight)
    _check_inputs(info, draw)
    draw = draw.with_keys_of(info)
    if wanted.seed is not None:
        _set_identity(draw, info)
        draw.seed = literal(wanted.seed, BigInteger)
    return sampled(info, draw)


def _set_identity(draw: Draw, info: SelectInfo) -> None:
    if not (identity := info.owners[0].keys if draw.keys else identity_of(info)):
        raise info.refuse(
            "seed on rows that have no key",
            "select from tables with primary keys, or from subqueries that select those keys; or "
            "use DISTINCT, or group by selected columns",
        )
    draw.identity, draw.joins_identity = tuple(identity), not draw.keys
    draw.may_expand = not draw.keys and may_expand(info)
    if draw.per:
        draw.ties = tuple(key for owner in info.owners for key in owner.keys)


def _set_size(draw: Draw, wanted: Request[Any]) -> None:
    if wanted.fraction == 1:  # a shuffle needs no count
        draw.k = literal(2**63 - 1, BigInteger)
        draw.takes_all = True
    elif wanted.fraction is not None:
        draw.fraction = literal(wanted.fraction, Double)
    elif wanted.k is not None:
        draw.k = literal(wanted.k, BigInteger)
    elif isinstance(size := expression("sample", "k", wanted.quota), BindParameter):
        draw.k = type_coerce(size, _CheckedK()).typed_expression
    elif draw.per:
        draw.quota = size
    else:
        raise ArgumentError(
            f"sample: k may be an expression only with per, got {size}; pass a number"
        )


def _check_inputs(info: SelectInfo, draw: Draw) -> None:
    inputs = [*(("per", group) for group in draw.per), ("k", draw.quota), ("weight", draw.weight)]
    given = [(name, value) for name, value in inputs if value is not None]
    for name, value in given:
        if info.outside([value]):
            raise info.refuse(f"a {name} from outside the statement ({value})", "join its table")
        if aggregates(value) and not info.is_aggregate:
            what = f"an aggregate as {name} ({value}), in a statement that has no groups,"
            raise info.refuse(what, "make it a window with .over(partition_by=...)")
    info.check_distinct([*(value for _, value in given), *info.order_by], limited=info.limited)
