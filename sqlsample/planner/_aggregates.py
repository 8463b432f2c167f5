"""estimate(): counts, sums and means, by group."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any

from sqlalchemy import (
    ColumnClause,
    ColumnElement,
    Engine,
    FunctionFilter,
    Row,
    UnaryExpression,
    func,
    type_coerce,
)
from sqlalchemy.engine.result import result_tuple
from sqlalchemy.sql import operators, visitors
from sqlalchemy.sql.functions import Function
from sqlalchemy.types import NullType

from sqlsample.planner._estimate import Estimate
from sqlsample.planner._question import Question, ask
from sqlsample.planner._statistics import Bounds
from sqlsample.sqlalchemy._shape import AnySelect, unlabelled

_DIRECTIONS = (
    operators.asc_op,
    operators.desc_op,
    operators.nulls_first_op,
    operators.nulls_last_op,
)


@dataclass(frozen=True)
class _Aggregate:
    kind: str
    #: For each sampled row, how many values it has and, unless this is a count, their sum.
    columns: list[ColumnElement[Any]]
    #: Whether it reads a column whose extremes the sample is known to have missed.
    misses_outliers: bool


def _as_aggregate(question: Question, expression: Any) -> _Aggregate | None:
    filtered = isinstance(expression, FunctionFilter)
    call = expression.func if filtered else expression
    kind = call.name.lower() if isinstance(call, Function) else None
    if kind not in ("count", "sum", "avg"):
        return None
    parts = list(visitors.iterate(call))
    if any(getattr(part, "operator", None) is operators.distinct_op for part in parts):
        raise question.shape.refuse(f"{kind}(DISTINCT ...)", "use estimate_rows with .distinct()")
    columns: list[Any] = [func.count(*call.clauses), *[func.sum(*call.clauses)] * (kind != "count")]
    if filtered and expression.criterion is not None:
        columns = [column.filter(expression.criterion) for column in columns]
    names = {part.name.lower() for part in parts if isinstance(part, ColumnClause)}
    ranges = question.record.ranges
    misses = any(ranges[name]["outliers"] for name in ranges if name.lower() in names)
    return _Aggregate(kind, [type_coerce(column, NullType()) for column in columns], misses)


def _answer(question: Question, aggregate: _Aggregate, cells: Sequence[Sequence[Any]]) -> Estimate:
    """`cells` has the aggregate's columns for each sampled row of one group."""
    design = question.design
    notes = ["rare groups may be missing"] * bool(question.shape.group_by)
    cells = [cell for cell in cells if cell[0]]
    counts = [cell[0] for cell in cells]
    if aggregate.kind == "count":
        unseen = not cells and not design.is_census
        bounds = design.unseen_count([]) if unseen else design.joined_count(counts)
        if design.is_census:
            bounds = bounds._replace(value=sum(counts))
        return question.answer(bounds, len(cells), *notes)
    if not cells:
        return question.answer(None, 0, *notes)
    if not isinstance(cells[0][1], Number):
        what = f"{aggregate.kind}() of {type(cells[0][1]).__name__} values"
        raise question.shape.refuse(what, "turn them into numbers")
    sums = [cell[1] if isinstance(cell[1], int) else float(cell[1]) for cell in cells]
    if design.is_census:
        total = sum(sums)
        value = total if aggregate.kind == "sum" else total / sum(counts)
        bounds = Bounds(value, value, value)
    else:
        bounds = design.sum(sums) if aggregate.kind == "sum" else design.mean(sums, counts)
    if aggregate.misses_outliers:
        bounds = bounds._replace(reliable=False)
        notes.insert(0, "the table has outliers that the sample missed")
    return question.answer(bounds, len(cells), *notes)


def _grouped(question: Question, expression: Any) -> ColumnElement[Any]:
    shape = question.shape
    if isinstance(expression, ColumnElement) and any(
        expression._deannotate().compare(group._deannotate()) for group in shape.group_by
    ):
        return expression
    raise shape.refuse(
        str(expression),
        "a sample answers only count, sum and avg, beside the columns of the GROUP BY",
    )


def _ordering(question: Question, clause: Any) -> tuple[_Aggregate | ColumnElement[Any], bool]:
    """What to sort the groups by, and whether in reverse."""
    bare, descending = clause, False
    while isinstance(bare, UnaryExpression) and bare.modifier in _DIRECTIONS:
        bare, descending = bare.element, descending or bare.modifier is operators.desc_op
    if aggregate := _as_aggregate(question, bare):
        return aggregate, descending
    _grouped(question, bare)
    return func.dense_rank().over(order_by=clause), False


def estimate(engine: Engine, stmt: AnySelect, confidence: float = 0.95) -> list[Row[Any]]:
    """The rows of a select of count, sum and avg, with an Estimate in place of each aggregate.

    With GROUP BY there is a row for each group that the sample holds, so rare ones may be missing.
    """
    with ask("estimate", engine, stmt, confidence) as question:
        shape = question.shape
        if shape.distinct or shape.selects_text:
            raise shape.refuse("DISTINCT, or text() as a column,", "use GROUP BY and func")
        outputs = [
            _as_aggregate(question, column) or _grouped(question, column)
            for column in map(unlabelled, shape.stmt.selected_columns)
        ]
        orderings = [_ordering(question, clause) for clause in shape.order_by]
        rows = _evaluate(question, [*outputs, *(by for by, _ in orderings)])
        for position, (_, descending) in reversed(list(enumerate(orderings, len(outputs)))):
            keyed = [(getattr(row[position], "value", row[position]), row) for row in rows]
            known = [pair for pair in keyed if pair[0] is not None]
            known.sort(key=lambda pair: pair[0], reverse=descending)
            rows = [row for _, row in known] + [row for key, row in keyed if key is None]
        offset, limit = shape.window()
        make_row = result_tuple(list(shape.stmt.selected_columns.keys()))
        return [make_row(row[: len(outputs)]) for row in rows[offset:][:limit]]


def _evaluate(
    question: Question, outputs: list[_Aggregate | ColumnElement[Any]]
) -> list[list[Any]]:
    group_by = question.shape.group_by
    # The engine numbers the groups, since only it knows which values its collations equate.
    columns: list[Any] = [func.dense_rank().over(order_by=group_by) if group_by else func.min(0)]
    spans = []
    for output in outputs:
        start = len(columns)
        columns += output.columns if isinstance(output, _Aggregate) else [output]
        spans.append(slice(start, len(columns)))
    labelled = [column.label(f"sqlsample_{i}") for i, column in enumerate(columns)]
    groups: dict[int, list[Any]] = defaultdict(list, {} if group_by else {0: []})
    for row in question.run(question.select(*labelled).group_by(*group_by, question.row)):
        groups[row[0]].append(row)
    return [
        [
            _answer(question, output, [row[span] for row in rows])
            if isinstance(output, _Aggregate)
            else rows[0][span.start]
            for output, span in zip(outputs, spans, strict=True)
        ]
        for _, rows in sorted(groups.items())
    ]
