"""Every private name of SQLAlchemy's that we use. None has a public counterpart.

tests/sqlalchemy/test_internals.py checks that each is there, and that no other module uses one.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar, cast

from sqlalchemy import ClauseElement, ColumnClause, Connection, FromClause, Join, Select
from sqlalchemy.orm import LoaderCriteriaOption, ORMExecuteState, Query, Session
from sqlalchemy.sql.elements import _label_reference as LabelReference
from sqlalchemy.sql.elements import _textual_label_reference as TextualLabelReference
from sqlalchemy.sql.sqltypes import _Binary as Binary

__all__ = ["Binary", "LabelReference", "TextualLabelReference"]

S = TypeVar("S", bound=Select)  # type: ignore[type-arg]  # 2.0 and 2.1 differ in its parameters
E = TypeVar("E", bound=ClauseElement)

# Selects


class Parts(NamedTuple):
    """The clauses of a select."""

    columns: Sequence[Any]
    from_items: Sequence[Any]
    joins: Sequence[Any]
    #: The columns and joins that it had before `with_only_columns`.
    former_columns: Sequence[Any]
    where: Sequence[Any]
    group_by: Sequence[Any]
    having: Sequence[Any]
    order_by: Sequence[Any]
    distinct: bool
    distinct_on: Sequence[Any]
    limit: Any
    offset: Any
    fetch: Any
    fetch_options: dict[str, bool] | None
    lock: Any
    options: Sequence[Any]
    prefixes: Sequence[Any]
    suffixes: Sequence[Any]

    @property
    def is_limited(self) -> bool:
        return any(clause is not None for clause in (self.limit, self.offset, self.fetch))


_PARTS = {
    "columns": "_raw_columns",
    "from_items": "_from_obj",
    "joins": "_setup_joins",
    "former_columns": "_memoized_select_entities",
    "where": "_where_criteria",
    "group_by": "_group_by_clauses",
    "having": "_having_criteria",
    "order_by": "_order_by_clauses",
    "distinct": "_distinct",
    "distinct_on": "_distinct_on",
    "limit": "_limit_clause",
    "offset": "_offset_clause",
    "fetch": "_fetch_clause",
    "fetch_options": "_fetch_clause_options",
    "lock": "_for_update_arg",
    "options": "_with_options",
    "prefixes": "_prefixes",
    "suffixes": "_suffixes",
}


def parts_of(stmt: Any) -> Parts:
    return Parts(*(getattr(stmt, _PARTS[name]) for name in Parts._fields))


def with_parts(stmt: S, **changes: object) -> S:
    """A copy. The names are those of `Parts`."""
    copy = stmt._generate()
    set_parts(copy, **changes)
    return copy


def set_parts(stmt: Any, **changes: object) -> None:
    for name, value in changes.items():
        setattr(stmt, _PARTS[name], value)


def has_clause_before_columns(stmt: Any) -> bool:
    """As DISTINCT ON is, from SQLAlchemy 2.1."""
    return getattr(stmt, "_pre_columns_clause", None) is not None


def has_clause_after_columns(stmt: Any) -> bool:
    """One of a dialect's own, such as QUALIFY, from SQLAlchemy 2.1."""
    places = ("_post_select_clause", "_post_criteria_clause", "_post_body_clause")
    return any(getattr(stmt, name, None) is not None for name in places)


class Unparenthesized:
    """For a select that renders itself as a subquery where it stands in a union."""

    def _needs_parens_for_grouping(self) -> bool:
        return False


# Expressions


def traversed(attributes: Sequence[tuple[str, Any]]) -> Callable[[type[E]], type[E]]:
    """Declares what SQLAlchemy copies, adapts and puts in the cache key of a class of ours."""

    def declare(cls: type[E]) -> type[E]:
        cast(Any, cls)._traverse_internals = list(attributes)
        return cls

    return declare


def clone(element: E) -> E:
    return element._clone()


def unannotated(element: E) -> E:
    """The Core element for which the ORM has made a copy with notes of its own."""
    return element._deannotate()


def from_items_of(expression: Any) -> list[FromClause]:
    return list(expression._from_objects)


def anonymous_name(expression: Any) -> str | None:
    return getattr(expression, "_anon_name_label", None)


def column_of(source: FromClause, name: str) -> ColumnClause[Any]:
    """One that `source` does not declare, such as its rowid."""
    return ColumnClause(name, _selectable=source)


# The ORM


def select_of(query: Query[Any]) -> Any:
    """Its `.statement` would lose the entities of a union."""
    statement = query._statement_20(for_statement=True)
    return statement.params(query._params) if query._params else statement


def is_with_polymorphic(entity: Any) -> bool:
    return bool(entity._is_with_polymorphic)


def criteria_for(option: LoaderCriteriaOption, entity: Any) -> Any:
    """The condition that it puts on an inspected entity, or None."""
    if getattr(entity, "mapper", None) not in set(option._all_mappers()):
        return None
    condition = option._resolve_where_criteria(entity)
    return getattr(condition, "_resolved", condition)


def loaded_by(join: Join) -> Any:
    """The relationship for which joinedload has added it, or None."""
    path = getattr(join, "_right_memo", None)
    return None if path is None else path[-2]


def eager_joins(source: FromClause) -> Iterator[Join]:
    """Those that joinedload has added to a FROM item, the last first."""
    while isinstance(source, Join):
        if (relationship := loaded_by(source)) is not None:
            yield source
            has_link_table = relationship.secondary is not None and not source.isouter
            if has_link_table and isinstance(source.left, Join):
                yield source.left
        source = source.left


def without_eager_loading(stmt: S) -> S:
    if stmt._propagate_attrs.get("compile_state_plugin") != "orm":
        return stmt
    copy: Any = stmt._generate()
    options = Query._compile_options.safe_merge(copy._compile_options)
    copy._compile_options = options + {"_enable_eagerloads": False}
    return cast(S, copy)


def is_subqueryload(statement: Any) -> bool:
    """Whether this is the statement by which subqueryload runs its parent's query again."""
    options = statement.get_execution_options() if isinstance(statement, Select) else ()
    return any(isinstance(key, tuple) and key[0] == "orig_query" for key in options)


def must_be_unique(result: Any) -> bool:
    """Whether joinedload has multiplied the rows of a result."""
    return result._unique_filter_state is not None


def after_hooks(session: Session, stmt: Any, **how: Any) -> list[ORMExecuteState]:
    """Runs a statement, and gives it as the session's hooks left it, once for each shard."""
    states: list[ORMExecuteState] = []
    session.execute(stmt, _add_event=states.append, **how).close()
    return states


# What is being run. SQLAlchemy hands neither of these to a statement, and a listener for them on
# every Session or Engine would slow all the application's other statements.


def _locals_of_callers(function: Callable[..., Any]) -> Iterator[dict[str, Any]]:
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code is function.__code__:
            yield frame.f_locals


def statements_in_hooks() -> Iterable[Any]:
    """Those for which a `do_orm_execute` hook is running now."""
    states = (each.get("orm_exec_state") for each in _locals_of_callers(Session._execute_internal))
    return (state.statement for state in states if state)


def compiling_connection() -> Connection | None:
    """The one for which a statement is being compiled now."""
    callers = _locals_of_callers(Connection._execute_clauseelement)
    return next((each["self"] for each in callers), None)


# The compiler


@contextmanager
def composing_with(compiler: Any, compose: Callable[..., str]) -> Iterator[None]:
    """Meanwhile `compose` joins each select's clauses into text, in place of `compose_select`."""
    if "_compose_select_body" in vars(compiler):
        yield
        return
    compiler._compose_select_body = compose
    try:
        yield
    finally:
        del compiler._compose_select_body


def compose_select(compiler: Any, *arguments: Any, as_ours: bool) -> str:
    """`SelectClauses` names the arguments. With `as_ours`, `composing_with` applies to it too."""
    if as_ours:
        return str(compiler._compose_select_body(*arguments))
    return str(type(compiler)._compose_select_body(compiler, *arguments))


def row_limit_sql(compiler: Any, select: Any, **kw: Any) -> str:
    return str(compiler._row_limit_clause(select, **kw))


def suffixes_sql(compiler: Any, select: Any, **kw: Any) -> str:
    return str(compiler._generate_prefixes(select, select._suffixes, **kw))


def alias_name(compiler: Any, name: Any) -> Any:
    """As it is rendered, though it may be anonymous."""
    return compiler._truncated_identifier("alias", name) if hasattr(name, "apply_map") else name


def unfinished_ctes(compiler: Any) -> list[Any]:
    """Those whose text is being written now."""
    begun = getattr(compiler, "ctes_by_level_name", {}).values()
    return [original_cte(cte) for cte in begun if cte not in compiler.ctes]


def original_cte(cte: Any) -> Any:
    """The one that it is an alias or a restatement of."""
    return unannotated(cte if cte._cte_alias is None else cte._cte_alias)._get_reference_cte()


def independent_ctes(stmt: Any) -> list[Any]:
    """Those of `add_cte`."""
    return list(map(original_cte, getattr(stmt, "_independent_ctes", ())))


def number_parameters(compiler: Any) -> None:
    """As ?1, ?2, ... in place of a bare question mark."""
    compiler._numeric_binds, compiler._numeric_binds_identifier_char = True, "?"


def enable_events(dialect: Any) -> None:
    dialect._has_events = True
