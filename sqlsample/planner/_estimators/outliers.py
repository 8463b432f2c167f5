"""Whether values far beyond the sampled ones could be among those that a sum adds up."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlglot import exp

from sqlsample.engines.quoting import quote
from sqlsample.planner._estimators.aggregate_sql import AggregateQuery
from sqlsample.planner._intervals import could_hide
from sqlsample.planner._parser.compat import Expr
from sqlsample.planner._rewrite import SampleQuery

_IN_THE_TABLE = "the table has outliers that the sample missed"
_IN_A_JOINED_TABLE = "a joined table has outliers that the sample missed"
_UNKNOWN = "the extremes of a joined value are unknown"


class _JoinedColumn(NamedTuple):
    """A joined table's column: its extremes, and where a result row has what was seen of it."""

    least: float
    greatest: float
    places: list[int]

    def may_hide_outliers(self, row: Sequence[Any]) -> bool:
        rows, first, second, least, greatest = (row[at] for at in self.places)
        if not rows:
            return False
        beyond = max(self.greatest - greatest, least - self.least)
        return beyond > 0 and could_hide(beyond, second - first * first / rows)


class Outliers:
    def __init__(self, sampled: SampleQuery, sums: AggregateQuery) -> None:
        self._sampled, self._sums = sampled, sums
        self._caveats: set[str] = set()
        self._watched: list[_JoinedColumn] = []

    def watch(self, node: Expr) -> None:
        """Looks at each column that gives an expression its size, and is not only tested."""
        if isinstance(node, exp.Query):
            self._caveats.add(_UNKNOWN)
        elif isinstance(node, exp.Column):
            self._watch_column(node)
        elif not isinstance(node, exp.Predicate):
            for part in node.iter_expressions():
                self.watch(part)

    def _watch_column(self, column: exp.Column) -> None:
        sampled, sums = self._sampled, self._sums
        reads = sampled.query.join_graph.scope.reads(column)
        if not reads.is_known and (sampled.is_joined or sampled.table.passing):
            self._caveats.add(_UNKNOWN)
        for table, name in reads.amounts:
            if table is sampled.table:
                if sampled.range_of(name).get("outliers"):
                    self._caveats.add(_IN_THE_TABLE)
                continue
            ends = sampled.joins.extremes(table, name)
            if ends and reads.is_plain:
                sql = ".".join(quote(part.name) for part in column.parts[-2:])
                v = sums.value(sums.number(sql), "avg")
                seen = [("count", v), ("sum", v), ("sum", f"{v} * {v}"), ("min", v), ("max", v)]
                places = [sums.in_sample(*each) for each in seen]
                self._watched.append(_JoinedColumn(ends[0], ends[1], places))
            elif ends != []:
                self._caveats.add(_UNKNOWN)

    def caveats(self, row: Sequence[Any]) -> list[str]:
        caveats = sorted(self._caveats)
        if any(watched.may_hide_outliers(row) for watched in self._watched):
            caveats.append(_IN_A_JOINED_TABLE)
        return caveats
