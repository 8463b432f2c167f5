"""What a select is made of."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from sqlalchemy import (
    Alias,
    BinaryExpression,
    BooleanClauseList,
    ClauseElement,
    ClauseList,
    Column,
    ColumnClause,
    ColumnElement,
    FromClause,
    FromGrouping,
    Function,
    Grouping,
    Join,
    Label,
    Select,
    TableClause,
    TextClause,
    UnaryExpression,
    column,
    inspect,
)
from sqlalchemy.orm import ColumnProperty, LoaderCriteriaOption, Query, QueryableAttribute
from sqlalchemy.sql import operators, visitors

from sqlsample.core.errors import UnsupportedError
from sqlsample.sqlalchemy import internals
from sqlsample.sqlalchemy._volatility import aggregates, is_only_a_remark
from sqlsample.sqlalchemy.internals import unannotated

AnySelect: TypeAlias = "Select[*tuple[Any, ...]]"


def refusal(function: str, what: str, remedy: str) -> UnsupportedError:
    return UnsupportedError(f"{function}: {what} is not supported; {remedy}")


def from_query(stmt: object) -> object:
    return internals.select_of(stmt) if isinstance(stmt, Query) else stmt


def leaves(source: FromClause) -> Iterator[FromClause]:
    """The tables and subqueries of a FROM item."""
    if isinstance(source, FromGrouping):
        yield from leaves(source.element)
    elif isinstance(source, Join):
        yield from leaves(source.left)
        yield from leaves(source.right)
    else:
        yield unannotated(source)


def optional_sides(source: FromClause) -> Iterator[FromClause]:
    """The tables for which an outer join may make up a row."""
    if isinstance(source, FromGrouping):
        yield from optional_sides(source.element)
    elif isinstance(source, Join):
        yield from leaves(source.left) if source.full else optional_sides(source.left)
        outer = source.full or source.isouter
        yield from leaves(source.right) if outer else optional_sides(source.right)


def sources_of(expressions: Iterable[Any]) -> set[FromClause]:
    """The tables that expressions bring into a FROM clause, which a scalar subquery does not."""
    items = (item for each in expressions for item in internals.from_items_of(each))
    return {leaf for item in items for leaf in leaves(item)}


def _conjuncts(condition: Any) -> Iterator[Any]:
    if isinstance(condition, Grouping):
        yield from _conjuncts(condition.element)
    elif isinstance(condition, BooleanClauseList) and condition.operator is operators.and_:
        yield from (part for clause in condition.clauses for part in _conjuncts(clause))
    else:
        yield condition


def _joined_to_one(source: FromClause) -> Iterator[FromClause]:
    """The tables that are joined on their whole primary key, and so repeat no row."""
    if not isinstance(source, Join):
        return
    yield from _joined_to_one(source.left)
    if not is_table(table := unannotated(source.right)) or source.full or not table.primary_key:
        return
    matched = {
        unannotated(own)
        for each in _conjuncts(source.onclause)
        if isinstance(each, BinaryExpression) and each.operator is operators.eq
        for own, other in ((each.left, each.right), (each.right, each.left))
        if isinstance(other, ColumnClause) and table not in sources_of([other])
    }
    if matched >= set(table.primary_key):
        yield table


def table_of(source: object) -> TableClause | None:
    """The table, if `source` is one or an alias of one."""
    while isinstance(source, Alias):
        source = source.element
    return source if isinstance(source, TableClause) else None


def is_table(source: object) -> bool:
    return table_of(source) is not None


def unlabelled(expression: ColumnElement[Any]) -> ColumnElement[Any]:
    return unlabelled(expression.element) if isinstance(expression, Label) else expression


@dataclass(frozen=True, eq=False)
class KeyedSource:
    """An entity or a table, whose rows can be fetched again by their key."""

    target: Any
    keys: list[ColumnElement[Any]]
    sources: set[FromClause]
    #: False for an entity over a subquery, which may give other rows when it is run again.
    refetchable: bool = True

    @property
    def is_a_join_of_other_tables(self) -> bool:
        """Than those of its inheritance. Its key may then be that of one side only."""
        mapper = getattr(inspect(self.target), "mapper", None)
        if not mapper or len(self.sources) == 1:
            return False
        family = {each.local_table for each in mapper.base_mapper.self_and_descendants}
        tables = list(map(table_of, self.sources))
        return len(set(tables)) < len(tables) or not family.issuperset(tables)

    @property
    def discriminators(self) -> list[ColumnElement[Any]]:
        """What else tells objects apart: each concrete subclass's table has keys of its own."""
        entity = inspect(self.target)
        mapper = getattr(entity, "mapper", None)
        if not mapper or entity.polymorphic_on is None:
            return []
        if not any(each.concrete for each in mapper.self_and_descendants):
            return []
        kind = entity.selectable.corresponding_column(entity.polymorphic_on)
        return [] if kind is None else [kind]

    @classmethod
    def of(cls, target: Any) -> "KeyedSource":
        if isinstance(target, FromClause):
            return cls(target, list(target.primary_key), {target})
        entity = inspect(target)
        mapper = entity.mapper
        names = [mapper.get_property_by_column(key).key for key in mapper.primary_key]
        keys = [getattr(entity.entity, name).expression for name in names]
        sources = set(leaves(entity.selectable))
        own = not entity.is_aliased_class or internals.is_with_polymorphic(entity)
        return cls(entity.entity, keys, sources, own or all(map(is_table, sources)))


@dataclass(frozen=True, eq=False)
class SelectedItem:
    """One thing that is selected. Without an owner, its value has to be carried along."""

    selected: Any
    name: str | None
    owner: KeyedSource | None
    is_entity: bool = False

    @property
    def column(self) -> ColumnElement[Any] | None:
        """None for a Bundle, a composite or text()."""
        column = self.selected
        if hasattr(column, "__clause_element__"):
            column = column.__clause_element__()
        return _without_distinct(column) if isinstance(column, ColumnElement) else None


def _without_distinct(column: ColumnElement[Any]) -> ColumnElement[Any]:
    """select(distinct(column)) is another way to write SELECT DISTINCT column."""
    bare = unlabelled(column)
    if isinstance(bare, UnaryExpression) and bare.operator is operators.distinct_op:
        return bare.element
    if isinstance(bare, Function) and bare.name.lower() == "distinct":
        return next(iter(bare.clauses))
    return column


class SelectInfo:
    def __init__(self, function: str, stmt: object) -> None:
        if not isinstance(stmt, Select):
            raise UnsupportedError(
                f"{function}: stmt must be a select(), got {type(stmt).__name__}; wrap a union or "
                "a text in select(stmt.subquery()), and a table or a class in select(...)"
            )
        self.function = function
        self.stmt: AnySelect = stmt
        self.parts = parts = internals.parts_of(stmt)
        self.where, self.having, self.options = parts.where, parts.having, parts.options
        self.group_by = [
            self._resolved(part)
            for clause in parts.group_by
            for part in (clause.clauses if isinstance(clause, ClauseList) else [clause])
        ]
        self.order_by = [self._resolved(clause) for clause in parts.order_by]
        prefix = " ".join(getattr(text, "text", "") for text, _ in parts.prefixes)
        self.distinct = parts.distinct or bool(re.match(r"(?i)\s*distinct", prefix))
        self.distinct_on = bool(parts.distinct_on) or internals.has_clause_before_columns(stmt)
        self.distinct_on |= bool(re.match(r"(?i)\s*distinct\s+on\b", prefix))
        self.limited = parts.is_limited
        self.locks = parts.lock is not None
        self.selects_text = any(isinstance(each, TextClause) for each in parts.columns)
        self._has_joins = bool(parts.joins or parts.former_columns)
        self.collapses = bool(self.distinct or self.is_distinct or self.group_by or self.having)

    def _resolved(self, clause: Any) -> Any:
        """With each reference to a label replaced by what it stands for."""

        def replace(element: Any, **kw: Any) -> Any:
            if isinstance(element, internals.TextualLabelReference):
                return unlabelled(
                    self.stmt.selected_columns.get(element.element, column(element.element))
                )
            if isinstance(element, internals.LabelReference | Label):
                return self._resolved(element.element)
            return None if isinstance(element, UnaryExpression) else element

        return visitors.replacement_traverse(clause, {}, replace)

    @staticmethod
    def without_modifiers(stmt: AnySelect, *, where: bool = True) -> AnySelect:
        """With no DISTINCT, GROUP BY, ORDER BY or LIMIT; with `where=False`, no WHERE either."""
        stmt = stmt.group_by(None).order_by(None).limit(None).offset(None)
        return internals.with_parts(stmt, distinct=False, **({} if where else {"where": ()}))

    def refuse(self, what: str, remedy: str) -> UnsupportedError:
        return refusal(self.function, what, remedy)

    @cached_property
    def items(self) -> list[SelectedItem]:
        owners: dict[Any, KeyedSource] = {}

        def owner(target: Any) -> KeyedSource:
            return owners.get(target) or owners.setdefault(target, KeyedSource.of(target))

        if self.selects_text:  # which the ORM cannot describe
            return [SelectedItem(selected, None, None) for selected in self.parts.columns]
        descriptions = self.stmt.column_descriptions
        is_orm = any("entity" in description for description in descriptions)
        items = []
        for description in descriptions:
            selected, name = description["expr"], description["name"]
            found = inspect(selected, raiseerr=False)
            if getattr(found, "is_mapper", False) or getattr(found, "is_aliased_class", False):
                items.append(SelectedItem(selected, name, owner(found.entity), is_entity=True))
                continue
            home: Any = None
            if isinstance(selected, QueryableAttribute):
                prop = getattr(selected, "property", None)
                if isinstance(prop, ColumnProperty) and isinstance(prop.expression, Column):
                    home = owner(selected.parent.entity)
            elif not is_orm and isinstance(selected, Column) and is_table(selected.table):
                home = owner(selected.table)
            usable = home and home.keys and home.refetchable and not self.collapses
            if not is_orm and not isinstance(selected, ColumnClause | Label):
                name = internals.anonymous_name(selected)
            items.append(SelectedItem(selected, name, home if usable else None))
        return items

    @cached_property
    def owners(self) -> list[KeyedSource]:
        return list(dict.fromkeys(item.owner for item in self.items if item.owner))

    @property
    def is_one_entity(self) -> bool:
        return len(self.items) == 1 and self.items[0].is_entity

    @cached_property
    def is_one_owner(self) -> bool:
        """Whether each result row is a different row of one table or entity, and no more."""
        if len(self.owners) != 1 or not all(item.owner for item in self.items):
            return False
        owner = self.owners[0]
        if self._has_joins or self.group_by or self.having or not owner.refetchable:
            return False
        return sources_of([*self.parts.from_items, *self.where]) <= owner.sources

    def _final_froms(self) -> list[FromClause]:
        """Without the joins that eager loading adds."""
        bare = self.without_modifiers(internals.without_eager_loading(self.stmt))
        return list(bare.get_final_froms())

    @cached_property
    def froms(self) -> list[FromClause]:
        return self._final_froms()

    @cached_property
    def sources(self) -> list[FromClause]:
        return [leaf for source in self.froms for leaf in leaves(source)]

    @cached_property
    def link_tables(self) -> set[FromClause]:
        """The aliases that the ORM makes anew each time that it joins along a relationship."""
        again = self._final_froms() if self._has_joins else self.froms
        return set(self.sources) - {leaf for source in again for leaf in leaves(source)}

    @cached_property
    def joined_to_one(self) -> set[FromClause]:
        return {table for source in self.froms for table in _joined_to_one(source)}

    @cached_property
    def is_aggregate(self) -> bool:
        """Whether it makes one row of each group, or of all the rows."""
        columns = [*self.parts.columns, *(() if self.selects_text else self.stmt.selected_columns)]
        return bool(self.group_by or self.having) or any(map(aggregates, columns))

    @property
    def has_text_column(self) -> bool:
        parts = (part for column in self.parts.columns for part in visitors.iterate(column))
        return any(getattr(part, "is_literal", False) for part in parts)

    def outside(self, expressions: Iterable[Any]) -> set[FromClause]:
        """The tables that these would add to the FROM clause."""
        others = sources_of(expressions) - sources_of(self.parts.columns)
        for owner in self.owners:  # the ORM replaces these by the union that they are part of
            if getattr(entity := inspect(owner.target), "is_mapper", False):
                others -= set(entity.tables)
        return others and others - set(self.sources)

    @cached_property
    def has_a_row_for_each_object(self) -> bool:
        """Whether the rows are those of one entity's own tables, which declare its key."""
        if not self.is_one_owner or not all(map(is_table, self.owners[0].sources)):
            return False
        if any(isinstance(source, TextClause) for source in self.parts.from_items):
            return False
        if self.owners[0].is_a_join_of_other_tables:
            return False
        return all(getattr(key, "primary_key", False) for key in self.owners[0].keys)

    @cached_property
    def sole_table(self) -> FromClause | None:
        """The table of which each result is a different row, if the statement is that simple."""
        stmt = self.stmt
        if self.collapses or self.is_distinct or self.distinct_on or self.limited:
            return None
        if has_extra_clauses(stmt):
            return None
        if self.has_a_row_for_each_object:
            return sources_of(self.owners[0].keys[:1]).pop()
        if self.is_one_entity or self._has_joins:
            return None
        if any(item.is_entity for item in self.items) or not all(
            map(is_table, self.parts.from_items)
        ):
            return None
        sources = sources_of([*self.parts.columns, *self.parts.from_items, *self.where])
        return sources.pop() if len(sources) == 1 and all(map(is_table, sources)) else None

    @property
    def computed_columns(self) -> list[Any]:
        """What is selected or mapped, other than the columns of tables."""
        mapped = [
            column
            for item in self.items
            if item.is_entity
            for prop in inspect(item.selected).mapper.column_attrs
            for column in prop.columns
        ]
        others = [item.column for item in self.items if not item.owner]
        return [column for column in (*mapped, *others) if not isinstance(column, Column)]

    @cached_property
    def is_distinct(self) -> bool:
        """Whether repeated rows are dropped, however that was written."""
        first = self.parts.columns[0] if self.parts.columns else None
        in_column = isinstance(first, ColumnElement) and _without_distinct(first) is not first
        return (self.distinct or in_column) and not self.distinct_on

    def check_distinct(self, needed: Iterable[ClauseElement], *, limited: bool) -> None:
        """A sample selects what it needs as well, which must not change what DISTINCT gives."""
        # One entity's objects are counted once anyway, but only after a LIMIT has counted its rows.
        if self.is_distinct and (limited or not self.is_one_entity):
            for each in needed:
                if not self.follows_from_selected(each):
                    raise self.refuse(f"{each} with a DISTINCT that leaves it out", "select it too")

    def follows_from_selected(self, expression: ClauseElement) -> bool:
        """Whether selecting this as well would leave a DISTINCT with the same rows."""
        for selected in self.stmt.selected_columns:
            bare = unlabelled(_without_distinct(selected))
            if unannotated(bare).compare(unannotated(expression)):
                return True
        if isinstance(expression, ColumnClause):
            return False
        return all(map(self.follows_from_selected, expression.get_children()))

    def _load_steps(self, setting: str | None = None) -> list[Any]:
        steps = [step for option in self.options for step in getattr(option, "context", ())]
        return [step for step in steps if setting is None or setting in step.local_opts]

    @property
    def _computing_steps(self) -> list[Any]:
        return [s for s in self._load_steps() if ("query_expression", True) in (s.strategy or ())]

    @property
    def loads_from_its_own_rows(self) -> bool:
        """Whether it has contains_eager or with_expression."""
        return bool(self._computing_steps or self._load_steps("eager_from_alias"))

    @property
    def computes_on_a_path(self) -> bool:
        """Whether it has with_expression for the objects of a relationship."""
        return any(len(step.path) > 2 for step in self._computing_steps)

    @property
    def fills_collections_from_its_own_rows(self) -> bool:
        paths = [step.path.path for step in self._load_steps("eager_from_alias")]
        return any(getattr(part, "uselist", False) for path in paths for part in path)

    @property
    def criteria_options(self) -> list[LoaderCriteriaOption]:
        return [option for option in self.options if isinstance(option, LoaderCriteriaOption)]

    @property
    def loader_criteria(self) -> list[Any]:
        """The conditions of with_loader_criteria that apply to what is selected."""
        entities = [inspect(owner.target) for owner in self.owners]
        found = (
            internals.criteria_for(o, each) for o in self.criteria_options for each in entities
        )
        return [condition for condition in found if condition is not None]


def has_extra_clauses(stmt: AnySelect) -> bool:
    """Whether it has a prefix, a suffix or a dialect's own clause, which could mean anything."""
    parts = internals.parts_of(stmt)
    are_remarks = all(is_only_a_remark(text) for text, _ in (*parts.prefixes, *parts.suffixes))
    return internals.has_clause_after_columns(stmt) or not are_remarks
