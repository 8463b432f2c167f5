"""Recognises what a sample can estimate: a count, sum or mean, or a ratio of counts and sums."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Any, Literal, NamedTuple

from sqlglot import exp

from sqlsample.planner._parser.compat import Expr
from sqlsample.planner._parser.errors import Unsupported
from sqlsample.planner._parser.select import Term, constant
from sqlsample.planner._parser.tokens import Call, TokenSpan

_AGGREGATES = (exp.Count, exp.Sum, exp.Avg)
_EXACT = Context(prec=400, rounding=ROUND_HALF_UP)


@dataclass(frozen=True, eq=False)
class Aggregate:
    """A count or a sum over the rows."""

    kind: Literal["count", "sum"]
    #: None for count(*).
    argument: Term | None
    filter: TokenSpan | None
    #: A sample can answer that only for a key, of which it is a plain count.
    is_distinct: bool = False


class Step(NamedTuple):
    """A monotonic function, which turns an interval into one that holds at least as often."""

    kind: Literal["round", "round to whole", "truncate", "multiply"]
    #: The decimals to keep, or the factor.
    number: float = 0

    def apply(self, value: float) -> float:
        if self.kind == "multiply":
            return value * self.number if self.number else 0
        if not math.isfinite(value):
            return value
        if self.kind == "truncate":
            return math.trunc(value)
        rounded = _EXACT.quantize(Decimal(str(value)), Decimal(1).scaleb(-int(self.number)))
        return int(rounded) if self.kind == "round to whole" else type(value)(rounded)


@dataclass(frozen=True, eq=False)
class Measure:
    """A constant times a total, divided by another total if there is one, then perhaps rounded.

    While an expression is being read, a part of it may have no total at all.
    """

    factor: float = 1
    numerator: Aggregate | None = None
    denominator: Aggregate | None = None
    #: Whether it has a fraction whatever the data. Without one, `/` rounds, except on DuckDB.
    is_real: bool = False
    #: For each division that may round: sums, of which one has to have a fraction.
    must_be_real: tuple[tuple[Aggregate, ...], ...] = ()
    steps: tuple[Step, ...] = ()
    #: What coalesce() gives in place of NULL.
    default: float | None = None

    @property
    def totals(self) -> list[Aggregate]:
        return [total for total in (self.numerator, self.denominator) if total]

    @property
    def is_count(self) -> bool:
        return [total.kind for total in self.totals] == ["count"]

    @property
    def is_mean(self) -> bool:
        """Whether it divides a sum by the count of the same values."""
        is_sum_by_count = [total.kind for total in self.totals] == ["sum", "count"]
        return is_sum_by_count and self.totals[0].argument is self.totals[1].argument

    @property
    def signed_factor(self) -> float:
        """Enough of its constants to sort by."""
        return self.factor * math.prod(s.number for s in self.steps if s.kind == "multiply")

    def finished(self, quotient: float) -> float:
        """Its value, given that of its totals."""
        value = Step("multiply", self.factor).apply(quotient)
        for step in self.steps:
            value = step.apply(value)
        return value

    def then(self, step: Step, *, is_real: bool) -> "Measure":
        default = None if self.default is None else step.apply(self.default)
        if not self.totals:
            return Measure(step.apply(self.factor), is_real=is_real)
        return replace(self, steps=(*self.steps, step), default=default, is_real=is_real)


def integer_division() -> Unsupported:
    return Unsupported(
        "a division of whole numbers, which the engine rounds,", "multiply by 1.0 first"
    )


def count_of_distinct_values() -> Unsupported:
    return Unsupported("count(DISTINCT ...)", "use estimate_rows with SELECT DISTINCT")


def recognise(term: Term, engine: str, values: Mapping[str, Any]) -> Measure | None:
    calls = (call for call in term.text.calls() if call.name in ("count", "sum", "avg"))
    measure = _Reader(calls, engine, values).read(term.node)
    return measure if measure and measure.numerator else None


@dataclass
class _Reader:
    #: The text of the aggregates, in the order in which the tree has them.
    calls: Iterator[Call]
    engine: str
    values: Mapping[str, Any]

    def read(self, node: Expr, *, is_divisor: bool = False) -> Measure | None:
        if (number := self._number(node)) is not None:
            return Measure(number, is_real=not isinstance(number, int))
        if isinstance(node, _AGGREGATES):
            return self._aggregate(node)
        if isinstance(node, exp.Filter) and isinstance(node.this, _AGGREGATES):
            return self._aggregate(node.this)
        if isinstance(node, exp.Neg):
            negated = self.read(node.this)
            return negated and _product(negated, Measure(-1))
        if isinstance(node, exp.Mul | exp.Div):
            divides = isinstance(node, exp.Div)
            left, right = self.read(node.left), self.read(node.right, is_divisor=divides)
            if not (left and right):
                return None
            return self._quotient(left, right) if divides else _product(left, right)
        if isinstance(node, exp.Paren | exp.Cast | exp.Round | exp.Coalesce | exp.Add | exp.Nullif):
            inner = self.read(node.this, is_divisor=is_divisor)
            return inner and self._around(node, inner, is_divisor)
        return None

    def _number(self, node: Expr) -> float | None:
        number = constant(node, self.values)
        if isinstance(number, Decimal):
            return float(number)
        return number if isinstance(number, int | float) else None

    def _around(self, node: Expr, inner: Measure, is_divisor: bool) -> Measure | None:
        if isinstance(node, exp.Cast):
            return self._cast(node.to, inner)
        if isinstance(node, exp.Round):
            given = node.args.get("decimals")
            decimals = self._number(given) if given else 0
            if not isinstance(decimals, int) or abs(decimals) > 30:
                return None
            decimals = max(decimals, 0) if self.engine == "sqlite" else decimals
            return inner.then(Step("round", decimals), is_real=True)
        if isinstance(node, exp.Coalesce):
            default = self._number(node.expressions[0]) if len(node.expressions) == 1 else None
            if default is None or not inner.totals:
                return None
            return inner if inner.default is not None else replace(inner, default=default)
        if isinstance(node, exp.Paren):
            return inner
        # Adding 0.0 only keeps a division from rounding, and nullif(..., 0) from failing.
        other = self._number(node.expression)
        if other != 0 or not (is_divisor or isinstance(node, exp.Add)):
            return None
        makes_real = isinstance(node, exp.Add) and not isinstance(other, int)
        return replace(inner, is_real=inner.is_real or makes_real)

    def _cast(self, to: exp.DataType, inner: Measure) -> Measure | None:
        is_sqlite = self.engine == "sqlite"
        if to.is_type("float", "double"):
            return replace(inner, is_real=True)
        if to.is_type("smallint", "int", "bigint"):
            return inner.then(Step("truncate" if is_sqlite else "round to whole"), is_real=False)
        digits = [each.name for each in to.expressions]
        if not (to.is_type("decimal") and all(map(str.isdigit, digits))):
            return None
        if is_sqlite:
            return inner
        if not digits:
            return replace(inner, is_real=True)
        return inner.then(Step("round", int(digits[1]) if digits[1:] else 0), is_real=True)

    def _aggregate(self, node: exp.Count | exp.Sum | exp.Avg) -> Measure | None:
        call = next(self.calls, None)
        if call is None or call.name != node.key or len(call.arguments.listed()) > 1:
            return None
        if isinstance(node.this, exp.Distinct):
            if not isinstance(node, exp.Count):
                raise Unsupported(f"{node.key}(DISTINCT ...)")
            key = Term(node.this.expressions[0], call.arguments[1:])
            if not isinstance(key.node.unnest(), exp.Column):
                raise count_of_distinct_values()
            return Measure(1, Aggregate("count", key, call.filter, is_distinct=True))
        text = call.arguments[1:] if call.arguments.word(0) == "ALL" else call.arguments
        argument: Term | None = Term(node.this, text)
        if isinstance(node, exp.Count) and str(call.arguments) in ("", "*"):
            argument = None
        elif not call.arguments or node.this.is_star or isinstance(node.this, exp.Order):
            return None
        count, total = (
            Aggregate("count", argument, call.filter),
            Aggregate("sum", argument, call.filter),
        )
        if isinstance(node, exp.Avg):
            return Measure(1, total, count, is_real=True)
        return Measure(1, count if isinstance(node, exp.Count) else total)

    def _quotient(self, left: Measure, right: Measure) -> Measure | None:
        divisor = _unrounded(right)
        if not (divisor and divisor.factor) or divisor.default:
            return None
        inverse = replace(
            divisor,
            factor=1 / divisor.factor,
            numerator=divisor.denominator,
            denominator=divisor.numerator,
            default=None,
        )
        quotient = _product(left, inverse)
        if quotient is None or quotient.is_real or self.engine == "duckdb":
            return quotient
        sides = (side for side in (left, right) if not side.steps)
        sums = tuple(total for side in sides for total in side.totals if total.kind == "sum")
        if not sums:
            raise integer_division()
        return replace(quotient, is_real=True, must_be_real=(*quotient.must_be_real, sums))


def _unrounded(measure: Measure) -> Measure | None:
    """As a part of a ratio, where only a count, or a sum that keeps decimals, may be rounded."""
    if not measure.steps:
        return measure
    [step, *others] = measure.steps
    keeps_value = step.kind == "round" and step.number >= (0 if measure.is_count else 1)
    is_total = len(measure.totals) == 1 and (measure.factor == 1 or step.number >= 1)
    return replace(measure, steps=()) if keeps_value and is_total and not others else None


def _product(left: Measure, right: Measure) -> Measure | None:
    is_real = left.is_real or right.is_real
    for scaled, by in ((left, right), (right, left)):
        if not by.totals and (scaled.steps or scaled.default):
            if whole := _unrounded(scaled) if scaled.is_count else None:
                return _product(whole, by)
            return scaled.then(Step("multiply", by.factor), is_real=is_real)
    first, second = _unrounded(left), _unrounded(right)
    if not (first and second) or first.default or second.default:
        return None
    if (first.numerator and second.numerator) or (first.denominator and second.denominator):
        return None
    return Measure(
        first.factor * second.factor,
        first.numerator or second.numerator,
        first.denominator or second.denominator,
        is_real,
        first.must_be_real + second.must_be_real,
        default=second.default if first.default is None else first.default,
    )
