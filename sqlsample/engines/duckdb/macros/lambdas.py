"""SQL lambdas, written as Python functions from the SQL of their parameters to SQL.

A caller's argument must never stand in the body of one. It may be a subquery, which a lambda
cannot hold, and it would be evaluated for each item. Bind it with `let`.
"""

import re
from collections.abc import Callable
from inspect import signature

Body = Callable[..., str]


def _lambda(body: Body) -> str:
    # With a prefix, so that DuckDB cannot take one for a column or an alias of the query.
    names = [f"sqlsample_{name}" for name in signature(body).parameters]
    return f"lambda {', '.join(names)}: {body(*names)}"


def transform(items: str, body: Body) -> str:
    """A second parameter of `body` gets the item's position, from 1."""
    return f"list_transform({items}, {_lambda(body)})"


def where(items: str, condition: Body) -> str:
    return f"list_filter({items}, {_lambda(condition)})"


def reduce(items: str, step: Body, initial: str) -> str:
    return f"list_reduce({items}, {_lambda(step)}, {initial})"


def let(values: str | list[str], body: Body, *then: Body) -> str:
    """Evaluates each value once, where a macro would evaluate it again at each use.

    Each of `then` is given the result of the one before, likewise.
    """
    if isinstance(values, str):
        one = transform(f"[{values}]", body)
    else:
        names = list(signature(body).parameters)
        fields = ", ".join(f"'{name}': {value}" for name, value in zip(names, values, strict=True))
        record = f"sqlsample_{'_'.join(names)}"
        used = body(*(f"{record}['{name}']" for name in names))
        one = f"list_transform([{{{fields}}}], lambda {record}: {used})"
    for step in then:
        one = transform(one, step)
    return f"{one}[1]"


def sorted_by(items: str, keys: str) -> str:
    """The keys are a list as long as the items. The order ignores the session's defaults."""
    return f"list_select({items}, list_grade_up({keys}, 'ASC', 'NULLS LAST'))"


def qualified(sql: str) -> str:
    """With DuckDB's own functions by their full names, so that no macro of a user's stands in."""
    call = r"'(?:[^']|'')*'|(?<![\w.])(?!coalesce|row\(|sqlsample_)([a-z]\w*\()"
    return re.sub(call, lambda found: f"system.main.{found[1]}" if found[1] else found[0], sql)
