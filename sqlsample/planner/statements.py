"""For the command, which has to choose between estimate() and estimate_rows(). Private."""

from contextlib import suppress

from sqlglot import exp

from sqlsample.planner._parser.errors import Unsupported
from sqlsample.planner._parser.parameters import bind
from sqlsample.planner._parser.select import parse


def has_aggregates(sql: str, engine: str) -> bool:
    """Whether a select's own columns have any. What cannot be read is for the planner to refuse."""
    with suppress(Unsupported):
        tree, _ = parse(bind("estimate", engine, sql, None).sql, engine)
        return any(
            call.find_ancestor(exp.Query, exp.Window) is tree and not call.args.get("expressions")
            for column in tree.expressions
            for call in column.find_all(exp.AggFunc)
        )
    return False
