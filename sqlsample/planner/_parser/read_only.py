"""Makes sure that a statement is one SELECT, also where sqlglot cannot parse it."""

import re
from itertools import accumulate

from sqlsample.db import Database
from sqlsample.planner._parser.errors import Unparsed, Unsupported
from sqlsample.planner._parser.parameters import BoundStatement, outside_quotes
from sqlsample.planner._parser.select import ONLY_SELECT, parse

_START = re.compile(r"[\s(]*(SELECT|WITH|FROM|VALUES|TABLE)\b", re.I)


def check_text(engine: str, statement: BoundStatement) -> None:
    """Refuses what can be told from the text alone."""
    try:
        parse(statement.sql, engine)
    except Unparsed:
        if not can_be_a_subquery(engine, statement):
            raise Unsupported(*ONLY_SELECT) from None


def can_be_a_subquery(engine: str, statement: BoundStatement) -> bool:
    """Whether it starts as a select does, and would stay inside parentheses around it."""
    text = outside_quotes(engine, statement)
    depths = [0, *accumulate(1 if mark == "(" else -1 for mark in re.findall("[()]", text))]
    return bool(_START.match(text)) and min(depths) == 0


def check_with_engine(db: Database, statement: BoundStatement) -> None:
    """No engine takes a statement that writes for a subquery, nor one with a CTE that does."""
    try:
        parse(statement.sql, db.engine)
    except Unparsed:
        db.execute(f"EXPLAIN SELECT 1 FROM ({statement.sql}) AS statement", statement.values)
