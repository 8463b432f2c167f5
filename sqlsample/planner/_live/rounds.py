"""Decides how large a live sample should be, or that the statement had better be run.

A pilot sample shows what size is needed, and is then thrown away. The answer comes from a fresh
one, since intervals hold less often if sampling stops when they happen to look narrow.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sqlsample.db.postgresql import PostgreSQL
from sqlsample.db.sqlite import SQLite
from sqlsample.planner._estimate import Estimate
from sqlsample.planner._estimators.outliers import LIVE
from sqlsample.planner._join_stats import JoinStatistics
from sqlsample.planner._live.base import FEW_ROWS, CannotProbe, LiveSample, LiveTable
from sqlsample.planner._live.pages import Pages
from sqlsample.planner._live.rowids import Rowids
from sqlsample.planner._parser.errors import Unsupported
from sqlsample.planner._parser.query import Query
from sqlsample.planner._parser.scopes import Table
from sqlsample.planner._rewrite import SampleQuery

Rows = Sequence[Sequence[Any]]

#: The relative error that is aimed at, and the most that is better than waiting for the scan.
_AIM, _TOLERABLE = 0.1, 0.15
#: An upper bound that lies so far out, as that of a distinct count does, is of no use either.
_USELESS = 1
#: A pilot with a larger relative error says too little, and one so many times as large follows.
_VAGUE, _GROWTH = 0.45, 8
#: Of `within`, the share that is aimed at, since the pilot may have been lucky.
_MARGIN = 0.85


class Width(NamedTuple):
    """An interval's relative width: a part on both sides that falls with the root of the sample's
    size, and a part on the far side that falls with the size."""

    both: float
    far: float = 0

    @classmethod
    def of(cls, answer: Estimate) -> "Width":
        if answer.value is None or answer.low is None or answer.high is None:
            return cls(math.inf)
        if answer.low == answer.high:
            return cls(0)
        near, value, far = sorted(map(abs, (answer.low, answer.value, answer.high)))
        if answer.low <= 0 <= answer.high or not math.isfinite(far):
            return cls(math.inf)
        both = 2 * (1 - math.sqrt(near / value))  # a count's root has a steady error
        return cls(both, max(far / value - 1 - both, 0))

    def growth_for(self, aim: float, share_of_far: float) -> float:
        """How many times as large a sample has to be."""
        far = self.far * share_of_far
        return ((self.both + math.sqrt(self.both**2 + 4 * aim * far)) / (2 * aim)) ** 2


def estimates_in(rows: Rows) -> list[Estimate]:
    return [cell for row in rows for cell in row if isinstance(cell, Estimate)]


def answer(
    query: Query,
    ask: Callable[[SampleQuery], Rows],
    exact_sql: str,
    confidence: float,
    within: float | None,
    few: int = FEW_ROWS,
) -> Rows | None:
    """What `ask` gives on a live sample, or None if `exact_sql` should be run.

    Raises:
        CannotProbe: None of the statement's tables can be sampled.
    """
    joins = JoinStatistics(query.db, query.join_graph, None, is_live=True)
    table = _choose_table(query, joins, few)
    if within == 0 or (scan_cost := table.scan_cost(exact_sql)) is None:
        return None

    def draw(size: float) -> SampleQuery:
        return LiveSample(query, joins, table.table, table.draw(math.ceil(size), confidence))

    most = table.MOST if within is None else 10 * table.MOST
    size, pilot = table.PILOT, draw(table.PILOT)
    if table.reads_too_much_else(pilot, scan_cost):
        return None
    while True:
        rows = ask(pilot)
        matches = pilot.design.scale * sum(
            max((e.sample_rows for e in estimates_in([r])), default=0) for r in rows
        )
        if not scan_cost and matches <= few:  # an index finds them at once
            return None
        exact_cost = scan_cost or matches / table.INDEXED_ROWS
        budget = min(most, table.CHEAP + exact_cost / 2, table.size / 2)
        errors = list(map(Width.of, estimates_in(rows))) or [Width(math.inf)]
        worst = max(error.both for error in errors)
        if worst <= _VAGUE or size * _GROWTH > budget / 4:
            break
        size *= _GROWTH
        pilot = draw(size)

    def needed(aim: float, share_of_far: float) -> float:
        return size * max(error.growth_for(aim, share_of_far) for error in errors)

    is_bounded = pilot.fan_out is not None or query.counts_rows_of(table.table)
    if within is None:
        wanted = needed(_AIM, 0.5)
        is_hopeless = not is_bounded or max(needed(_TOLERABLE, 0), needed(_USELESS, 1)) > budget
        if is_hopeless and exact_cost <= 4 * most:
            return None
    else:
        aim = within / (1 + within)  # it is measured from the lower bound
        wanted = needed(_MARGIN * aim, 1)
        is_flagged = not is_bounded or any(LIVE in each.notes for each in estimates_in(rows))
        if is_flagged or needed(aim, 1) > budget:
            return None
    return ask(draw(max(min(wanted, budget), table.FEWEST)))


def _choose_table(query: Query, joins: JoinStatistics, few: int) -> LiveTable:
    """The one whose rows are counted, or else the largest whose rows join at most once each."""
    tables: list[LiveTable] = []
    failure: Exception | None = None
    for table in query.join_graph.tables:
        try:
            tables.append(_open(query, table, few))
        except (CannotProbe, Unsupported) as error:
            failure = failure or error
    if not tables:
        raise failure or Unsupported("a select with no table", "select from a table")
    tables.sort(key=lambda each: -each.size)
    counted = (each for each in tables if query.counts_rows_of(each.table))
    referring = (each for each in tables if joins.fan_out(each.table) == 1)
    return next(counted, None) or next(referring, tables[0])


def _open(query: Query, table: Table, few: int) -> LiveTable:
    db = query.db
    if table.obstacle or table.name is None:
        raise table.obstacle or CannotProbe
    if isinstance(db, SQLite):
        return Rowids(db, query, table, table.name, few)
    if isinstance(db, PostgreSQL):
        return Pages(db, query, table, table.name)
    raise CannotProbe
