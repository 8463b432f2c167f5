"""Answers from the tables themselves. No other answer is called exact."""

from collections.abc import Sequence
from datetime import timedelta
from numbers import Number
from typing import Any

from sqlsample.db import Database
from sqlsample.planner._estimate import Estimate
from sqlsample.planner._parser.aggregates import Measure
from sqlsample.planner._parser.errors import Unsupported
from sqlsample.planner._parser.parameters import BoundStatement
from sqlsample.planner._parser.query import Query
from sqlsample.planner._parser.tokens import Edit


def exact_estimate(value: float | None, rows: int, confidence: float) -> Estimate:
    return Estimate(value, value, value, confidence, True, True, rows, timedelta(0))


def count(db: Database, statement: BoundStatement, confidence: float, sql: str = "") -> Estimate:
    """The rows of the statement, or of some `sql` that is made of its pieces."""
    sql = f"SELECT count(*) FROM ({sql or statement.sql})"
    [(rows,)] = db.execute(sql, statement.used_in(sql))
    return exact_estimate(rows, rows, confidence)


def aggregates(query: Query, confidence: float) -> list[Sequence[Any]]:
    select, outputs = query.select, query.outputs
    end = select.items[-1].written.end
    sql = select.text.edited([Edit(end, end, ", count(*)")])
    return [
        [
            exact_estimate(_number(value), rows, confidence)
            if isinstance(output, Measure)
            else value
            for output, value in zip(outputs, values, strict=True)
        ]
        for *values, rows in query.db.execute(sql, query.statement.used_in(sql))
    ]


def _number(value: Any) -> float | None:
    if value is None or isinstance(value, int):
        return value
    if not isinstance(value, Number):
        raise Unsupported(
            f"a sum or mean of {type(value).__name__} values", "turn them into numbers"
        )
    return float(value)  # type: ignore[arg-type]
