"""Recognises what a sample can estimate: a count, sum or mean, or a ratio of counts and sums."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Literal

from sqlglot import exp

from sqlsample.planner._parser.compat import Expr
from sqlsample.planner._parser.errors import Unsupported
from sqlsample.planner._parser.select import Term, constant
from sqlsample.planner._parser.tokens import Call, TokenSpan

_AGGREGATES = (exp.Count, exp.Sum, exp.Avg)
_INTEGER_DIVISION = "a division of whole numbers, which SQLite rounds,", "multiply by 1.0 first"


@dataclass(frozen=True, eq=False)
class Aggregate:
    """A count or a sum over the rows."""

    kind: Literal["count", "sum"]
    #: None for count(*).
    argument: Term | None
    filter: TokenSpan | None


@dataclass(frozen=True, eq=False)
class Measure:
    """A constant times a total, divided by another total if there is one.

    While an expression is being read, a part of it may have no total at all.
    """

    factor: float = 1
    numerator: Aggregate | None = None
    denominator: Aggregate | None = None
    #: Whether it has a fraction on SQLite whatever the data, where `/` otherwise rounds.
    is_real: bool = False
    #: Sums of which one has to have a fraction, or SQLite would round a division.
    must_be_real: tuple[Aggregate, ...] = ()

    @property
    def totals(self) -> list[Aggregate]:
        return [total for total in (self.numerator, self.denominator) if total]

    @property
    def is_count(self) -> bool:
        return [total.kind for total in self.totals] == ["count"]


def integer_division() -> Unsupported:
    return Unsupported(*_INTEGER_DIVISION)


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
        number = constant(node, self.values)
        if isinstance(number, int | float | Decimal):
            factor = number if isinstance(number, int) else float(number)
            return Measure(factor, is_real=not isinstance(number, int))
        if isinstance(node, _AGGREGATES):
            return self._aggregate(node)
        if isinstance(node, exp.Filter) and isinstance(node.this, _AGGREGATES):
            return self._aggregate(node.this)
        if isinstance(node, exp.Mul | exp.Div):
            divides = isinstance(node, exp.Div)
            left, right = self.read(node.left), self.read(node.right, is_divisor=divides)
            if not (left and right):
                return None
            return self._quotient(left, right) if divides else _product(left, right)

        # The rest only keep a division from rounding or failing.
        keeps_value, makes_real = isinstance(node, exp.Paren), False
        if isinstance(node, exp.Cast):
            keeps_value, makes_real = _cast(node.to)
        elif isinstance(node, exp.Add | exp.Nullif):
            other = constant(node.expression, self.values)
            keeps_value = other == 0 and (is_divisor or isinstance(node, exp.Add))
            makes_real = isinstance(node, exp.Add) and not isinstance(other, int)
        inner = self.read(node.this, is_divisor=is_divisor) if keeps_value else None
        return inner and replace(inner, is_real=inner.is_real or makes_real)

    def _aggregate(self, node: exp.Count | exp.Sum | exp.Avg) -> Measure | None:
        call = next(self.calls, None)
        if isinstance(node.this, exp.Distinct):
            raise Unsupported(f"{node.key}(DISTINCT ...)", "use estimate_rows with SELECT DISTINCT")
        if call is None or call.name != node.key or len(call.arguments.listed()) > 1:
            return None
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
        if not right.factor:
            return None
        inverse = replace(
            right, factor=1 / right.factor, numerator=right.denominator, denominator=right.numerator
        )
        quotient = _product(left, inverse)
        if quotient is None or quotient.is_real or self.engine != "sqlite":
            return quotient
        sums = tuple(total for total in quotient.totals if total.kind == "sum")
        if not sums:
            raise integer_division()
        return replace(quotient, is_real=True, must_be_real=sums)


def _product(left: Measure, right: Measure) -> Measure | None:
    if (left.numerator and right.numerator) or (left.denominator and right.denominator):
        return None
    return Measure(
        left.factor * right.factor,
        left.numerator or right.numerator,
        left.denominator or right.denominator,
        left.is_real or right.is_real,
        left.must_be_real + right.must_be_real,
    )


def _cast(to: exp.DataType) -> tuple[bool, bool]:
    """Whether a cast keeps a number's fraction, and whether it gives one to a whole number."""
    if to.is_type("float", "double"):
        return True, True
    digits = [each.name for each in to.expressions]
    return to.is_type("decimal") and len(digits) != 1 and digits[1:] != ["0"], False
