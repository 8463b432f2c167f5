"""Recognises the expressions that a shortcut may move elsewhere in a statement, or run twice."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from sqlalchemy import sql
from sqlalchemy.sql import elements, functions, operators, selectable

from sqlsample.sqlalchemy import internals

#: None of these is an aggregate, returns a set or is random, on any of the databases.
_SCALARS = frozenset(
    """abs array_length cardinality ceil ceiling char_length coalesce concat current_date
    current_timestamp date date_part date_trunc datetime day exp floor greatest hex ifnull iif instr
    json_array_length json_extract json_type julianday least left length ln lower ltrim md5 mod
    month now nullif power random_by replace right round rtrim sign sqrt strftime substr substring
    trim upper year""".split()  # noqa: SIM905
)
_EXACT_AGGREGATES = frozenset(["avg", "count", "max", "min", "sum"])
#: The built-in aggregates of the five databases, and ours.
_AGGREGATE = re.compile(
    r"""avg|count(_if|if|_star)?|sum|fsum|favg|total|product|mean|median|mode|mad|every|any_value
    |arbitrary|first|last|list|histogram|entropy|kurtosis|skewness|geomean|corr|sem|listagg
    |aggregate_strings|group_concat|(json|jsonb)_group_\w+|\w*_?agg(_\w+)?|(arg_?)?(min|max)(_by)?
    |bit_(and|or|xor)|bool_(and|or)|std(dev\w*)?|var(iance|_pop|_samp)|covar_\w+|regr_\w+
    |percentile\w*|quantile\w*|approx_\w+|reservoir\w*|st_(collect|union_agg|extent)""",
    re.I | re.VERBOSE,
)
#: Comments, which MySQL runs if they start with !, and words of its that change no result.
COMMENT = r"--[^\n]*|/\*(?!M?!)(?s:.*?)\*/"
TOP_LEVEL_WORD = r"\b(?:HIGH_PRIORITY|SQL_(?:NO_CACHE|CACHE|BUFFER_RESULT|CALC_FOUND_ROWS))\b"
_REMARKS = re.compile(
    rf"(?i)(?>\s|{COMMENT}|{TOP_LEVEL_WORD}|STRAIGHT_JOIN|SQL_(?:BIG|SMALL)_RESULT|ALL\b)*"
)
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
    internals.LabelReference,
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
        known = name in _SCALARS or (in_subquery and name in _EXACT_AGGREGATES)
    elif isinstance(element, sql.Select):
        parts = internals.parts_of(element)
        known = not (parts.is_limited or parts.prefixes or parts.suffixes)
        in_subquery = True
    elif isinstance(element, elements.UnaryExpression):
        known = in_subquery or element.operator is not operators.distinct_op
    else:
        known = isinstance(element, _COMBINERS)
    return known and all(
        is_deterministic(part, in_subquery=in_subquery) for part in element.get_children()
    )


def is_only_a_remark(prefix: Any) -> bool:
    """Whether a prefix or a suffix, or its text, leaves a select's rows as they are."""
    text = prefix if isinstance(prefix, str) else getattr(prefix, "text", "?")
    return bool(_REMARKS.fullmatch(text))


def _text_of(element: Any) -> str | None:
    if isinstance(element, elements.TextClause):
        return element.text
    if isinstance(element, elements.ColumnElement) and not _is_sqlalchemys(element):
        with suppress(Exception):  # a user's own construct, which may compile for one dialect only
            return str(element)
    return element.name if getattr(element, "is_literal", False) else None


def _is_sqlalchemys(element: Any) -> bool:
    return type(element).__module__.startswith(("sqlalchemy.", "sqlsample."))


def _calls(element: Any) -> Iterator[tuple[str, int]]:
    """The name of each function that its own select calls on a row or a group, and the number of
    arguments."""
    if (text := _text_of(element)) and not re.search(r"(?i)\b(over|select)\b", text):
        for name, arguments in re.findall(r"(\w+)\s*\((?=([^()]*))", text):
            yield name.lower(), arguments.count(",") + 1
    if isinstance(element, functions.Function):
        yield element.name.lower(), len(element.clauses)
    if isinstance(element, functions.ScalarFunctionColumn):
        yield from _calls(element.fn)
    elif not isinstance(element, elements.Over | sql.Select | selectable.AliasedReturnsRows):
        yield from (call for child in element.get_children() for call in _calls(child))


def aggregates(element: Any) -> bool:
    """Whether this is known to turn all the rows of its select into one."""
    return any(
        _AGGREGATE.fullmatch(name)
        and (count == 1 or name not in ("min", "max"))  # SQLite's max(a, b)
        for name, count in _calls(element)
    )


def may_return_a_set(element: Any) -> bool:
    return any(
        name not in _SCALARS and not _AGGREGATE.fullmatch(name) for name, _ in _calls(element)
    )
