"""What `rounds` needs of a table that can be sampled without a scan."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

from sqlglot import exp

from sqlsample.core.randomness import shared
from sqlsample.planner._intervals import Design
from sqlsample.planner._join_stats import JoinStatistics
from sqlsample.planner._parser.query import Query
from sqlsample.planner._parser.scopes import Table
from sqlsample.planner._rewrite import SampleQuery

#: So many rows are counted about as quickly as they would be sampled.
FEW_ROWS = 50_000


class Strata(NamedTuple):
    """A stratified sample of a range: one position from each run of `width`, independently.

    The last run may reach beyond the range, so that every position has the same chance.
    """

    positions: list[int]
    width: int

    @classmethod
    def draw(cls, possible: range, size: int) -> "Strata":
        width = max((possible.stop - possible.start) // size, 1)
        starts = range(possible.start, possible.stop, width)
        offsets = shared.choices(range(width), k=len(starts))
        return cls([start + offset for start, offset in zip(starts, offsets, strict=True)], width)


class Source(NamedTuple):
    """A sample, as SQL for a FROM clause."""

    sql: str
    values: dict[str, Any]
    design: Design
    rows_in_a_unit: int = 1
    has_ordered_units: bool = False


class LiveSample(SampleQuery):
    def __init__(self, query: Query, joins: JoinStatistics, table: Table, source: Source) -> None:
        super().__init__(query, joins, table, source.design)
        self._source = source
        self.rows_in_a_unit = source.rows_in_a_unit
        self.has_ordered_units = source.has_ordered_units

    def source(self) -> str:
        return self._source.sql

    def values(self) -> dict[str, Any]:
        return self._source.values


class LiveTable(ABC):
    """Sizes and costs are in sampling units: rowids, or pages."""

    #: The size of a pilot, and the least of a final sample.
    PILOT: ClassVar[int]
    FEWEST: ClassVar[int]
    #: A size that takes a few milliseconds, and one that takes a tenth of a second.
    CHEAP: ClassVar[int]
    MOST: ClassVar[int]
    #: How many rows an index counts in the time of one unit.
    INDEXED_ROWS: ClassVar[int]

    #: How many units it has.
    size: int

    def __init__(self, query: Query, table: Table) -> None:
        self.query, self.table = query, table

    @abstractmethod
    def scan_cost(self, exact_sql: str) -> float | None:
        """What the exact statement spends on scanning the table: 0 if it uses an index.

        None if it is so cheap that it should simply be run.
        """

    @abstractmethod
    def draw(self, size: int, confidence: float) -> Source: ...

    @abstractmethod
    def _other_scans_cost(self, sql: str, values: dict[str, Any]) -> float:
        """What a select of the sample spends on tables that it reads whole."""

    def reads_too_much_else(self, sampled: SampleQuery, scan_cost: float) -> bool:
        """Each round would read that again, and so could cost more than the exact statement."""
        if len(list(self.query.select.node.find_all(exp.Table))) == 1:
            return False
        values = [sampled.sql(item.text) for item in self.query.plain_items if not item.is_star]
        cost = self._other_scans_cost(*sampled.bound(sampled.rows([*values, "1"])))
        return cost > self.CHEAP / 10 + scan_cost / 8


class CannotProbe(Exception):
    """The table has no positions that can be drawn, or too few of them hold a row."""
