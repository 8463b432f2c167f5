"""Counts, sums, means and ratios by group, from a sample."""

import math
from collections.abc import Sequence
from itertools import repeat
from typing import Any, NamedTuple

from sqlsample.planner._estimate import Estimate
from sqlsample.planner._estimators.aggregate_sql import AggregateQuery
from sqlsample.planner._estimators.extremes import Interval
from sqlsample.planner._estimators.outliers import LONG_TAIL, Columns, Outliers, is_too_skewed
from sqlsample.planner._intervals import FEWEST_ROWS, Bounds, Design, FanOuts, Powers, could_hide
from sqlsample.planner._parser.aggregates import (
    Aggregate,
    Measure,
    count_of_distinct_values,
    integer_division,
)
from sqlsample.planner._parser.errors import Unsupported
from sqlsample.planner._rewrite import SampleQuery
from sqlsample.planner._stored import StoredSample

#: Sums of powers lose their digits when the values are this close together, as timestamps are.
_TOO_CLOSE = 1e-7
#: A ratio's error is near enough to a sum's while its divisor is known this closely.
_MOST_ERROR_OF_A_DIVISOR = 0.15

_EVERY_ROW = Aggregate("count", None, None)

Row = Sequence[Any]


class _NeedsErrors(Exception):
    """The engine has to work out each row's error, which takes it a second pass."""


class _Quotient(NamedTuple):
    """A group's sum or ratio, before any constant factor."""

    bounds: Bounds
    errors: Powers


def check_distinct(sampled: SampleQuery) -> None:
    """count(DISTINCT x) is count(x) if x is the sampled table's key, and no join repeats it."""
    query = sampled.query
    for output in (*query.outputs, *(output for output, _ in query.orderings)):
        for total in output.totals if isinstance(output, Measure) else ():
            if total.is_distinct and total.argument:
                is_key = query.tells_rows_apart(sampled.table, [total.argument])
                if not (is_key and sampled.fan_out == 1):
                    raise count_of_distinct_values()


def estimate(sampled: SampleQuery) -> tuple[list[Row], int]:
    """The rows of the answer, and how many sampled rows matched in all."""
    check_distinct(sampled)
    try:
        return _estimate(sampled, with_errors=False)
    except _NeedsErrors:
        return _estimate(sampled, with_errors=True)


def _estimate(sampled: SampleQuery, *, with_errors: bool) -> tuple[list[Row], int]:
    query, sums, columns = sampled.query, AggregateQuery(sampled), Columns(sampled)
    cells: list[_Count | _Sum | int] = []
    for output in query.outputs:
        if isinstance(output, Measure) and output.is_count:
            cells.append(_Count(sampled, sums, output))
        elif isinstance(output, Measure):
            cells.append(_Sum(sampled, sums, columns, output, with_errors))
        else:
            cells.append(output if isinstance(output, int) else sums.add(str(output.text)))
    order, is_ranked = [], False
    for output, direction in query.orderings:
        if isinstance(output, Measure):
            order.append(f"{sums.estimate_of(output)} {direction}")
            is_ranked = True
        elif isinstance(output, int):
            order.append(f"{list(sums.keys)[output]} {direction}")
    groups_at = sums.add("count(*) OVER ()" if is_ranked else "1")
    matches_at = sums.add("sum(count(*)) OVER ()" if sampled.is_joined else "0")

    rows = sums.run(order, *query.select.offset_and_limit(query.statement.values))
    if not rows:
        return [], 0
    for cell in cells:
        if isinstance(cell, _Sum):
            cell.check_type(rows)
    design, notes = sampled.design, ["rare groups may be missing"] if query.keys else []
    if rows[0][groups_at] > 1:
        design = design.for_the_luckiest_of(rows[0][groups_at])
        notes.append("widened, since luck helps to rank the groups")
    answers = [
        [row[cell] for row in rows] if isinstance(cell, int) else cell.answers(rows, design, notes)
        for cell in cells
    ]
    return list(zip(*answers, strict=True)), int(rows[0][matches_at])


class _FanOuts:
    """Where a result row has the fan-outs of what a count counts."""

    def __init__(self, sampled: SampleQuery, sums: AggregateQuery, count: Aggregate) -> None:
        c = sums.of(count)
        self._rows = sums.in_sample("count", c)
        self._greatest = sums.in_sample("max", c) if sampled.is_clustered else None
        if sampled.is_clustered:
            self._powers = sums.powers(c)

    def read(self, row: Row) -> FanOuts:
        if self._greatest is None:
            return FanOuts.of_one_each(row[self._rows])
        powers = Powers(row[self._rows], *(row[at] or 0 for at in self._powers))
        return FanOuts(powers, int(row[self._greatest] or 0))


class _Count:
    def __init__(self, sampled: SampleQuery, sums: AggregateQuery, measure: Measure) -> None:
        self._sampled, self._measure = sampled, measure
        [count] = measure.totals
        self._fan_outs = _FanOuts(sampled, sums, count)
        self._appended = sums.in_appended("sum", sums.of(count))

    def answers(self, rows: Sequence[Row], design: Design, notes: list[str]) -> list[Estimate]:
        return [self._answer(row, design, notes) for row in rows]

    def _answer(self, row: Row, design: Design, notes: list[str]) -> Estimate:
        sampled, fan_outs = self._sampled, self._fan_outs.read(row)
        most, appended = sampled.most_for_a_unit(fan_outs.greatest), int(row[self._appended] or 0)
        is_grouped = bool(sampled.query.keys)
        bounds = design.joined_count(
            fan_outs, most or sampled.rows_in_a_unit, is_seen=is_grouped
        ).plus(appended)
        if not (bounds.value or is_grouped):
            bounds = bounds._replace(value=design.unseen_count([]))
        return sampled.answer(
            bounds.mapped(self._measure.finished),
            sampled.rows_behind(fan_outs),
            fans_out=most is None,
            notes=notes,
        )


class _Sum:
    """A sum, or a ratio of two totals. A row adds x to the numerator and y to the denominator,
    and so x - ratio * y to the error."""

    def __init__(
        self,
        sampled: SampleQuery,
        sums: AggregateQuery,
        columns: Columns,
        measure: Measure,
        with_errors: bool,
    ) -> None:
        self._sampled, self._measure = sampled, measure
        numerator, denominator = measure.totals[0], measure.denominator
        x = sums.of(numerator)
        self._rows = sums.in_sample("count", x)
        self._appended = [sums.in_appended("sum", x)]
        #: The sums of x^i y^j, by i and j.
        self._products = {(i, 0): at for i, at in enumerate(sums.powers(x), 1)}
        y = "1"
        if denominator:
            y = sums.of(denominator)
            self._appended.append(sums.in_appended("sum", y))
            self._add_products_with(sums, x, y)
        self._errors = sums.powers(sums.error(x, y)) if with_errors else []
        self._fan_outs = _FanOuts(sampled, sums, _EVERY_ROW) if sampled.is_clustered else None
        self._real = [list(map(sums.is_real, totals)) for totals in measure.must_be_real]
        self._outliers = [
            Outliers(sampled, sums, columns, total) if total.kind == "sum" else None
            for total in measure.totals
        ]

    def _add_products_with(self, sums: AggregateQuery, x: str, y: str) -> None:
        for i, j in ((0, 1), (0, 2), (0, 3), (1, 1), (1, 2), (2, 1)):
            if self._measure.is_mean and not self._sampled.is_clustered:  # y is 1 beside an x
                self._products[i, j] = self._products[i, 0] if i else self._rows
            else:
                factors = [*repeat(x, i), *repeat(y, j)]
                self._products[i, j] = sums.in_sample("sum", " * ".join(factors))

    def check_type(self, rows: Sequence[Row]) -> None:
        """DuckDB has sums and means of times too, which to us look like those of no values."""
        sampled, argument = self._sampled, self._measure.totals[0].argument
        if sampled.query.db.engine != "duckdb" or argument is None:
            return
        if any(row[self._rows] for row in rows):
            return
        typed = sampled.rows([f"typeof({sampled.sql(argument.text)}) AS sqlsample_type"])
        for (name,) in sampled.run(f"SELECT sqlsample_type FROM ({typed}) LIMIT 1"):
            if name.startswith(("INTERVAL", "DATE", "TIME")):
                raise Unsupported(f"a sum or mean of {name} values", "turn them into numbers")

    def answers(self, rows: Sequence[Row], design: Design, notes: list[str]) -> list[Estimate]:
        quotients = [self._quotient(row, design) for row in rows]
        errors = [each.errors for each in quotients if each]
        is_of_sums = any(self._outliers) and len(errors) > 1
        skewness = _pooled_skewness(errors, design) if is_of_sums else 0
        return [
            self._answer(row, quotient, design, skewness, notes)
            for row, quotient in zip(rows, quotients, strict=True)
        ]

    def _answer(
        self,
        row: Row,
        quotient: _Quotient | None,
        design: Design,
        skewness: float,
        notes: list[str],
    ) -> Estimate:
        sampled, measure, rows = self._sampled, self._measure, row[self._rows]
        if quotient is None:
            default = measure.default
            unknown = None if default is None else Bounds(default, -math.inf, math.inf, False)
            return sampled.answer(unknown, rows, notes=notes)
        if not all(any(row[at] for at in places) for places in self._real):
            raise integer_division()
        bounds, caveats, fans_out = quotient.bounds, self._caveats(row, quotient, design), False
        if rows and bounds.reliable and not caveats and is_too_skewed(skewness, rows):
            caveats.append(LONG_TAIL)
        if self._fan_outs:
            fan_outs = self._fan_outs.read(row)
            most = sampled.most_for_a_unit(fan_outs.greatest)
            if most and (unseen := design.unseen_rows(most)):
                rows = sampled.rows_behind(fan_outs)
                bounds = bounds if caveats else self._with_unseen_rows(row, bounds, unseen, design)
            else:
                beyond = (most or math.inf) - max(fan_outs.greatest, 1)
                fans_out = could_hide(beyond, fan_outs.powers.second)
        bounds = bounds.mapped(measure.finished)
        return sampled.answer(bounds, rows, fans_out=fans_out, caveats=caveats, notes=notes)

    def _totals(self, row: Row) -> list[float]:
        """Over the sampled rows: the numerator's, and any denominator's."""
        return [row[self._products[at]] or 0 for at in ((1, 0), (0, 1)) if at in self._products]

    def _caveats(self, row: Row, quotient: _Quotient, design: Design) -> list[str]:
        spread, is_sum = design.spread(quotient.errors), not self._measure.denominator
        # A unit of the denominator adds the ratio to the error.
        units = (1, quotient.bounds.value * quotient.bounds.value)
        found = (
            watched.caveat(row, row[self._rows], total, spread / unit if unit else 0, is_sum=is_sum)
            for watched, total, unit in zip(self._outliers, self._totals(row), units, strict=False)
            if watched
        )
        caveats = list(dict.fromkeys(filter(None, found)))
        match self._outliers:
            case [Outliers() as above, Outliers() as below] if not caveats:
                caveat = above.caveat_of_ratio(
                    below, quotient.bounds.value, row[self._rows], spread
                )
                return [caveat] if caveat else []
        return caveats

    def _with_unseen_rows(self, row: Row, bounds: Bounds, unseen: float, design: Design) -> Bounds:
        """Widened to hold if so many more rows had been sampled, whatever their values."""
        totals = [
            Interval.around(seen + unseen * end for end in (0, *(each.extremes if each else [1])))
            for each, seen in zip(self._outliers, self._totals(row), strict=True)
        ]
        if not self._measure.denominator:  # and if a few pages had been empty
            totals.append(
                Interval(1 / design.scale, (1 + design.unseen_rows(1) / design.n) / design.scale)
            )
        ends = [*totals[0].over(totals[1]), *filter(math.isfinite, (bounds.low, bounds.high))]
        # That allows for what skew would warn of.
        is_reliable = row[self._rows] >= FEWEST_ROWS and all(map(math.isfinite, ends))
        return Bounds(bounds.value, min(ends), max(ends), is_reliable)

    @property
    def _constant(self) -> float | None:
        """What each row adds to a sum that is a count in disguise, as sum(1) is."""
        [watched, *others] = self._outliers
        if others or not watched or self._sampled.is_clustered or not watched.is_constant:
            return None
        return watched.extremes.low

    def _quotient(self, row: Row, design: Design) -> _Quotient | None:
        rows = row[self._rows]
        s = {powers: float(row[at] or 0) for powers, at in self._products.items()}
        appended = [float(row[at] or 0) for at in self._appended]
        is_count = self._measure.totals[0].kind == "count"
        if not (rows or is_count) and row[self._appended[0]] is None:
            return None
        value = s[1, 0] * design.scale + appended[0]
        errors, unit = Powers(rows, s[1, 0], s[2, 0], s[3, 0]), design.scale
        is_steady = True
        if self._measure.denominator:
            divisor = s[0, 1] * design.scale + appended[1]
            if not divisor:
                return None
            r = value = value / divisor
            errors = Powers(
                rows,
                s[1, 0] - r * s[0, 1],
                s[2, 0] - 2 * r * s[1, 1] + r * r * s[0, 2],
                s[3, 0] - 3 * r * s[2, 1] + 3 * r * r * s[1, 2] - r * r * r * s[0, 3],
            )
            unit /= divisor
            spread = max(design.spread(Powers(rows, s[0, 1], s[0, 2], s[0, 3])), 0)
            is_steady = abs(unit) * math.sqrt(spread) <= _MOST_ERROR_OF_A_DIVISOR
        if (each := self._constant) is not None:
            counted = design.count(rows, is_seen=bool(self._sampled.query.keys))
            return _Quotient(counted.mapped(lambda n: n * each).plus(appended[0]), errors)
        if not rows and (bounds := self._of_appended_rows_alone(appended, design)):
            return _Quotient(bounds, errors)
        if design.spread(errors) < _TOO_CLOSE * s[2, 0] and not design.is_census:
            if rows >= FEWEST_ROWS and not self._errors:
                raise _NeedsErrors
            if self._errors:
                errors = Powers(rows, *(row[at] or 0 for at in self._errors))
            noise = (1e-24 if self._errors else 1e-13) * s[2, 0]
            if design.spread(errors) <= noise:  # all alike, but for rounding
                errors = Powers(rows, 0, 0, 0)
        bounds = design.normal(value, errors, unit)
        is_reliable = bounds.reliable and (is_steady or design.is_census)
        return _Quotient(bounds._replace(reliable=is_reliable), errors)

    def _of_appended_rows_alone(self, appended: list[float], design: Design) -> Bounds | None:
        """The sum or mean of a column in which no sampled row took part. Few of the analyzed
        rows can have, and their values lie in the column's range."""
        sampled, [numerator, *others] = self._sampled, self._measure.totals
        argument = numerator.argument
        if not argument or numerator.kind != "sum" or sampled.fan_out != 1:
            return None
        if (others and not self._measure.is_mean) or not isinstance(sampled, StoredSample):
            return None
        reads = sampled.query.join_graph.scope.reads(argument.node)
        if not (reads.is_plain and reads.tables == {sampled.table}):
            return None
        [(_, name)] = reads.fields
        if not (ends := sampled.range_of(name)):
            return None
        unseen = design.count(0).high
        values = [
            (appended[0] + rows * end) / (appended[1] + rows if others else 1)
            for rows, end in ((0, 0), (unseen, ends["min"]), (unseen, ends["max"]))
        ]
        return Bounds(values[0], min(values), max(values), all(map(math.isfinite, values)))


def _pooled_skewness(groups: Sequence[Powers], design: Design) -> float:
    """That of one row's error. Together the groups show a tail that each alone may lack."""
    sound = [each for each in groups if each.rows > 2 and 0 < design.spread(each) < math.inf]
    rows, spread = sum(each.rows for each in sound), sum(map(design.spread, sound))
    cubes = sum(map(design.cubes, sound))
    return cubes / spread * math.sqrt(rows / spread) if sound else 0
