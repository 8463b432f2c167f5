"""estimate_rows(): how many rows a select returns."""

import re
from typing import Any

from sqlalchemy import (
    BooleanClauseList,
    ColumnClause,
    Engine,
    Grouping,
    case,
    false,
    func,
)
from sqlalchemy.sql import operators

from sqlsample.planner._estimate import Estimate
from sqlsample.planner._question import Question, ask
from sqlsample.planner._statistics import Bounds
from sqlsample.sqlalchemy._shape import AnySelect, Shape, unlabelled


def estimate_rows(engine: Engine, stmt: AnySelect, confidence: float = 0.95) -> Estimate:
    """About how many rows `stmt` returns, from the stored sample of its table.

    It may have any WHERE, inner joins to other tables (which are read whole), DISTINCT or
    GROUP BY, and LIMIT. What a sample cannot answer soundly is refused by name.
    """
    with ask("estimate_rows", engine, stmt, confidence) as question:
        shape, notes = question.shape, []
        offset, limit = shape.window()
        if _is_one_row(question):
            bounds, rows, certain = Bounds(1, 1, 1), 0, True
        elif shape.collapses:
            (bounds, rows), certain = _groups(question), False
            notes.append("a sample bounds distinct counts only loosely")
        else:
            (bounds, rows), certain = _matches(question), False

        def cut(number: float) -> float:
            return max(number - offset, 0) if limit is None else min(max(number - offset, 0), limit)

        # Rows that were seen are certainly there.
        certain |= limit is not None and not shape.collapses and cut(rows) == limit
        bounds = Bounds(cut(bounds.value), cut(bounds.low), cut(bounds.high), bounds.reliable)
        return question.answer(bounds, rows, *notes, exact=certain)


def _is_one_row(question: Question) -> bool:
    """Whether it aggregates without GROUP BY. Only the engine knows all its aggregates."""
    shape = question.shape
    columns = map(unlabelled, shape.stmt.selected_columns)
    computed = [c for c in columns if not isinstance(c, ColumnClause) or c.is_literal]
    if not computed and not shape.selects_text:
        return False
    sql = " ".join(str(c.compile(dialect=question.db.connection.dialect)) for c in computed)
    if re.search(r"\bunnest\s*\(", sql, re.I):
        raise shape.refuse("unnest() among the columns", "estimate the sum of the lists' lengths")
    if shape.distinct and (shape.selects_text or re.search(r"\) OVER\b", sql, re.I)):
        raise shape.refuse("DISTINCT over text() or a window function", "select plain columns")
    if shape.group_by:
        return False
    return bool(question.run(Shape.without_modifiers(shape.stmt).where(false())))


def _matches(question: Question) -> tuple[Bounds, int]:
    if question.joins:
        fanouts = [n for (n,) in question.run(question.select(func.count()).group_by(question.row))]
        rows = len(fanouts)
        return question.design.joined_count(fanouts) if rows else _unseen(question), rows
    [(rows,)] = question.run(question.select(func.count()))
    return question.design.count(rows) if rows else _unseen(question), rows


def _groups(question: Question) -> tuple[Bounds, int]:
    shape, design = question.shape, question.design
    groups = shape.group_by or list(map(unlabelled, shape.stmt.selected_columns))
    counted = question.select(func.count(question.row.distinct())).group_by(*groups)
    frequencies = [n for (n,) in question.run(counted)]
    if not frequencies:
        return _unseen(question)._replace(value=int(not design.is_census)), 0
    rows, fanout = sum(frequencies), 1
    if question.joins:
        per_row = question.run(question.select(func.count()).group_by(question.row))
        rows, fanout = len(per_row), max(n for (n,) in per_row)
    return design.distinct(frequencies, fanout), rows


def _conjuncts(clause: Any) -> list[Any]:
    if isinstance(clause, Grouping):
        return _conjuncts(clause.element)
    if isinstance(clause, BooleanClauseList) and clause.operator is operators.and_:
        return [part for each in clause.clauses for part in _conjuncts(each)]
    return [clause]


def _unseen(question: Question) -> Bounds:
    design = question.design
    if design.is_census:
        return Bounds(0, 0, 0)
    predicates = [part for clause in question.shape.where for part in _conjuncts(clause)]
    if question.joins or len(predicates) < 2:
        return design.unseen_count([])
    counts = question.select(*(func.count(case((predicate, 1))) for predicate in predicates))
    [matches] = question.run(Shape.without_modifiers(counts, where=False))
    return design.unseen_count([count / design.n for count in matches])
