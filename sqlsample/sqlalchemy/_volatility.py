"""Recognises the expressions that a shortcut may move elsewhere in a statement, or run twice."""

import re
from typing import Any

from sqlalchemy import sql
from sqlalchemy.sql import elements, functions, operators, selectable

#: None of these is an aggregate, returns a set or is random, on any of the databases.
_SCALARS = frozenset(
    """abs array_length cardinality ceil ceiling char_length coalesce concat current_date
    current_timestamp date date_part date_trunc datetime day exp floor greatest hex ifnull iif instr
    json_array_length json_extract json_type julianday least left length ln lower ltrim md5 mod
    month now nullif power random_by replace right round rtrim sign sqrt strftime substr substring
    trim upper year""".split()  # noqa: SIM905
)
_AGGREGATES = frozenset(["avg", "count", "max", "min", "sum"])
_COMBINERS = (
    elements.BinaryExpression,
    elements.BindParameter,
    elements.Case,
    elements.Cast,
    elements.ClauseList,
    elements.CollationClause,
    elements.ExpressionClauseList,
    elements.Extract,
    elements.False_,
    elements.Grouping,
    elements.Label,
    elements.Null,
    elements.True_,
    elements.TypeClause,
    elements.TypeCoerce,
    elements._label_reference,
    selectable.Alias,
    selectable.FromGrouping,
    selectable.Join,
    selectable.ScalarSelect,
    selectable.SelectStatementGrouping,
    selectable.Subquery,
    selectable.TableClause,
)


def is_deterministic(element: Any, *, in_subquery: bool = False) -> bool:
    """Whether this gives one value for each row, the same each time, and has no text in it."""
    if isinstance(element, elements.ColumnClause):
        if element.is_literal:
            return bool(re.fullmatch(r"\d+" if not in_subquery else r"\d+|\*", element.name))
        return True
    if isinstance(element, functions.Function):
        name = element.name.lower()
        known = name in _SCALARS or (in_subquery and name in _AGGREGATES)
    elif isinstance(element, sql.Select):
        known = not (element._has_row_limiting_clause or element._prefixes or element._suffixes)
        in_subquery = True
    elif isinstance(element, elements.UnaryExpression):
        known = in_subquery or element.operator is not operators.distinct_op
    else:
        known = isinstance(element, _COMBINERS)
    return known and all(
        is_deterministic(part, in_subquery=in_subquery) for part in element.get_children()
    )


def aggregates(element: Any) -> bool:
    """Whether this is known to turn all the rows of its select into one."""
    if isinstance(element, functions.Function) and element.name.lower() in _AGGREGATES:
        return len(element.clauses) == 1  # SQLite's max(a, b) is no aggregate
    if isinstance(element, elements.Over | selectable.ScalarSelect):
        return False
    return any(map(aggregates, element.get_children()))
