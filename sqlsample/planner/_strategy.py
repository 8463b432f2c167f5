"""Decides whether a sample answers a statement, or the tables themselves."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sqlalchemy import Row
from sqlalchemy.engine.result import result_tuple

from sqlsample.db import Database
from sqlsample.planner import _exact, _rewrite
from sqlsample.planner._compile import Compiled
from sqlsample.planner._estimate import Estimate
from sqlsample.planner._estimators import aggregates, row_counts
from sqlsample.planner._parser import parameters, select
from sqlsample.planner._parser.aggregates import Measure
from sqlsample.planner._parser.errors import Unsupported
from sqlsample.planner._parser.query import Query
from sqlsample.planner._rewrite import FEW_MATCHES, SampleChoice


def row_count(db: Database, stmt: Compiled, confidence: float, within: float | None) -> Estimate:
    statement = parameters.bind(db.function, db.engine, stmt.sql, stmt.parameters)
    select.parse(statement.sql, db.engine)  # nothing but a SELECT gets past this
    try:
        answer = _row_count_of_a_sample(Query(db, statement), confidence)
    except Unsupported:
        if within is None:
            raise
        answer = None
    if answer and _is_close(answer, within):
        return answer
    return _exact.count(db, statement, confidence)


def _row_count_of_a_sample(query: Query, confidence: float) -> Estimate | None:
    """None if the tables should be queried."""
    query.check()
    choice = SampleChoice(query, confidence)
    if answer := row_counts.without_a_sample(query, confidence):
        return answer
    query.check_rows()
    if _rewrite.is_small(choice.best):
        return None
    answer = row_counts.estimate(choice.best)
    if answer.exact or answer.sample_rows >= FEW_MATCHES or not choice.second:
        return answer
    if _rewrite.is_small(choice.second):
        return None
    return _improved(answer, row_counts.estimate(choice.second))


def aggregate_rows(
    db: Database, stmt: Compiled, confidence: float, within: float | None
) -> list[Row[Any]]:
    query = Query(db, parameters.bind(db.function, db.engine, stmt.sql, stmt.parameters))
    outputs = query.outputs
    try:
        rows = _aggregates_of_a_sample(query, confidence)
    except Unsupported:
        if within is None:
            raise
        rows = None
    estimates = [cell for row in rows or () for cell in row if isinstance(cell, Estimate)]
    is_wanted = within is None or (estimates and all(_is_close(e, within) for e in estimates))
    if rows is None or not is_wanted:
        rows = _exact.aggregates(query, confidence)

    columns = stmt.columns()
    if len(columns) != len(outputs):
        columns = [(item.name, None) for item in query.select.items]
    make_row = result_tuple([name for name, _ in columns])
    readers = [
        None if isinstance(output, Measure) else read
        for output, (_, read) in zip(outputs, columns, strict=True)
    ]
    return [
        make_row([read(cell) if read else cell for read, cell in zip(readers, row, strict=True)])
        for row in rows
    ]


def _aggregates_of_a_sample(query: Query, confidence: float) -> list[Sequence[Any]] | None:
    """None if the tables should be queried."""
    query.check()
    choice = SampleChoice(query, confidence)
    query.check_order()
    if _rewrite.is_small(choice.best):
        return None
    rows, matches = aggregates.estimate(choice.best)
    if matches >= FEW_MATCHES or not choice.second:
        return rows
    if _rewrite.is_small(choice.second):
        return None
    others, more = aggregates.estimate(choice.second)
    if query.keys:
        return others if more > matches else rows
    return [
        [_improved(a, b) if isinstance(a, Estimate) else a for a, b in zip(*pair, strict=True)]
        for pair in zip(rows, others, strict=True)
    ]


def _improved(first: Estimate, second: Estimate) -> Estimate:
    """From two samples' answers. A sound interval is kept, since choosing would spoil it."""
    if second.exact:
        return second
    if second.sample_rows <= first.sample_rows:
        return first
    if not first.reliable or second.value is None or first.low is None or first.high is None:
        return second
    return replace(first, value=min(max(second.value, first.low), first.high))


def _is_close(answer: Estimate, within: float | None) -> bool:
    """Whether the value is that close to every truth that its interval allows."""
    if within is None or answer.exact:
        return True
    value, low, high = answer.value, answer.low, answer.high
    if not answer.reliable or value is None or low is None or high is None or low <= 0 <= high:
        return False
    return max(value - low, high - value) <= within * min(abs(low), abs(high))
