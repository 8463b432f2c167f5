"""What a select is made of. Most of SQLAlchemy's private attributes are read here."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from sqlalchemy import (
    Alias,
    ClauseElement,
    Column,
    ColumnClause,
    ColumnElement,
    FromClause,
    FromGrouping,
    Function,
    Join,
    Label,
    Select,
    TableClause,
    TextClause,
    UnaryExpression,
    column,
    inspect,
    literal_column,
)
from sqlalchemy.orm import ColumnProperty, LoaderCriteriaOption, Query, QueryableAttribute
from sqlalchemy.sql import operators, visitors
from sqlalchemy.sql.elements import ClauseList, _label_reference, _textual_label_reference

from sqlsample.core.errors import UnsupportedError

AnySelect: TypeAlias = "Select[*tuple[Any, ...]]"

#: Where SQLAlchemy 2.1 keeps clauses that it does not know, such as QUALIFY.
_EXTENSIONS = ("_post_select_clause", "_post_criteria_clause", "_post_body_clause")


def refusal(function: str, what: str, remedy: str) -> UnsupportedError:
    return UnsupportedError(f"{function}: {what} is not supported; {remedy}")


def from_query(stmt: object) -> object:
    """A legacy Query as a select. Its `.statement` would lose the entities of a union."""
    if not isinstance(stmt, Query):
        return stmt
    statement = stmt._statement_20(for_statement=True)
    return statement.params(stmt._params) if stmt._params else statement


def leaves(source: FromClause) -> Iterator[FromClause]:
    """The tables and subqueries of a FROM item."""
    if isinstance(source, FromGrouping):
        yield from leaves(source.element)
    elif isinstance(source, Join):
        yield from leaves(source.left)
        yield from leaves(source.right)
    else:
        yield source._deannotate()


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
    return {leaf for e in expressions for source in e._from_objects for leaf in leaves(source)}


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
    def discriminators(self) -> list[ColumnElement[Any]]:
        """What else tells objects apart: each concrete subclass's table has keys of its own."""
        entity = inspect(self.target)
        mapper = getattr(entity, "mapper", None)
        if not mapper or mapper.polymorphic_on is None:
            return []
        if not any(each.concrete for each in mapper.self_and_descendants):
            return []
        kind = entity.selectable.corresponding_column(mapper.polymorphic_on)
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
        own = not entity.is_aliased_class or entity._is_with_polymorphic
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
        self.where = stmt._where_criteria
        self.group_by = [
            self._resolved(part)
            for clause in stmt._group_by_clauses
            for part in (clause.clauses if isinstance(clause, ClauseList) else [clause])
        ]
        self.having = stmt._having_criteria
        self.order_by = [self._resolved(clause) for clause in stmt._order_by_clauses]
        self.options = stmt._with_options
        self.distinct = stmt._distinct
        self.distinct_on = bool(stmt._distinct_on or getattr(stmt, "_pre_columns_clause", None))
        self.limited = stmt._has_row_limiting_clause
        self.locks = stmt._for_update_arg is not None
        self.selects_text = any(isinstance(each, TextClause) for each in stmt._raw_columns)
        self.collapses = bool(self.distinct or self.group_by or self.having)

    def _resolved(self, clause: Any) -> Any:
        """With each reference to a label replaced by what it stands for."""

        def replace(element: Any, **kw: Any) -> Any:
            if isinstance(element, _textual_label_reference):
                return unlabelled(
                    self.stmt.selected_columns.get(element.element, column(element.element))
                )
            if isinstance(element, _label_reference | Label):
                return self._resolved(element.element)
            return None if isinstance(element, UnaryExpression) else element

        return visitors.replacement_traverse(clause, {}, replace)

    @staticmethod
    def without_modifiers(stmt: AnySelect, *, where: bool = True) -> AnySelect:
        """With no DISTINCT, GROUP BY, ORDER BY or LIMIT; with `where=False`, no WHERE either."""
        stmt = stmt.group_by(None).order_by(None).limit(None).offset(None)
        stmt._distinct = False
        if not where:
            stmt._where_criteria = ()
        return stmt

    def refuse(self, what: str, remedy: str) -> UnsupportedError:
        return refusal(self.function, what, remedy)

    @cached_property
    def items(self) -> list[SelectedItem]:
        owners: dict[Any, KeyedSource] = {}

        def owner(target: Any) -> KeyedSource:
            return owners.get(target) or owners.setdefault(target, KeyedSource.of(target))

        if self.selects_text:  # which the ORM cannot describe
            return [SelectedItem(selected, None, None) for selected in self.stmt._raw_columns]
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
                name = getattr(selected, "_anon_name_label", None)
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
        owner, stmt = self.owners[0], self.stmt
        joins = stmt._setup_joins or stmt._memoized_select_entities
        if joins or self.group_by or self.having or not owner.refetchable:
            return False
        return sources_of([*stmt._from_obj, *self.where]) <= owner.sources

    @cached_property
    def froms(self) -> list[FromClause]:
        """The FROM clause, without the joins that eager loading adds."""
        one: ColumnClause[Any] = literal_column("1")
        bare = self.stmt.with_only_columns(one, maintain_column_froms=True)
        return list(self.without_modifiers(bare).get_final_froms())

    @cached_property
    def sources(self) -> list[FromClause]:
        return [leaf for source in self.froms for leaf in leaves(source)]

    def outside(self, expressions: Iterable[Any]) -> set[FromClause]:
        """The tables that these would add to the FROM clause."""
        others = sources_of(expressions) - sources_of(self.stmt._raw_columns)
        for owner in self.owners:  # the ORM replaces these by the union that they are part of
            if getattr(entity := inspect(owner.target), "is_mapper", False):
                others -= set(entity.tables)
        return others and others - set(self.sources)

    @cached_property
    def has_a_row_for_each_object(self) -> bool:
        """Whether the rows are those of one entity's own tables, which declare its key."""
        if not self.is_one_owner or not all(map(is_table, self.owners[0].sources)):
            return False
        if any(isinstance(source, TextClause) for source in self.stmt._from_obj):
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
        if self.is_one_entity or stmt._setup_joins or stmt._memoized_select_entities:
            return None
        if any(item.is_entity for item in self.items) or not all(map(is_table, stmt._from_obj)):
            return None
        sources = sources_of([*stmt._raw_columns, *stmt._from_obj, *self.where])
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
        first = self.stmt._raw_columns[0] if self.stmt._raw_columns else None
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
            if bare._deannotate().compare(expression._deannotate()):
                return True
        if isinstance(expression, ColumnClause):
            return False
        return all(map(self.follows_from_selected, expression.get_children()))

    def _load_steps(self, setting: str) -> list[Any]:
        steps = [step for option in self.options for step in getattr(option, "context", ())]
        return [step for step in steps if setting in step.local_opts]

    @property
    def loads_from_its_own_rows(self) -> bool:
        """Whether it has contains_eager or with_expression."""
        steps = [step for option in self.options for step in getattr(option, "context", ())]
        computes = any(("query_expression", True) in (step.strategy or ()) for step in steps)
        return computes or bool(self._load_steps("eager_from_alias"))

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
        conditions = [
            option._resolve_where_criteria(entity)
            for option in self.criteria_options
            for entity in entities
            if getattr(entity, "mapper", None) in set(option._all_mappers())
        ]
        return [getattr(condition, "_resolved", condition) for condition in conditions]


def has_extra_clauses(stmt: AnySelect) -> bool:
    """Whether it has a prefix, a suffix or a dialect's own clause, which could mean anything."""
    extended = any(getattr(stmt, name, None) is not None for name in _EXTENSIONS)
    return extended or bool(stmt._prefixes or stmt._suffixes)


def is_subqueryload(statement: Any) -> bool:
    """Whether this is the statement by which subqueryload runs its parent's query again."""
    options = getattr(statement, "_execution_options", ())
    return any(isinstance(key, tuple) and key[0] == "orig_query" for key in options)


def must_be_unique(result: Any) -> bool:
    """Whether joinedload has multiplied the rows of a result."""
    return getattr(result, "_unique_filter_state", None) is not None
