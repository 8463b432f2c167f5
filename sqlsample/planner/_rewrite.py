"""Puts a sample, stored or live, in the place of one of a statement's tables."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from datetime import timedelta
from functools import cached_property
from typing import Any

from sqlglot import exp

from sqlsample.db import fold
from sqlsample.engines.quoting import quote
from sqlsample.planner._estimate import Estimate
from sqlsample.planner._intervals import Bounds, Design, FanOuts
from sqlsample.planner._join_stats import JoinStatistics
from sqlsample.planner._parser.compat import FROM
from sqlsample.planner._parser.errors import Unsupported
from sqlsample.planner._parser.query import Query
from sqlsample.planner._parser.scopes import Table
from sqlsample.planner._parser.select import spelled
from sqlsample.planner._parser.tokens import Edit, TokenSpan

_FANS_OUT = "a row may join far more rows than any sampled one"


def rowid_is_not_kept() -> Unsupported:
    return Unsupported("the rowid, which a sample does not keep,")


class SampleQuery(ABC):
    """A statement with a sample in the place of one of its tables.

    The sample has one more column, ROW, which names the sampling unit: a row, or its page.
    """

    #: The most rows of the table that one sampling unit can have.
    rows_in_a_unit = 1
    #: Whether ROW numbers the units from 1 as they lie in the table, and neighbours are compared.
    has_ordered_units = False

    def __init__(self, query: Query, joins: JoinStatistics, table: Table, design: Design) -> None:
        self.query, self.joins, self.table, self.design = query, joins, table, design
        self.is_joined = len(query.join_graph.tables) > 1

    @abstractmethod
    def source(self) -> str:
        """The sample, as SQL for a FROM clause."""

    def values(self) -> dict[str, Any]:
        """Those of the placeholders in `source`."""
        return {}

    @property
    def appended(self) -> int:
        """How many rows stand beside the sample, all with a ROW of 0. They are read whole, and so
        add to a total without adding to its error."""
        return 0

    @property
    def is_clustered(self) -> bool:
        """Whether a sampling unit may give several result rows."""
        return self.is_joined or self.rows_in_a_unit > 1

    @property
    def fan_out(self) -> int | None:
        return self.joins.fan_out(self.table)

    @cached_property
    def _edits(self) -> list[Edit]:
        node: Any = self.table.node
        alias = "" if node.alias else f" AS {quote(spelled(node.this, self.query.db.engine))}"
        edit = Edit(node.parts[0].meta["start"], node.this.meta["end"] + 1, self.source() + alias)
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
        kept = [self.sql(item.written) for item in self.query.aliased_items]
        condition = self.sql(select.clause("where")) if where is None else where
        sql = f"SELECT {', '.join([*kept, *columns])} FROM {self.sql(select.clause(FROM))}"
        return f"{sql} WHERE {condition}" if condition else sql

    def bound(self, sql: str) -> tuple[str, dict[str, Any]]:
        """A select of ours, with the statement's CTEs and the values that it needs."""
        sql = f"{self.sql(self.query.select.prefix)} {sql}"
        return sql, self.query.statement.used_in(sql) | self.values()

    def run(self, sql: str) -> Sequence[Any]:
        return self.query.db.execute(*self.bound(sql))

    def most_for_a_unit(self, seen: int) -> int | None:
        """Result rows. None if that is unknown, or the sample shows that it was misjudged."""
        most = (self.fan_out or 0) * self.rows_in_a_unit
        return most if most and seen <= most else None

    def rows_behind(self, fan_outs: FanOuts) -> int:
        """How many sampled rows are behind a count."""
        return fan_outs.powers.rows if self.rows_in_a_unit == 1 else round(fan_outs.powers.first)

    def caveats(self) -> list[str]:
        """Why no answer from this sample can be trusted."""
        return []

    def remarks(self) -> list[str]:
        return []

    def age(self) -> timedelta:
        return timedelta(0)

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
        reasons += [*self.caveats(), *([_FANS_OUT] if fans_out else []), *caveats]
        return Estimate(
            value,
            low,
            high,
            self.design.confidence,
            exact=False,
            reliable=not reasons,
            sample_rows=rows,
            age=self.age(),
            notes=(*reasons, *notes, *self.remarks()),
        )
