"""Chooses the table to sample, and puts its sample in its place."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

from sqlglot import exp

from sqlsample.core.messages import pluralize
from sqlsample.db import fold
from sqlsample.engines.quoting import quote
from sqlsample.planner import _catalog
from sqlsample.planner._catalog import CatalogEntry
from sqlsample.planner._change_detection import Change
from sqlsample.planner._estimate import Estimate
from sqlsample.planner._intervals import Bounds, Design
from sqlsample.planner._join_stats import JoinStatistics
from sqlsample.planner._parser.compat import FROM
from sqlsample.planner._parser.errors import Unsupported
from sqlsample.planner._parser.query import Query
from sqlsample.planner._parser.scopes import Table
from sqlsample.planner._parser.tokens import Edit, TokenSpan
from sqlsample.planner._tables import ROW

#: With fewer matching rows than this, a join is tried on another table's sample too.
FEW_MATCHES = 30

_ALTERED = "the table has changed since it was sampled; analyze it again"
_UNWATCHED = "changes since it was sampled cannot be seen"
_FANS_OUT = "a row may join far more rows than any sampled one"


def is_small(sampled: "SampleQuery") -> bool:
    """Whether the table is no larger than its sample, so that it may as well be queried."""
    record = sampled.record
    if record.sample_rows == record.table_rows:
        return True
    db = sampled.query.db
    return (
        sampled.change.is_altered and db.count_up_to(record.table, record.sample_rows) is not None
    )


class SampleChoice:
    """The analyzed tables of a statement in whose place a sample can stand."""

    def __init__(self, query: Query, confidence: float) -> None:
        db, tables = query.db, query.join_graph.tables
        joins = JoinStatistics(db, query.join_graph, query.select.names_that_matter)
        analyzed = [(table, record) for table in tables if (record := joins.record(table))]
        self._all = [
            SampleQuery(query, joins, table, record, confidence)
            for table, record in sorted(analyzed, key=lambda pair: -pair[1].table_rows)
            if not table.obstacle
        ]
        if self._all:
            return
        for table in [*(table for table, _ in analyzed), *(t for t in tables if not t.name)]:
            raise table.obstacle or Unsupported("this select")
        if not tables:
            raise Unsupported("a select with no table", "select from an analyzed table")
        raise _catalog.missing(db, [table.name for table in tables if table.name])

    @cached_property
    def best(self) -> "SampleQuery":
        """The table that refers to the others, so that each of its rows joins at most once.

        Failing that, the one whose sample could miss the least.
        """
        for each in self._all:
            if each.fan_out == 1:
                return each
        large = [each for each in self._all if not each.design.is_census] or self._all
        bounded = [each for each in large if each.fan_out]
        return min(bounded, key=lambda s: (s.fan_out or 1) * s.design.scale, default=large[0])

    @property
    def second(self) -> "SampleQuery | None":
        """For when few rows match: the table of which the greatest share was sampled."""
        others = [each for each in self._all if each.design.scale < self.best.design.scale]
        intact = (each for each in others if each.joins.change(each.record.table))
        return min(intact, key=lambda each: each.design.scale, default=None)


class SampleQuery:
    """A statement with a sample in the place of one of its tables.

    Rows that were appended since stand beside the sample, all with the number 0. They are read
    whole, and so add to a total without adding to its error.
    """

    def __init__(
        self,
        query: Query,
        joins: JoinStatistics,
        table: Table,
        record: CatalogEntry,
        confidence: float,
    ) -> None:
        self.query, self.joins, self.table, self.record = query, joins, table, record
        self.design = Design(record.sample_rows, record.table_rows, confidence)
        self.is_joined = len(query.join_graph.tables) > 1

    @cached_property
    def fan_out(self) -> int | None:
        return self.joins.fan_out(self.table)

    @cached_property
    def change(self) -> Change:
        if change := self.joins.change(self.record.table):
            return change
        raise self.query.db.error(
            f"the schema of {str(self.record.table)!r} has changed since it was sampled; "
            "analyze it again"
        )

    @cached_property
    def _edits(self) -> list[Edit]:
        node: Any = self.table.node
        source = self.query.db.sql(self.record.sample)
        if self.change.appended and (sentinels := self.record.sentinels):
            columns = ", ".join(quote(column.name) for column in self.record.columns)
            last = f"{':' if self.query.db.engine == 'sqlite' else '$'}sqlsample_last"
            source = (
                f"(SELECT {columns}, {ROW} FROM {source} UNION ALL SELECT {columns}, 0 "
                f"FROM {self.query.db.sql(self.record.table)} "
                f"WHERE {quote(sentinels.position)} > {last})"
            )
        name = node.parts[0].meta["start"], node.this.meta["end"] + 1
        edit = Edit(*name, source if node.alias else f"{source} AS {quote(node.name)}")
        return sorted([edit, *self.table.passing, *self._schemas_of_columns()])

    def _schemas_of_columns(self) -> Iterator[Edit]:
        """The sample goes by the table's name, but is not in its schema."""
        node: Any = self.table.node
        tree = self.query.select.node
        for column in () if node.alias else self.query.select.columns:
            if column.db and fold(column.table) == fold(node.name):
                namesakes = [t for t in tree.find_all(exp.Table) if fold(t.name) == fold(node.name)]
                if len({fold(t.db or column.db) for t in namesakes if not t.alias}) > 1:
                    raise Unsupported(f"two tables named {node.name!r}", "give one an alias")
                yield Edit(column.parts[0].meta["start"], column.args["table"].meta["start"], "")

    def sql(self, text: TokenSpan) -> str:
        """A piece of the statement, or some text of ours, as it has to be on the sample."""
        is_piece = text.sql is self.query.select.text.sql
        return text.edited(self._edits) if is_piece else str(text)

    def rows(self, columns: Sequence[str], *, where: str | None = None) -> str:
        """A select of some columns for each row that the statement's FROM and WHERE give."""
        select = self.query.select
        kept = [self.sql(item.written) for item in self.query.plain_items if not item.is_star]
        condition = self.sql(select.clause("where")) if where is None else where
        sql = f"SELECT {', '.join([*kept, *columns])} FROM {self.sql(select.clause(FROM))}"
        return f"{sql} WHERE {condition}" if condition else sql

    def run(self, sql: str) -> Sequence[Any]:
        sql = f"{self.sql(self.query.select.prefix)} {sql}"
        values = self.query.statement.used_in(sql)
        if self.change.appended and self.record.sentinels:
            values["sqlsample_last"] = self.record.sentinels.last
        return self.query.db.execute(sql, values)

    def range_of(self, name: str) -> dict[str, Any]:
        """What `analyze` saw of a column's numbers, by its folded name."""
        ranges = self.record.ranges
        return next((ranges[each] for each in ranges if fold(each) == name), {})

    def most_for_a_row(self, seen: int) -> int | None:
        """The fan-out, unless the sample shows that it was misjudged."""
        return self.fan_out if self.fan_out and seen <= self.fan_out else None

    def answer(
        self,
        bounds: Bounds | None,
        rows: int,
        *,
        fans_out: bool = False,
        caveats: Sequence[str] = (),
        notes: Sequence[str] = (),
    ) -> Estimate:
        """`bounds` is None for a sum or mean of no rows. Any doubt makes it unreliable."""
        value, low, high, reliable = bounds or (None, None, None, False)
        reasons = [] if reliable else ["rests on too few rows to trust the interval"]
        reasons += [_ALTERED] if self.change.is_altered else []
        reasons += [_FANS_OUT] if fans_out else []
        reasons += caveats
        remarks = [] if self.change.is_watched else [_UNWATCHED]
        if self.change.appended and not self.change.is_altered:
            remarks.append(f"{pluralize(self.change.appended, 'newer row')} counted in")
        return Estimate(
            value,
            low,
            high,
            self.design.confidence,
            exact=False,
            reliable=not reasons,
            sample_rows=rows,
            age=datetime.now(UTC) - self.record.analyzed_at,
            notes=(*reasons, *notes, *remarks),
        )
