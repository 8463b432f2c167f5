"""Chooses among the stored samples of a statement's tables."""

from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any

from sqlsample.core.messages import pluralize
from sqlsample.db import fold
from sqlsample.db.sqlite import SQLite
from sqlsample.engines.quoting import quote
from sqlsample.planner._catalog import CatalogEntry
from sqlsample.planner._change_detection import Change
from sqlsample.planner._intervals import Design
from sqlsample.planner._join_stats import JoinStatistics
from sqlsample.planner._parser.errors import Unsupported
from sqlsample.planner._parser.parameters import placeholder
from sqlsample.planner._parser.query import Query
from sqlsample.planner._parser.scopes import Table
from sqlsample.planner._rewrite import SampleQuery, rowid_is_not_kept
from sqlsample.planner._tables import ROW

_ALTERED = "the table has changed since it was sampled; analyze it again"
_UNWATCHED = "changes since it was sampled cannot be seen"


class StoredSample(SampleQuery):
    """Rows that were appended since `analyze` stand beside it."""

    def __init__(
        self,
        query: Query,
        joins: JoinStatistics,
        table: Table,
        record: CatalogEntry,
        confidence: float,
    ) -> None:
        design = Design(record.sample_rows, record.table_rows, confidence)
        super().__init__(query, joins, table, design)
        self.record = record

    @property
    def change(self) -> Change:
        return self.joins.change(self.record.table)

    @property
    def appended(self) -> int:
        return self.change.appended

    def source(self) -> str:
        db, sentinels = self.query.db, self.record.sentinels
        if not (self.appended and sentinels):
            return db.sql(self.record.sample)
        columns = ", ".join(quote(column.name) for column in self.record.columns)
        return (
            f"(SELECT {columns}, {ROW} FROM {db.sql(self.record.sample)} "
            f"UNION ALL SELECT {columns}, 0 FROM {db.sql(self.record.table)} "
            f"WHERE {quote(sentinels.position)} > {placeholder(db.engine, 'sqlsample_last')})"
        )

    def values(self) -> dict[str, Any]:
        sentinels = self.record.sentinels
        return {"sqlsample_last": sentinels.last} if self.appended and sentinels else {}

    def range_of(self, name: str) -> dict[str, Any]:
        """What `analyze` saw of a column's numbers, by its folded name."""
        ranges = self.record.ranges
        return next((ranges[each] for each in ranges if fold(each) == name), {})

    def caveats(self) -> list[str]:
        return [_ALTERED] if self.change.is_altered else []

    def remarks(self) -> list[str]:
        remarks = [] if self.change.is_watched else [_UNWATCHED]
        if self.appended and not self.change.is_altered:
            remarks.append(f"{pluralize(self.appended, 'newer row')} counted in")
        return remarks

    def age(self) -> timedelta:
        """Never zero, which is a live sample's."""
        return max(datetime.now(UTC) - self.record.analyzed_at, timedelta.resolution)


def is_small(sampled: StoredSample) -> bool:
    """Whether the table is no larger than its sample, so that it may as well be queried."""
    record = sampled.record
    if record.sample_rows == record.table_rows:
        return True
    db = sampled.query.db
    return (
        sampled.change.is_altered and db.count_up_to(record.table, record.sample_rows) is not None
    )


class SampleChoice:
    """The analyzed tables of a statement in whose place a sample can stand. There may be none."""

    def __init__(self, query: Query, confidence: float) -> None:
        tables = query.join_graph.tables
        joins = JoinStatistics(query.db, query.join_graph, query.select.names_that_matter)
        analyzed = [(table, record) for table in tables if (record := joins.record(table))]
        analyzed.sort(key=lambda pair: -pair[1].table_rows)
        obstacles = [_obstacle(query, table, record) for table, record in analyzed]
        self.samples = [
            StoredSample(query, joins, table, record, confidence)
            for (table, record), obstacle in zip(analyzed, obstacles, strict=True)
            if not obstacle
        ]
        self.has_outdated = joins.has_outdated
        #: Why an analyzed table cannot be sampled.
        self.obstacle = next(filter(None, obstacles), None)

    @cached_property
    def best(self) -> StoredSample:
        """The table that refers to the others, so that each of its rows joins at most once.

        Failing that, the one whose sample could miss the least.
        """
        for each in self.samples:
            if each.query.counts_rows_of(each.table):
                return each
        for each in self.samples:
            if each.fan_out == 1:
                return each
        large = [each for each in self.samples if not each.design.is_census] or self.samples
        bounded = [each for each in large if each.fan_out]
        return min(bounded, key=lambda s: (s.fan_out or 1) * s.design.scale, default=large[0])

    @property
    def second(self) -> StoredSample | None:
        """For when few rows match: the table of which the greatest share was sampled."""
        others = [each for each in self.samples if each.design.scale < self.best.design.scale]
        return min(others, key=lambda each: each.design.scale, default=None)


def _obstacle(query: Query, table: Table, record: CatalogEntry) -> Unsupported | None:
    if table.rowid_names:
        return rowid_is_not_kept()
    db, searches = query.db, any(node.key == "match" for node in query.select.node.walk())
    if searches and isinstance(db, SQLite) and db.is_virtual(record.table):
        return Unsupported("MATCH, for which a sample has no index,")
    return table.obstacle
