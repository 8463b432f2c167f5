"""Answers from the tables themselves. No other answer is called exact."""

from collections.abc import Sequence
from datetime import timedelta
from decimal import Decimal
from typing import Any, cast

from sqlglot import exp

from sqlsample.db import Database
from sqlsample.db.postgresql import PostgreSQL
from sqlsample.db.sqlite import SQLite
from sqlsample.planner._estimate import Estimate
from sqlsample.planner._parser import read_only
from sqlsample.planner._parser.aggregates import Measure
from sqlsample.planner._parser.errors import Unsupported
from sqlsample.planner._parser.functions import effects
from sqlsample.planner._parser.parameters import BoundStatement
from sqlsample.planner._parser.query import Query
from sqlsample.planner._parser.select import outermost, parse
from sqlsample.planner._parser.tokens import Edit

#: sqlglot takes some milliseconds over so many characters.
_LONG = 1000


def exact_estimate(value: float | None, rows: int, confidence: float) -> Estimate:
    return Estimate(value, value, value, confidence, True, True, rows, timedelta(0))


def counting(sql: str) -> str:
    return f"SELECT count(*) FROM ({sql}) AS counted"


def count(db: Database, statement: BoundStatement, sql: str, confidence: float) -> Estimate:
    """The rows of some `sql` that is made of the statement's pieces."""
    [(rows,)] = db.execute(counting(sql), statement.used_in(sql))
    return exact_estimate(rows, rows, confidence)


def count_if_indexed(db: Database, statement: BoundStatement, confidence: float) -> Estimate | None:
    """For a statement with a long list, as of keys, which takes longer to parse than to run."""
    lists = (value for value in statement.values.values() if isinstance(value, list | tuple))
    is_long = len(statement.sql) + 10 * sum(map(len, lists)) > _LONG
    if not (is_long and read_only.can_be_a_subquery(db.engine, statement)):
        return None
    sql, values = counting(statement.sql), cast(Any, statement.values)
    if isinstance(db, SQLite):
        sql, values = statement.in_order(sql)
        if db.scanned_tables(sql, values):
            return None
    elif not isinstance(db, PostgreSQL) or any(
        n["Node Type"] == "Seq Scan" for n in db.plan(sql, values)
    ):
        return None
    [(rows,)] = db.execute(sql, values)
    return exact_estimate(rows, rows, confidence)


def aggregates(query: Query, confidence: float) -> list[Sequence[Any]]:
    """For a select that a sample could have answered."""
    select = query.select
    end = select.items[-1].written.end
    sql = select.text.edited([Edit(end, end, ", count(*)")])
    is_aggregate = [isinstance(output, Measure) for output in query.outputs]
    return [
        _with_estimates(values, is_aggregate, rows, confidence)
        for *values, rows in query.db.execute(sql, query.statement.used_in(sql))
    ]


def any_select(
    db: Database, statement: BoundStatement, confidence: float
) -> tuple[list[str], list[Sequence[Any]]]:
    """Its columns' names, and its rows."""
    read_only.check_with_engine(db, statement)
    rows, description = db.execute_described(statement.sql, statement.values)
    is_aggregate = _aggregate_columns(db, statement)
    if len(is_aggregate) != len(description):
        is_aggregate = [False] * len(description)
    names = [column[0] for column in description]
    return names, [_with_estimates(row, is_aggregate, 0, confidence) for row in rows]


def _aggregate_columns(db: Database, statement: BoundStatement) -> list[bool]:
    try:
        items = outermost(statement.sql, db.engine).items
        return ["aggregate" in effects(db, item.text) for item in items]
    except Unsupported:
        pass
    try:
        return [bool(each.find(exp.AggFunc)) for each in parse(statement.sql, db.engine)[0].selects]
    except Unsupported:
        return []


def _with_estimates(
    values: Sequence[Any],
    is_aggregate: list[bool],
    rows: int,
    confidence: float,
) -> list[Any]:
    """An aggregate that gives no number, such as the latest date, stays as it is."""
    cells = []
    for value, is_wanted in zip(values, is_aggregate, strict=True):
        if is_wanted and isinstance(value, Decimal):
            value = int(value) if value.as_tuple().exponent == 0 else float(value)
        is_number = value is None or type(value) in (int, float)
        cells.append(exact_estimate(value, rows, confidence) if is_wanted and is_number else value)
    return cells
