"""The select that sample() returns: the user's own, with a Draw among its WHERE criteria.

The Draw lies there so that SQLAlchemy caches, copies and adapts it along with the rest, and so
that it ends up in the right select when the ORM nests one in another. `_compiler` takes it out.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, ClassVar, Self, cast

from sqlalchemy import ClauseElement, ColumnElement, Integer, Select, and_
from sqlalchemy.sql import coercions, roles
from sqlalchemy.sql.visitors import InternalTraversal

from sqlsample.sqlalchemy._introspect import AnySelect, SelectInfo, refusal, sources_of

Expression = ColumnElement[Any]
_ONE, _MANY = InternalTraversal.dp_clauseelement, InternalTraversal.dp_clauseelement_tuple
_FLAG = InternalTraversal.dp_boolean


class Draw(ClauseElement):
    """What to draw from the rows of the select that holds this."""

    k: Expression | None = None  # a bound number,
    quota: Expression | None = None  # or else an expression of each group,
    fraction: Expression | None = None  # or else a bound share of each group
    takes_all = False  # and so has a k beyond what RESERVOIR takes
    per: Sequence[Expression] = ()
    weight: Expression | None = None
    seed: Expression | None = None

    #: The primary key, if each row is that of one entity or table.
    keys: Sequence[Expression] = ()
    #: Whether an object may have several rows, and whether all of them are needed to load it.
    repeats = False
    needs_all_rows = False
    #: With a seed: what tells the rows apart, whether even one such column is ranked as joined
    #: text, and what orders the rows that have the same slot in different groups.
    identity: Sequence[Expression] = ()
    joins_identity = False
    ties: Sequence[Expression] = ()

    #: What comes before the draw: the statement's own row limit, and the order that it follows.
    limit: Expression | None = None
    offset: Expression | None = None
    fetch: Expression | None = None
    fetch_options: dict[str, bool] | None = None
    limit_order: Sequence[Expression] = ()

    #: What comes after it.
    filters: Sequence[Expression] = ()
    order: Sequence[Expression] = ()

    _traverse_internals = [  # noqa: RUF012
        *((name, _ONE) for name in ("k", "quota", "fraction", "weight", "seed")),
        *((name, _ONE) for name in ("limit", "offset", "fetch")),
        *((name, _MANY) for name in ("per", "keys", "identity", "ties")),
        *((name, _MANY) for name in ("limit_order", "filters", "order")),
        *((name, _FLAG) for name in ("takes_all", "repeats", "needs_all_rows", "joins_identity")),
        ("fetch_options", InternalTraversal.dp_plain_dict),
    ]
    inherit_cache = True

    def but(self, **changes: object) -> Self:
        copy = self._clone()
        vars(copy).update(changes)
        return copy

    @property
    def suits_reservoir(self) -> bool:
        """It has to be told k, and cannot follow both a weight and a seed."""
        is_both = self.weight is not None and self.seed is not None
        return self.fraction is None and not self.takes_all and not is_both

    @property
    def limits(self) -> bool:
        return any(clause is not None for clause in (self.limit, self.offset, self.fetch))


class Place(ColumnElement[int]):
    """Among a sample's columns: where the row stands in the sample."""

    type = Integer()
    _traverse_internals = []  # noqa: RUF012
    inherit_cache = True


def _as(cls: type[AnySelect], stmt: AnySelect) -> AnySelect:
    copy = stmt._generate()
    copy.__class__ = cls
    return copy


def _after_refetching(method: str) -> Callable[..., Any]:
    def chained(self: "SampledSelect", *arguments: Any, **options: Any) -> Any:
        return getattr(self._refetched(method), method)(*arguments, **options)

    return chained


class SampledSelect(Select[Any]):
    """Mixed into the class of the user's select. What is chained to it applies to the sample."""

    inherit_cache = True
    _users_class: ClassVar[type[AnySelect]]

    @property
    def _draw(self) -> Draw:
        return cast(Draw, self._where_criteria[-1])

    def _with_draw(self, **changes: object) -> Self:
        copy = self._generate()
        copy._where_criteria = (*self._where_criteria[:-1], cast(Any, self._draw.but(**changes)))
        return copy

    def _ordinary(self) -> AnySelect:
        """For reading its parts. It cannot be run."""
        return _as(self._users_class, self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_ordinary, (self._ordinary(),)

    def _needs_parens_for_grouping(self) -> bool:
        return False  # in a union it is rendered as a subquery

    def where(self, *whereclause: Any) -> Self:
        criteria = [coercions.expect(roles.WhereHavingRole, each) for each in whereclause]
        if outside := SelectInfo("sample", self._ordinary()).outside(criteria):
            if outside == sources_of(criteria):
                names = ", ".join(sorted(source.description for source in outside))
                what = f"where() on a table that is not in the sample ({names})"
                raise refusal("sample", what, "join it, before or after sampling")
            return cast(Self, self._refetched("where").where(*criteria))  # a join, in effect
        return self._with_draw(filters=(*self._draw.filters, *criteria))

    # These would change which rows there are to draw from.
    add_columns = _after_refetching("add_columns")
    distinct = _after_refetching("distinct")
    group_by = _after_refetching("group_by")
    having = _after_refetching("having")
    join = _after_refetching("join")
    join_from = _after_refetching("join_from")
    select_from = _after_refetching("select_from")
    with_only_columns = _after_refetching("with_only_columns")

    def _refetched(self, method: str) -> AnySelect:
        """An ordinary select of the same results, from the sample joined to its tables by key."""
        info = SelectInfo("sample", self._ordinary())
        values = {item: item.column for item in info.items if not item.owner}
        if (
            any(column is None for column in values.values())
            or not all(owner.refetchable for owner in info.owners)
            or info.loads_from_its_own_rows
        ):
            raise info.refuse(f"{method}() on this sample", "select from its .subquery()")
        wanted = [Place(), *values.values(), *(key for each in info.owners for key in each.keys)]
        labels = {id(c): cast(Expression, c).label(f"sqlsample_{i}") for i, c in enumerate(wanted)}
        drawn = Select.add_columns(self, *labels.values()).subquery()

        def carried(column: object) -> Expression:
            return drawn.c[labels[id(column)].name]

        selected = [
            item.selected if item.owner else carried(values[item]).label(item.name)
            for item in info.items
        ]
        result = self._users_class(*selected).select_from(drawn)
        for owner in info.owners:
            on = and_(*(key == carried(key) for key in owner.keys))
            result = result.join(owner.target, on, isouter=not self._draw.keys)
        result = result.order_by(carried(wanted[0])).options(*info.options)
        return result.execution_options(**self.get_execution_options())


@cache
def _sampled_class(users_class: type[AnySelect]) -> type[SampledSelect]:
    members = {"inherit_cache": True, "_users_class": users_class}
    return type(f"SampledSelect{users_class.__name__}", (SampledSelect, users_class), members)


def _from_ordinary(stmt: AnySelect) -> SampledSelect:
    return cast(SampledSelect, _as(_sampled_class(cast(Any, type(stmt))), stmt))


def to_draw_from(stmt: object) -> object:
    """A sample that is sampled again keeps the order that it has now, and gets a second Draw."""
    if isinstance(stmt, SampledSelect):
        return stmt._with_draw(order=stmt._order_by_clauses)._ordinary()
    return stmt


def sampled(info: SelectInfo, draw: Draw) -> SampledSelect:
    """The statement's row limit moves into the Draw, which leaves room for one on the sample."""
    stmt = info.stmt
    draw = draw.but(
        limit=stmt._limit_clause,
        offset=stmt._offset_clause,
        fetch=stmt._fetch_clause,
        fetch_options=stmt._fetch_clause_options,
        limit_order=stmt._order_by_clauses if info.limited or info.distinct_on else (),
    )
    result = _from_ordinary(stmt.limit(None).offset(None))
    result._where_criteria = (*stmt._where_criteria, cast(Any, draw))
    return result
