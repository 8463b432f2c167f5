"""The select that sample() returns: the user's own, with a Draw among its WHERE criteria.

The Draw lies there so that SQLAlchemy caches, copies and adapts it along with the rest, and so
that it ends up in the right select when the ORM nests one in another. `_compiler` takes it out.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, ClassVar, Self, cast

from sqlalchemy import ClauseElement, ColumnElement, Integer, Select, Subquery, and_, select
from sqlalchemy.sql import visitors
from sqlalchemy.sql.visitors import InternalTraversal

from sqlsample.sqlalchemy import internals
from sqlsample.sqlalchemy._introspect import (
    AnySelect,
    SelectInfo,
    has_extra_clauses,
    refusal,
    sources_of,
)
from sqlsample.sqlalchemy.internals import parts_of, with_parts

Expression = ColumnElement[Any]
_ONE, _MANY = InternalTraversal.dp_clauseelement, InternalTraversal.dp_clauseelement_tuple
_FLAG = InternalTraversal.dp_boolean


@internals.traversed(
    [
        *((name, _ONE) for name in ("k", "quota", "fraction", "weight", "seed")),
        *((name, _ONE) for name in ("limit", "offset", "fetch")),
        *((name, _MANY) for name in ("per", "keys", "identity", "ties")),
        *((name, _MANY) for name in ("limit_order", "filters", "order")),
        *((name, _FLAG) for name in ("takes_all", "repeats", "needs_all_rows", "joins_identity")),
        ("may_expand", _FLAG),
        ("fetch_options", InternalTraversal.dp_plain_dict),
    ]
)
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
    #: Whether a function may make several rows of one, which then share an identity.
    may_expand = False

    #: What comes before the draw: the statement's own row limit, and the order that it follows.
    limit: Expression | None = None
    offset: Expression | None = None
    fetch: Expression | None = None
    fetch_options: dict[str, bool] | None = None
    limit_order: Sequence[Expression] = ()

    #: What comes after it.
    filters: Sequence[Expression] = ()
    order: Sequence[Expression] = ()

    #: The same object in all that is made of one call of sample().
    origin: object = None

    inherit_cache = True

    def but(self, **changes: object) -> Self:
        copy = internals.clone(self)
        vars(copy).update(changes)
        return copy

    def with_keys_of(self, info: SelectInfo) -> Self:
        """For a draw from the rows of that statement."""
        if not (info.is_one_entity or info.is_one_owner):
            return self.but(keys=(), repeats=False, needs_all_rows=False)
        owner = info.owners[0]
        repeats = info.is_one_entity and not info.has_a_row_for_each_object
        if repeats and info.locks:  # it cannot become a subquery, so a closer look is worth it
            others = set(info.sources) - owner.sources - info.joined_to_one
            repeats = bool(others or owner.sources <= info.joined_to_one or not owner.refetchable)
        return self.but(
            keys=(*owner.keys, *owner.discriminators),
            repeats=repeats,
            needs_all_rows=repeats and info.fills_collections_from_its_own_rows,
        )

    @property
    def suits_reservoir(self) -> bool:
        """It has to be told k, and cannot follow both a weight and a seed."""
        is_both = self.weight is not None and self.seed is not None
        return self.fraction is None and not self.takes_all and not is_both

    @property
    def limits(self) -> bool:
        return any(clause is not None for clause in (self.limit, self.offset, self.fetch))


@internals.traversed([])
class Place(ColumnElement[int]):
    """Among a sample's columns: where the row stands in the sample."""

    type = Integer()
    inherit_cache = True


def _as(cls: type[AnySelect], stmt: AnySelect) -> AnySelect:
    copy = with_parts(stmt)
    copy.__class__ = cls
    return copy


def _after_refetching(method: str, *, is_a_filter: bool = False) -> Callable[..., Any]:
    def chained(self: "SampledSelect", *arguments: Any, **options: Any) -> Any:
        if is_a_filter and self._is_in_a_hook():
            return self._before_the_draw(method, *arguments, **options)
        return getattr(self._refetched(method), method)(*arguments, **options)

    return chained


class _Mixin(Select[Any]):
    """Mixed into the class of the user's select."""

    inherit_cache = True
    _users_class: ClassVar[type[AnySelect]]

    @property
    def _draw(self) -> Draw:
        raise NotImplementedError

    def _ordinary(self) -> AnySelect:
        """For reading its parts."""
        return _as(self._users_class, self)

    def _is_in_a_hook(self) -> bool:
        """Whether it is a session's hook that changes it now. What a hook adds, such as a filter
        for soft deletion or for a tenant, defines the rows to draw from."""
        running = (each for each in internals.statements_in_hooks() if isinstance(each, _Mixin))
        return any(each._draw.origin is self._draw.origin for each in running)


class SampledSelect(internals.Unparenthesized, _Mixin):
    """What the user chains to it applies to the sample."""

    inherit_cache = True

    @property
    def _draw(self) -> Draw:
        return cast(Draw, parts_of(self).where[-1])

    def _with_draw(self, **changes: object) -> Self:
        return with_parts(self, where=(*parts_of(self).where[:-1], self._draw.but(**changes)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_ordinary, (self._ordinary(),)

    def _before_the_draw(self, method: str, *arguments: Any, **options: Any) -> Self:
        where = parts_of(self).where
        own = with_parts(self._ordinary(), where=tuple(c for c in where if not isinstance(c, Draw)))
        info = SelectInfo("sample", getattr(own, method)(*arguments, **options))
        draws = [each.with_keys_of(info) for each in where if isinstance(each, Draw)]
        return cast(Self, _from_ordinary(with_parts(info.stmt, where=(*info.where, *draws))))

    def where(self, *whereclause: Any) -> Self:
        if self._is_in_a_hook():
            return self._before_the_draw("where", *whereclause)
        criteria = parts_of(select().where(*whereclause)).where
        if outside := SelectInfo("sample", self._ordinary()).outside(criteria):
            if outside == sources_of(criteria):
                names = ", ".join(sorted(source.description for source in outside))
                what = f"where() on a table that is not in the sample ({names})"
                raise refusal("sample", what, "join it, before or after sampling")
            return cast(Self, self._refetched("where").where(*criteria))  # a join, in effect
        return self._with_draw(filters=(*self._draw.filters, *criteria))

    def having(self, *having: Any) -> Any:
        if SelectInfo("sample", self._ordinary()).is_aggregate:  # then each result is a group
            return self.where(*having)
        return self._refetched("having").having(*having)

    # These would change which rows there are to draw from.
    add_columns = _after_refetching("add_columns")
    distinct = _after_refetching("distinct")
    group_by = _after_refetching("group_by")
    join = _after_refetching("join", is_a_filter=True)
    join_from = _after_refetching("join_from", is_a_filter=True)
    select_from = _after_refetching("select_from", is_a_filter=True)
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
            causes = "a Bundle, text, contains_eager, with_expression or an entity over a subquery"
            what = f"{method}() on this sample, which has {causes},"
            raise info.refuse(what, "select from its .subquery()")
        from sqlsample.sqlalchemy._compiler import eager  # which imports this module

        sample = eager.with_inner_joins_as_a_condition(self, info, always=True)
        wanted = [Place(), *values.values(), *(key for each in info.owners for key in each.keys)]
        labels = {id(c): cast(Expression, c).label(f"sqlsample_{i}") for i, c in enumerate(wanted)}
        drawn = Select.add_columns(sample, *labels.values()).subquery()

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
        result = result.options(*info.options).execution_options(**self.get_execution_options())
        return _refetched_from_ordinary(result)


class RefetchedSelect(_Mixin):
    """A select from a sample's subquery, whose first FROM item that is."""

    inherit_cache = True

    @property
    def _subquery(self) -> Subquery:
        return cast(Subquery, parts_of(self).from_items[0])

    @property
    def _draw(self) -> Draw:
        return cast(SampledSelect, self._subquery.element)._draw

    def __reduce__(self) -> tuple[Any, ...]:
        return _refetched_from_ordinary, (self._ordinary(),)

    def _refuse_cross_joins(self) -> None:
        """Only the selected tables are fetched again, not those that the statement joined."""
        own = SelectInfo("sample", cast(SampledSelect, self._subquery.element)._ordinary())
        info = SelectInfo("sample", self._ordinary())
        if not own.parts.joins:
            return
        linked = (tables for each in info.where if len(tables := sources_of([each])) > 1)
        loose = {source for source in info.froms if source in own.sources}.difference(*linked)
        loose |= sources_of([*info.order_by, *info.group_by]) & set(own.sources) - set(info.sources)
        if loose:
            names = ", ".join(sorted(source.description for source in loose))
            what = f"chaining with a table that was joined but not selected ({names})"
            raise refusal("sample", what, "select its columns before sampling, or join it again")

    def _in_draw_order(self) -> AnySelect:
        """After any order that was chained to it. Groups and distinct rows have no such order."""
        info = SelectInfo("sample", stmt := self._ordinary())
        if info.is_distinct or info.distinct_on or info.is_aggregate:
            return stmt
        return stmt.order_by(self._subquery.c.sqlsample_0)

    def where(self, *whereclause: Any) -> Self:
        result, old = super().where(*whereclause), self._subquery
        sample = cast(SampledSelect, old.element)
        criteria = parts_of(result).where[len(parts_of(self).where) :]
        if not self._is_in_a_hook() or SelectInfo("sample", sample._ordinary()).outside(criteria):
            return result
        new = sample._before_the_draw("where", *criteria).subquery()

        def replace(element: Any, **kw: Any) -> Any:
            if getattr(element, "table", None) is old:
                return new.c[element.name]
            return new if element is old else None

        return cast(Self, visitors.replacement_traverse(result, {}, replace))


@cache
def _mixed(mixin: type[_Mixin], users_class: type[AnySelect]) -> type[AnySelect]:
    members = {"inherit_cache": True, "_users_class": users_class}
    return type(f"{mixin.__name__}{users_class.__name__}", (mixin, users_class), members)


def _from_ordinary(stmt: AnySelect) -> SampledSelect:
    return cast(SampledSelect, _as(_mixed(SampledSelect, cast(Any, type(stmt))), stmt))


def _refetched_from_ordinary(stmt: AnySelect) -> AnySelect:
    return _as(_mixed(RefetchedSelect, cast(Any, type(stmt))), stmt)


def to_draw_from(stmt: object) -> object:
    """A sample that is sampled again keeps the order that it has now, and gets a second Draw."""
    if isinstance(stmt, SampledSelect):
        return stmt._with_draw(order=parts_of(stmt).order_by)._ordinary()
    return stmt._in_draw_order() if isinstance(stmt, RefetchedSelect) else stmt


def sampled(info: SelectInfo, draw: Draw) -> SampledSelect:
    """The statement's row limit moves into the Draw, which leaves room for one on the sample."""
    parts = info.parts
    picks_rows = info.limited or info.distinct_on or has_extra_clauses(info.stmt)
    draw = draw.but(
        limit=parts.limit,
        offset=parts.offset,
        fetch=parts.fetch,
        fetch_options=parts.fetch_options,
        limit_order=parts.order_by if picks_rows else (),
        origin=object(),
    )
    stmt = info.stmt.limit(None).offset(None)
    return _from_ordinary(with_parts(stmt, where=(*parts.where, draw)))
