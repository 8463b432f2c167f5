"""Finds each use of a column in a filter, and what the filter compares it with there."""

import datetime
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any

import sqlglot
from sqlglot import exp

_ORDERINGS = (exp.GT, exp.GTE, exp.LT, exp.LTE, exp.Between, exp.Greatest, exp.Least)
_EQUALITIES = (exp.EQ, exp.NEQ, exp.In, exp.NullSafeEQ, exp.NullSafeNEQ)
_ARITHMETIC = (exp.Add, exp.Sub, exp.Mul, exp.Div, exp.IntDiv, exp.Mod, exp.Pow, exp.Neg)
_PASSING_ON = (exp.Paren, exp.Coalesce, exp.Nullif)
#: In the names of the operators and functions that take text.
_OF_TEXT = """like similar regexp glob lower upper trim substr left right len starts ends prefix
    suffix contains pipe concat replace split position strto strptime json md5 hash pad ascii
    reverse collate levenshtein jaro accents"""
_OF_NUMBERS = ("abs", "round", "floor", "ceil", "sqrt", "ln", "log", "exp", "sign", "trunc")
_OF_TIMES = ("year", "month", "day", "week", "quarter", "hour", "minute", "date", "time", "extract")


@dataclass(frozen=True)
class Use:
    path: tuple[str, ...]  # a name, or a key and the keys within it
    start: int
    end: int
    #: "text", "number" or "time" if what it is given to takes that; else "order", "equal" or "any".
    need: str
    #: The constants that it is compared with: text, a number, or a date.
    others: tuple[object, ...] = ()
    #: The name of the operator or function that it is given to.
    given_to: str = ""
    #: Whether it stands in a subquery or a comprehension, whose own names come first.
    is_nested: bool = False

    @property
    def takes_lists(self) -> bool:
        return self.given_to in ("len", "length", "contains") or self.given_to.startswith(
            ("list", "array")
        )


def uses(where: str, parameters: Any) -> list[Use] | None:
    """None if the filter cannot be parsed."""
    logging.getLogger("sqlglot").addHandler(logging.NullHandler())
    try:
        tree = sqlglot.parse_one(f"({where}\n)", dialect="duckdb")
    except (sqlglot.errors.SqlglotError, RecursionError):
        return None
    _fill_in(tree, parameters)
    found = []
    for column in tree.find_all(exp.Column):
        spans = [part.meta for part in column.parts]
        if all("start" in span for span in spans):
            path = tuple(part.name for part in column.parts)
            found.append(
                Use(
                    path,
                    spans[0]["start"] - 1,
                    spans[-1]["end"],
                    *_context(column),
                    _name_of(column.parent),
                    column.find_ancestor(exp.Select, exp.Comprehension) is not None,
                )
            )
    return found


def _fill_in(tree: Any, parameters: Any) -> None:
    """Notes each placeholder's value beside it."""
    for position, placeholder in enumerate(tree.find_all(exp.Placeholder, bfs=False)):
        name = str(placeholder.this or position + 1)
        if isinstance(parameters, Mapping):
            placeholder.meta["value"] = parameters.get(name)
        elif name.isdecimal() and int(name) <= len(parameters or ()):
            placeholder.meta["value"] = parameters[int(name) - 1]


def _name_of(node: Any) -> str:
    return str(node.name if isinstance(node, exp.Anonymous) else node.key).lower()


def _constant(node: Any) -> object:
    """A value of the kind that an expression has, if that can be seen."""
    node = node.unnest()
    if isinstance(node, exp.Placeholder):
        return node.meta.get("value")
    if isinstance(node, exp.Literal):
        return node.name if node.is_string else 0
    if isinstance(node, exp.Cast) and node.to.is_type(*exp.DataType.TEMPORAL_TYPES):
        return datetime.date.min
    if isinstance(node, exp.CurrentDate | exp.CurrentTimestamp) or _name_of(node) in (
        "now",
        "today",
    ):
        return datetime.date.min
    if isinstance(node, _ARITHMETIC):
        kinds = [_constant(operand) for operand in node.iter_expressions()]
        if datetime.date.min in kinds:
            return datetime.date.min
        return 0 if all(isinstance(kind, Number) for kind in kinds) else None
    return None


def _context(column: Any) -> tuple[str, tuple[object, ...]]:
    node, passed = column, []
    while isinstance(node.parent, _PASSING_ON):
        passed += [other for other in node.parent.iter_expressions() if other is not node]
        node = node.parent
    parent = node.parent

    def constants(*nodes: Any) -> tuple[object, ...]:
        values = (_constant(each) for each in (*nodes, *passed) if each is not node)
        return tuple(value for value in values if value is not None)

    if isinstance(parent, _ORDERINGS):
        return "order", constants(*parent.iter_expressions())
    if isinstance(parent, _EQUALITIES):
        return "equal", constants(*parent.iter_expressions())
    if isinstance(parent, exp.Case) and parent.this is node:
        return "equal", constants(*(branch.this for branch in parent.args["ifs"]))
    if isinstance(parent, _ARITHMETIC):
        return "order", ()
    if isinstance(parent, exp.Cast):
        if parent.to.is_type(*exp.DataType.TEMPORAL_TYPES):
            return "time", ()
        return "number" if parent.to.is_type(*exp.DataType.NUMERIC_TYPES) else "text", ()
    name = "" if parent is None else _name_of(parent)
    if any(word in name for word in _OF_TEXT.split()):
        predicate = parent.find_ancestor(*_EQUALITIES)
        return "text", constants(*predicate.iter_expressions()) if predicate else ()
    if name in _OF_NUMBERS:
        return "number", ()
    return "time" if any(word in name for word in _OF_TIMES) else "any", ()
