"""Whether a sum or mean may depend on rare large values, of which its sampled rows show nothing."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

from sqlsample.db import fold
from sqlsample.engines.quoting import quote
from sqlsample.planner._estimators.aggregate_sql import AggregateQuery, as_double
from sqlsample.planner._estimators.extremes import EVERYTHING, Extremes, Interval, limits
from sqlsample.planner._intervals import could_hide
from sqlsample.planner._parser.aggregates import Aggregate
from sqlsample.planner._parser.scopes import Field
from sqlsample.planner._rewrite import SampleQuery
from sqlsample.planner._stored import StoredSample

LIVE = "a live sample cannot know of rare extreme values"
LONG_TAIL = "too few rows for values with so long a tail"
_IN_THE_TABLE = "the table has outliers that the sample missed"
_IN_A_JOINED_TABLE = "a joined table has outliers that the sample missed"
_IN_A_COMPUTED_VALUE = "the computed value may have outliers that the sample missed"
_FAR_FROM_THE_GROUP = (
    "one row like the column's extremes, which the sample could miss, would change it much"
)
_TOO_ALIKE = "the two sums keep so close a ratio that one unseen row could upset it"
_JOINED_UNKNOWN = "the extremes of a joined value are unknown"
_COMPUTED_UNKNOWN = "the extremes of a computed value are unknown"

#: Nothing shows whether a group has a few values like those of other groups. It is flagged if one
#: would move its estimate by so many standard errors, and by such a share.
_FAR, _MUCH = 8, 0.1


def is_too_skewed(skewness: float, rows: int) -> bool:
    """Cochran's rule: a normal interval needs 25 rows for each squared unit of skewness."""
    return not 25 * skewness * skewness <= rows


class _Profile(NamedTuple):
    """A column in the whole sample, which shows a tail that the rows of one group may lack."""

    #: About the mean, which matters to a mean, and about zero, which matters to a sum.
    skewness: float = 0
    raw_skewness: float = 0
    hides_outliers: bool = False


class Columns:
    """What is known of the numbers in a statement's columns."""

    def __init__(self, sampled: SampleQuery) -> None:
        self._sampled, query = sampled, sampled.query
        self._limits: dict[Field, list[Interval]] = {}
        if where := query.select.node.args.get("where"):
            for field, limit in limits(where.this, query.join_graph.scope, query.statement.values):
                self._limits.setdefault(field, []).append(limit)
        self._extremes: dict[Field, Interval] = {}

    def extremes(self, field: Field) -> Interval:
        """In the rows that the WHERE leaves."""
        if field not in self._extremes:
            known = [self._in_its_table(field), *self._limits.get(field, ())]
            low, high = max(each.low for each in known), min(each.high for each in known)
            self._extremes[field] = Interval(low, max(low, high))
        return self._extremes[field]

    def _in_its_table(self, field: Field) -> Interval:
        sampled, (table, name) = self._sampled, field
        if self.is_boolean(field):
            return Interval(0, 1)
        if not isinstance(sampled, StoredSample):
            return EVERYTHING
        if table is not sampled.table:
            return Interval(*(sampled.joins.extremes(table, name) or EVERYTHING))
        ends = sampled.range_of(name)
        return Interval(ends["min"], ends["max"]) if ends else EVERYTHING

    def is_boolean(self, field: Field) -> bool:
        """On SQLite a column of any type can hold anything."""
        db, (table, name) = self._sampled.query.db, field
        columns = db.columns(table.name) if table.name and db.engine != "sqlite" else []
        return any(fold(each.name) == name and each.type == "BOOLEAN" for each in columns)

    @cached_property
    def profiles(self) -> dict[Field, _Profile]:
        """Of the sampled table's columns whose extremes have been asked for, in one statement."""
        sampled, db = self._sampled, self._sampled.query.db
        ranges = {
            field: ends
            for field, ends in self._extremes.items()
            if field[0] is sampled.table and ends.is_finite and ends.low < ends.high
        }
        if not (ranges and isinstance(sampled, StoredSample)):
            return {}
        # Each value is scaled to lie between 0 and 1, so that its powers keep their digits.
        values = [
            f"(CAST({quote(name)} AS DOUBLE) - {as_double(low)}) / {as_double(high - low)} AS v{i}"
            for i, ((_, name), (low, high)) in enumerate(ranges.items())
        ]
        aggregates = [
            f"{each.replace('#', f'v{i}')}{f' FILTER (WHERE v{i} BETWEEN 0 AND 1)' * is_limited}"
            for i, is_limited in enumerate(field in self._limits for field in ranges)
            for each in ("count(#)", "avg(#)", "avg(# * #)", "avg(# * # * #)", "min(#)", "max(#)")
        ]
        rows = f"SELECT {', '.join(values)} FROM {db.sql(sampled.record.sample)}"
        rows += " LIMIT -1 OFFSET 0" if db.engine == "sqlite" else ""  # to work each out once
        [found] = db.run(f"SELECT {', '.join(aggregates)} FROM ({rows})")
        return {
            field: _profile(ends, *found[6 * i : 6 * i + 6])
            for i, (field, ends) in enumerate(ranges.items())
        }


def _profile(ends: Interval, rows: int, *moments: float) -> _Profile:
    if not rows:
        return _Profile()
    first, second, third, least, greatest = moments
    variance = second - first * first
    cubes = third - 3 * first * second + 2 * first * first * first
    mean = first + ends.low / (ends.high - ends.low)
    squares = variance + mean * mean
    return _Profile(
        cubes / variance**1.5 if variance > 1e-10 * second else 0,
        (cubes + 3 * mean * variance + mean * mean * mean) / squares**1.5
        if squares > 1e-200
        else 0,
        could_hide(max(1 - greatest, least), rows * variance),
    )


class Outliers:
    """Watches what one sum adds up."""

    def __init__(
        self, sampled: SampleQuery, sums: AggregateQuery, columns: Columns, total: Aggregate
    ) -> None:
        assert total.argument
        self._sampled, self._columns, self._node = sampled, columns, total.argument.node
        self._fields: set[Field] = set()
        #: Those of the value, in any group.
        self.extremes = self._extremes({})
        self.is_constant = not self._fields and self.extremes.low == self.extremes.high
        self._is_joined = any(table is not sampled.table for table, _ in self._fields)
        scope = sampled.query.join_graph.scope
        self._is_computed = self._is_joined or not scope.reads(self._node).is_plain
        keys = (scope.reads(key.node) for key in sampled.query.keys)
        self._keys = {
            field: at for at, key in enumerate(keys) if key.is_plain for field in key.fields
        }
        ends = ("min", "max") if self._is_computed and self.extremes.is_finite else ()
        self._seen = [sums.in_sample(end, sums.of(total, end)) for end in ends]

    def _extremes(self, fixed: dict[Field, Any]) -> Interval:
        def of_field(field: Field) -> Interval:
            self._fields.add(field)
            if isinstance(value := fixed.get(field), int | float):
                return Interval(value, value)
            return self._columns.extremes(field)

        query = self._sampled.query
        return Extremes(of_field, query.join_graph.scope, query.statement.values).of(self._node)

    def caveat(
        self, row: Sequence[Any], rows: int, total: float, spread: float, *, is_sum: bool
    ) -> str | None:
        """For a group of so many `rows`, whose values add up to `total`, and whose errors have
        that `spread` in units of the value."""
        if not isinstance(self._sampled, StoredSample):
            is_a_condition = all(map(self._columns.is_boolean, self._fields))
            if not (is_a_condition and self.extremes.is_finite):
                return LIVE
        if not self.extremes.is_finite:
            if self._is_joined:
                return _JOINED_UNKNOWN
            return _COMPUTED_UNKNOWN if self._is_computed else _IN_THE_TABLE
        if not rows:
            return None
        profiles = [p for field, p in self._columns.profiles.items() if field in self._fields]
        if any(profile.hides_outliers for profile in profiles):
            return _IN_THE_TABLE
        extremes = self.extremes
        if not self._fields.isdisjoint(self._keys):
            extremes = self._extremes({field: row[at] for field, at in self._keys.items()})
        if self._seen and self._may_hide_outliers(row, extremes, rows, spread):
            return _IN_A_JOINED_TABLE if self._is_joined else _IN_A_COMPUTED_VALUE
        reach = (
            max(abs(end - total / rows) for end in extremes)
            if not self._sampled.is_clustered
            else 0
        )
        if reach > _FAR * math.sqrt(max(spread, 0)) and reach > _MUCH * abs(total):
            return _FAR_FROM_THE_GROUP
        # A sum over most of the sample varies about its mean too.
        is_about_zero = is_sum and 2 * rows < self._sampled.design.n
        tails = (p.raw_skewness if is_about_zero else p.skewness for p in profiles)
        return LONG_TAIL if any(is_too_skewed(tail, rows) for tail in tails) else None

    def caveat_of_ratio(
        self, divisor: "Outliers", ratio: float, rows: int, spread: float
    ) -> str | None:
        """Two ordinary values can make an outlier together, as an invoice with nothing paid does.
        `spread` is that of the errors x - ratio * y."""
        if not (rows and isinstance(self._sampled, StoredSample)):
            return None
        reach = max(abs(x - ratio * y) for x in self.extremes for y in divisor.extremes)
        return _TOO_ALIKE if could_hide(reach, spread * self._sampled.design.n / rows) else None

    def _may_hide_outliers(
        self, row: Sequence[Any], extremes: Interval, rows: int, spread: float
    ) -> bool:
        least, greatest = (row[at] for at in self._seen)
        if least is None:
            return False
        beyond = max(extremes.high - greatest, least - extremes.low)
        # Many rows may join one extreme row, while the sampled table's own is just one of all.
        if self._fields and not self._is_joined:
            spread *= self._sampled.design.n / rows
        return beyond > 0 and could_hide(beyond, spread)
