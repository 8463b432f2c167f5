"""Random rowids of a SQLite table."""

import json
import math
from typing import Any

from sqlglot import exp

from sqlsample.db import TableName, fold
from sqlsample.db.sqlite import SQLite
from sqlsample.engines.quoting import quote
from sqlsample.planner._intervals import Design
from sqlsample.planner._live.base import CannotProbe, LiveTable, Source, Strata
from sqlsample.planner._parser.query import Query
from sqlsample.planner._parser.scopes import Table
from sqlsample.planner._tables import ROW

#: How many rows a scan reads in the time of one probe.
_SCANNED_ROWS = 60
#: With fewer of a pilot's probes finding a row, the rowids are too sparse.
_FEWEST_FOUND = 4


class Rowids(LiveTable):
    """A rowid that no row has is a unit with no match, so gaps only widen the interval."""

    PILOT, FEWEST, CHEAP, MOST, INDEXED_ROWS = 400, 800, 2500, 40_000, _SCANNED_ROWS

    def __init__(self, db: SQLite, query: Query, table: Table, name: TableName, few: int) -> None:
        """A table of no more than `few` rows is not worth sampling."""
        super().__init__(query, table)
        self._db, self._name, self._few = db, name, few
        locator = None if db.is_virtual(name) else db.row_locator(name)
        if locator is None and (db.is_virtual(name) or db.position(name) is None or self._is_large):
            raise CannotProbe
        self._key, self._possible = locator[:2] if locator else ("", range(0))
        self.size = self._possible.stop - self._possible.start
        self._pilot = Strata.draw(self._possible, self.PILOT)

    @property
    def _is_large(self) -> bool:
        return self._db.count_up_to(self._name, self._few) is None

    def scan_cost(self, exact_sql: str) -> float | None:
        if self.size <= max(self._few, 2 * self.FEWEST):
            return None
        counting = f"SELECT count(*) FROM {self._probes()}"
        [(found,)] = self._db.execute(counting, _as_values(self._pilot))
        if found < _FEWEST_FOUND and self._is_large:
            raise CannotProbe
        if found < _FEWEST_FOUND or (rows := found * self._pilot.width) <= self._few:
            return None
        if self._has_fractions():
            raise CannotProbe
        scanned = self._db.scanned_tables(exact_sql, self.query.statement.used_in(exact_sql))
        return rows / _SCANNED_ROWS if self._name.folded() in map(TableName.folded, scanned) else 0

    def _has_fractions(self) -> bool:
        """An INTEGER key that is no rowid can hold 1.5, which no probe would find."""
        if self._db.rowid(self._name):
            return False
        between = self._probes(f"> probe.value AND t.{quote(self._key)} < probe.value + 1")
        return bool(self._db.execute(f"SELECT 1 FROM {between} LIMIT 1", _as_values(self._pilot)))

    def _probes(self, comparison: str = "= probe.value") -> str:
        return (
            f"json_each(:sqlsample_rowids) AS probe CROSS JOIN {self._db.sql(self._name)} AS t "
            f"NOT INDEXED ON t.{quote(self._key)} {comparison}"
        )

    def draw(self, size: int, confidence: float) -> Source:
        # The pilot's pages have just been read.
        strata = self._pilot if size == self.PILOT else Strata.draw(self._possible, size)
        n, names = len(strata.positions), [*self._named_columns(), *self.table.rowid_names]
        columns = ", ".join([*(f"t.{quote(c)} AS {quote(c)}" for c in names), "probe.key + 1"])
        source = self._probes()
        if len(self.query.join_graph.tables) > 1:
            # SQLite takes json_each for 25 rows, and would scan a joined table for each. A range
            # makes it expect more, and the LIMIT keeps it from probing again for each joined row.
            source = f"{self._probes('BETWEEN probe.value AND probe.value')} LIMIT {n} OFFSET 0"
        design = Design(n, n * strata.width, confidence)
        return Source(f"(SELECT {columns} AS {ROW} FROM {source})", _as_values(strata), design)

    def _named_columns(self) -> list[str]:
        """The others need not be read."""
        columns, select = self._db.column_names(self._name), self.query.select
        if select.names_that_matter is None:
            return columns
        named = {fold(each.name) for each in select.node.find_all(exp.Identifier)}
        return [name for name in columns if fold(name) in named]

    def _other_scans_cost(self, sql: str, values: dict[str, Any]) -> float:
        return sum(map(self._most_rows, self._db.scanned_tables(sql, values))) / _SCANNED_ROWS

    def _most_rows(self, table: TableName) -> float:
        if (rows := self._db.count_up_to(table, self.CHEAP)) is not None:
            return rows
        locator = self._db.row_locator(table)
        return locator.possible.stop - locator.possible.start if locator else math.inf


def _as_values(strata: Strata) -> dict[str, Any]:
    return {"sqlsample_rowids": json.dumps(strata.positions)}
