"""What a select is made of. SQLAlchemy's private attributes are read here and nowhere else."""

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
from sqlalchemy.orm import ColumnProperty, QueryableAttribute
from sqlalchemy.sql import visitors
from sqlalchemy.sql.elements import ClauseList, _label_reference, _textual_label_reference

from sqlsample.core.errors import UnsupportedError

AnySelect: TypeAlias = "Select[*tuple[Any, ...]]"


def leaves(source: FromClause) -> Iterator[FromClause]:
    """The tables and subqueries of a FROM item."""
    if isinstance(source, FromGrouping):
        yield from leaves(source.element)
    elif isinstance(source, Join):
        yield from leaves(source.left)
        yield from leaves(source.right)
    else:
        yield source._deannotate()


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
class Owner:
    """An entity or a table, whose rows can be fetched again by their key."""

    target: Any
    keys: list[ColumnElement[Any]]
    sources: set[FromClause]
    #: False for an entity over a subquery, which may give other rows when it is run again.
    refetchable: bool = True

    @classmethod
    def of(cls, target: Any) -> "Owner":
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
class Item:
    """One thing that is selected. Without an owner, its value has to be carried along."""

    selected: Any
    name: str | None
    owner: Owner | None
    is_entity: bool = False


class Shape:
    def __init__(self, function: str, stmt: object) -> None:
        if not isinstance(stmt, Select):
            raise UnsupportedError(
                f"{function}: stmt must be a select(), got {type(stmt).__name__}; wrap a union or "
                "a text in select(stmt.subquery()), or pass a Query's .statement"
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

    def window(self) -> tuple[int, int | None]:
        """The OFFSET and the LIMIT."""
        stmt, fetch = self.stmt, self.stmt._fetch_clause_options or {}
        clauses = stmt._offset_clause, stmt._fetch_clause if fetch else stmt._limit_clause
        offset, limit = (0 if c is None else getattr(c, "value", None) for c in clauses)
        if not (isinstance(offset, int) and isinstance(limit, int)) or any(fetch.values()):
            raise self.refuse("a LIMIT or OFFSET that is no plain number", "pass an int")
        return max(offset, 0), None if clauses[1] is None or limit < 0 else limit

    def refuse(self, what: str, remedy: str) -> UnsupportedError:
        return UnsupportedError(f"{self.function}: {what} is not supported; {remedy}")

    @cached_property
    def items(self) -> list[Item]:
        owners: dict[Any, Owner] = {}

        def owner(target: Any) -> Owner:
            return owners.get(target) or owners.setdefault(target, Owner.of(target))

        descriptions = self.stmt.column_descriptions
        is_orm = any("entity" in description for description in descriptions)
        items = []
        for description in descriptions:
            selected, name = description["expr"], description["name"]
            found = inspect(selected, raiseerr=False)
            if getattr(found, "is_mapper", False) or getattr(found, "is_aliased_class", False):
                items.append(Item(selected, name, owner(found.entity), is_entity=True))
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
            items.append(Item(selected, name, home if usable else None))
        return items

    @cached_property
    def owners(self) -> list[Owner]:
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

    def follows_from_selected(self, expression: ClauseElement) -> bool:
        """Whether selecting this as well would leave a DISTINCT with the same rows."""
        for selected in map(unlabelled, self.stmt.selected_columns):
            if selected._deannotate().compare(expression._deannotate()):
                return True
        if isinstance(expression, ColumnClause):
            return False
        return all(map(self.follows_from_selected, expression.get_children()))

    @property
    def uses_contains_eager(self) -> bool:
        steps = [step for option in self.options for step in getattr(option, "context", ())]
        return any("eager_from_alias" in step.local_opts for step in steps)


def is_subqueryload(statement: Any) -> bool:
    """Whether this is the statement by which subqueryload runs its parent's query again."""
    options = getattr(statement, "_execution_options", ())
    return any(isinstance(key, tuple) and key[0] == "orig_query" for key in options)


def must_be_unique(result: Any) -> bool:
    """Whether joinedload has multiplied the rows of a result."""
    return getattr(result, "_unique_filter_state", None) is not None
