"""The least and the greatest value that an expression can have, by interval arithmetic."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from sqlglot import exp

from sqlsample.planner._parser.compat import Expr
from sqlsample.planner._parser.scopes import Field, Scope
from sqlsample.planner._parser.select import constant


class Interval(NamedTuple):
    low: float
    high: float

    @classmethod
    def around(cls, numbers: Iterable[float]) -> "Interval":
        numbers = list(numbers)
        return EVERYTHING if any(map(math.isnan, numbers)) else cls(min(numbers), max(numbers))

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.high - self.low)

    def over(self, divisor: "Interval") -> "Interval":
        if divisor.low <= 0 <= divisor.high:
            return EVERYTHING
        return Interval.around(a / b for a in self for b in divisor)


EVERYTHING = Interval(-math.inf, math.inf)

_IS_TRUE_OR_FALSE = (exp.Predicate, exp.Not, exp.And, exp.Or, exp.Boolean)
_NUMERIC_TYPES = (*exp.DataType.INTEGER_TYPES, *exp.DataType.REAL_TYPES)
_INCREASING: dict[type, Callable[[float], float]] = {
    exp.Floor: math.floor,
    exp.Ceil: math.ceil,
    exp.Sqrt: math.sqrt,
    exp.Ln: math.log,
}


def _number(node: Expr, values: Mapping[str, Any]) -> float | None:
    number = constant(node, values)
    return float(number) if isinstance(number, int | float | Decimal) else None


class Extremes(NamedTuple):
    #: Asked of each column that gives the expression its size, and is not only tested.
    of_field: Callable[[Field], Interval]
    scope: Scope
    values: Mapping[str, Any]

    def of(self, node: Expr) -> Interval:
        """EVERYTHING for what is not recognised. Rounding to a whole number is ignored."""
        if (number := _number(node, self.values)) is not None:
            return Interval(number, number)
        if isinstance(node, _IS_TRUE_OR_FALSE):
            return Interval(0, 1)
        if isinstance(node, exp.Column):
            return self._of_column(node)
        if choices := _choices(node):
            present = [self.of(each) for each in choices if not isinstance(each, exp.Null)]
            return Interval.around([end for each in present for end in each] or [0])
        if isinstance(node, exp.Add | exp.Sub | exp.Mul | exp.Div | exp.IntDiv | exp.Mod):
            return self._of_arithmetic(node)
        if isinstance(node, exp.Neg):
            return Interval.around(-end for end in self.of(node.this))
        if isinstance(node, exp.Abs):
            low, high = self.of(node.this)
            return Interval(max(low, -high, 0), max(-low, high))
        if function := _INCREASING.get(type(node)):
            inner = self.of(node.this)
            is_defined = inner.is_finite and (inner.low > 0 or not isinstance(node, exp.Ln))
            if is_defined and (inner.low >= 0 or not isinstance(node, exp.Sqrt)):
                return Interval.around(map(function, inner))
        return EVERYTHING

    def _of_column(self, node: exp.Column) -> Interval:
        reads = self.scope.reads(node)
        if reads.definition:
            return self._replace(scope=reads.definition[1]).of(reads.definition[0])
        return self.of_field(*reads.fields) if reads.is_plain else EVERYTHING

    def _of_arithmetic(self, node: exp.Binary) -> Interval:
        right = self.of(node.right)
        if isinstance(node, exp.Mod):
            most = max(map(abs, right))
            return Interval(-most, most)
        left = self.of(node.left)
        if isinstance(node, exp.Add):
            return Interval.around((left.low + right.low, left.high + right.high))
        if isinstance(node, exp.Sub):
            return Interval.around((left.low - right.high, left.high - right.low))
        if isinstance(node, exp.Mul):
            return Interval.around(a * b for a in left for b in right)
        return left.over(right)


def _choices(node: Expr) -> list[Expr]:
    """The parts of an expression that has the value of one of them."""
    if isinstance(node, exp.Paren | exp.Nullif | exp.Round):
        return [node.this]
    if isinstance(node, exp.Cast):
        return [node.this] if node.to.is_type(*_NUMERIC_TYPES) else []
    if isinstance(node, exp.Coalesce | exp.Least | exp.Greatest | exp.Min | exp.Max):
        return [node.this, *node.expressions]
    if isinstance(node, exp.If):
        return [node.args["true"], node.args.get("false") or exp.Null()]
    if isinstance(node, exp.Case):
        return [*node.args["ifs"], node.args.get("default") or exp.Null()]
    return []


def limits(
    condition: Expr, scope: Scope, values: Mapping[str, Any]
) -> Iterator[tuple[Field, Interval]]:
    """Those that a condition sets to columns, by comparing them with numbers."""
    condition = condition.unnest()
    if isinstance(condition, exp.And):
        for part in condition.flatten():
            yield from limits(part, scope, values)
        return
    if isinstance(condition, exp.Between) and not condition.args.get("symmetric"):
        ends = [condition.args["low"], condition.args["high"]]
    elif isinstance(condition, exp.LT | exp.LTE | exp.GT | exp.GTE | exp.EQ):
        ends = [
            None if isinstance(condition, exp.LT | exp.LTE) else condition.right,
            None if isinstance(condition, exp.GT | exp.GTE) else condition.right,
        ]
    else:
        return
    if (reads := scope.reads(condition.this)).is_plain:
        low, high = (_number(end, values) if end else None for end in ends)
        [field] = reads.fields
        yield field, Interval(-math.inf if low is None else low, math.inf if high is None else high)
