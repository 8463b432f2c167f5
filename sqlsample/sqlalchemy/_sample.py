"""sample(): turns a select into a select of k random results of it.

The statement becomes a subquery, from which a Drawing takes the keys of the entities and tables
that it selects, and the values of anything else. Those tables are then joined back by key.
"""

from collections.abc import Sequence
from typing import Any, TypeVar, cast

from sqlalchemy import (
    BindParameter,
    ColumnClause,
    ColumnElement,
    Select,
    SQLColumnExpression,
    Subquery,
    UnaryExpression,
    and_,
    func,
    inspect,
    literal_column,
    select,
)
from sqlalchemy.orm import aliased
from sqlalchemy.sql import visitors

from sqlsample.core import arguments
from sqlsample.core.errors import ArgumentError
from sqlsample.sqlalchemy._drawing import Drawing
from sqlsample.sqlalchemy._functions import Whole, expression, whole
from sqlsample.sqlalchemy._shape import (
    AnySelect,
    Item,
    Owner,
    Shape,
    is_table,
    sources_of,
    unlabelled,
)

S = TypeVar("S", bound=Select)  # type: ignore[type-arg]  # 2.0 and 2.1 differ in its parameters
Expression = ColumnElement[Any]


def sample(
    stmt: S,
    k: Whole,
    per: SQLColumnExpression[Any] | Sequence[SQLColumnExpression[Any]] | None = None,
    weight: SQLColumnExpression[Any] | None = None,
    seed: int | None = None,
) -> S:
    """A select of k random results of `stmt`, drawn after its WHERE, joins and LIMIT.

    A select of one entity gives distinct objects with equal chances; any other gives result
    rows. With `per` there are up to k for each group, with `weight` they are successive weighted
    draws, and with `seed` they are the same every time. The statement's ORDER BY orders them.
    """
    shape = Shape("sample", stmt)
    groups = [] if per is None else list(per) if isinstance(per, list | tuple) else [per]
    inputs = {f"per_{i}": expression("sample", "per", group) for i, group in enumerate(groups)}
    inputs["k"] = whole("sample", k, arguments.check_k)
    if not groups and not isinstance(inputs["k"], BindParameter):
        raise ArgumentError(f"sample: k may be an expression only with per, got {k}; pass a number")
    if weight is not None:
        inputs["weight"] = expression("sample", "weight", weight)
    if seed is not None:
        if weight is not None:
            raise shape.refuse("seed together with weight", "leave one of them out")
        inputs["seed"] = whole("sample", arguments.check_seed("sample", seed), arguments.check_seed)
    _check(shape, inputs)
    if seed is not None and not (shape.is_one_entity or shape.is_one_owner):
        inputs |= {f"rank_{i}": column for i, column in enumerate(_identity(shape))}
    return cast(S, _Builder(shape, inputs).statement())


def _check(shape: Shape, inputs: dict[str, Expression]) -> None:
    if shape.uses_contains_eager:
        raise shape.refuse(
            "contains_eager", "use joinedload or selectinload, with .and_() to filter"
        )
    if shape.locks:
        raise shape.refuse("with_for_update", "sample the keys, then lock those rows")
    for name, value in inputs.items():
        if (sources := sources_of([value])) and not sources <= set(shape.sources):
            what = name.partition("_")[0]
            raise shape.refuse(f"a {what} from outside the statement ({value})", "join its table")
    # One entity's objects are counted once anyway, but only after a LIMIT has counted its rows.
    if shape.distinct and not shape.distinct_on and (shape.limited or not shape.is_one_entity):
        for value in (*inputs.values(), *shape.order_by):
            if not shape.follows_from_selected(value):
                raise shape.refuse(f"{value} with a DISTINCT that leaves it out", "select it too")


def _identity(shape: Shape) -> list[Expression]:
    """Columns in which any two result rows differ."""
    if shape.distinct and not shape.distinct_on:
        return [
            column
            for item in shape.items
            for column in (item.owner.keys if item.owner else [_column(shape, item)])
        ]
    if shape.group_by:
        selected = list(map(unlabelled, shape.stmt.selected_columns))
        if all(
            isinstance(group, ColumnClause) or any(each.compare(group) for each in selected)
            for group in shape.group_by
        ):
            return shape.group_by
    elif shape.sources and all(is_table(s) and s.primary_key for s in shape.sources):
        return [column for source in shape.sources for column in source.primary_key]
    raise shape.refuse(
        "seed on rows that have no key",
        "select from tables with primary keys, use DISTINCT, or group by selected columns",
    )


def _column(shape: Shape, item: Item) -> Expression:
    selected = item.selected
    column = selected.__clause_element__() if hasattr(selected, "__clause_element__") else selected
    if not isinstance(column, ColumnElement):
        what = f"selecting a Bundle, a composite or text() ({item.name or selected})"
        raise shape.refuse(what, "select columns or literal_column() instead")
    return column


def _orders_by_own_columns(shape: Shape) -> bool:
    """Whether the ORDER BY can be applied to the k rows, rather than to all of them."""
    owners = [owner for owner in shape.owners if owner.refetchable]
    at_hand = {source for owner in owners for source in owner.sources}
    return all(
        isinstance(part, UnaryExpression)
        or (isinstance(part, ColumnClause) and part.table is not None and part.table in at_hand)
        for clause in shape.order_by
        for part in visitors.iterate(clause)
    )


class _Builder:
    def __init__(self, shape: Shape, inputs: dict[str, Expression]) -> None:
        self.shape, self.inputs = shape, dict(inputs)
        self.carried: dict[str, Expression] = {}  # columns that the statement has already
        # Keys that an outer join may leave NULL travel as values.
        self.keyed = shape.is_one_entity or shape.is_one_owner
        self.key_names = {owner: self._add_keys(owner) for owner in shape.owners}
        self.value_names = {
            item: self._carry(_column(shape, item)) for item in shape.items if not item.owner
        }
        for owner in shape.owners:
            if not owner.refetchable:
                if getattr(inspect(owner.target), "_adapt_on_names", False):
                    raise shape.refuse("an alias with adapt_on_names", "select its columns")
                for column in select(owner.target).selected_columns:
                    self._carry(column)
        self.order_name = None
        if not _orders_by_own_columns(shape):
            self.order_name = "value_order"
            self.inputs[self.order_name] = func.dense_rank().over(order_by=shape.order_by)

    def _add_keys(self, owner: Owner) -> list[str]:
        names = []
        for key in owner.keys:
            count = sum(name.startswith(("key_", "value_key_")) for name in self.inputs)
            names.append(f"key_{count}" if self.keyed else f"value_key_{count}")
            self.inputs[names[-1]] = key
        return names

    def _carry(self, column: Expression) -> str:
        name = f"value_{len(self.carried)}"
        self.carried[name] = column
        if getattr(column, "is_literal", False):  # a subquery has no name for it
            self.inputs[name] = column
        return name

    def _drawn(self) -> Subquery:
        shape = self.shape
        stmt = shape.stmt if shape.limited or shape.distinct_on else shape.stmt.order_by(None)
        bound = {n: v for n, v in self.inputs.items() if isinstance(v, BindParameter)}
        added = {n: v.label(f"sqlsample_{n}") for n, v in self.inputs.items() if n not in bound}
        rows = stmt.add_columns(*added.values()).subquery()
        columns: dict[str, Any] = {name: rows.c[label.name] for name, label in added.items()}
        for name, column in self.carried.items():
            columns.setdefault(name, rows.corresponding_column(cast(Any, column)))
        repeats = shape.is_one_entity and not shape.is_one_owner
        groups = []
        if repeats:  # one candidate for each object, however many rows a join gives it
            merged: dict[str | None, Any] = {
                "weight": func.max,
                "k": func.max,
                self.order_name: func.min,
            }
            groups = [column for name, column in columns.items() if name not in merged]
            columns = {n: merged[n](c) if n in merged else c for n, c in columns.items()}
        columns |= {**bound, "place": literal_column("0")}
        labelled = [column.label(name) for name, column in columns.items()]
        drawn = Drawing(*labelled).group_by(*groups).subquery()
        if repeats and "per_0" in columns:  # an object may have been drawn for several groups
            kept = [column for column in drawn.c if column.name.startswith(("key_", "value_"))]
            merged_names = ("place", self.order_name)
            groups = [column for column in kept if column.name not in merged_names]
            least = [func.min(drawn.c[name]).label(name) for name in merged_names if name]
            drawn = select(*groups, *least).group_by(*groups).subquery()
        return drawn

    def statement(self) -> AnySelect:
        shape, drawn = self.shape, self._drawn()
        selected = []
        for item in shape.items:
            if not item.owner:
                name = self.value_names[item]
                selected.append(drawn.c[name].label(item.name))
            elif item.owner.refetchable:
                selected.append(item.selected)
            else:
                selected.append(aliased(inspect(item.selected).mapper, drawn, name=item.name))
        result = select(*selected).select_from(drawn)
        for owner, key_names in self.key_names.items():
            if owner.refetchable:
                pairs = zip(owner.keys, key_names, strict=True)
                on = and_(*(key == drawn.c[name] for key, name in pairs))
                result = result.join(owner.target, on, isouter=not self.keyed)
        order = [drawn.c[self.order_name]] if self.order_name else shape.order_by
        result = result.order_by(*order, drawn.c.place).options(*shape.options)
        return result.execution_options(**shape.stmt.get_execution_options())
