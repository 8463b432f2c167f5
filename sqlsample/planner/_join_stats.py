"""What is known of the tables that are read whole: above all, how often a row can join them."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache

from sqlsample.db import Database, TableName, fold
from sqlsample.engines.quoting import quote
from sqlsample.planner import _catalog, _change_detection
from sqlsample.planner._catalog import CatalogEntry
from sqlsample.planner._change_detection import Change
from sqlsample.planner._parser.join_graph import JoinGraph
from sqlsample.planner._parser.scopes import Table
from sqlsample.planner._tables import RowSet, as_number

#: A table of at most this many rows is looked at, if nothing tells what is needed.
MOST_INSPECTED, MOST_INSPECTED_LIVE = 100_000, 5000


class JoinStatistics:
    def __init__(
        self,
        db: Database,
        join_graph: JoinGraph,
        names: Collection[str] | None,
        *,
        is_live: bool = False,
    ) -> None:
        """`names` are those of the columns that matter. `is_live` ignores stored samples."""
        self._db, self._layout, self._names = db, join_graph, names
        tables = [] if is_live else [table.name for table in join_graph.tables if table.name]
        found = _catalog.find(db, tables).items()
        self._records = {name: record for name, record in found if _catalog.is_intact(db, record)}
        #: Whether a sample was passed over, since its table has other columns now.
        self.has_outdated = len(self._records) < len(found)
        self.change, self.fan_out = cache(self._change), cache(self._fan_out)
        most = MOST_INSPECTED_LIVE if is_live else MOST_INSPECTED
        self._size = cache(lambda name: db.count_up_to(name, most))

    def record(self, table: Table) -> CatalogEntry | None:
        """None too if an analyzed table has other columns now."""
        return self._records.get(table.name.folded()) if table.name else None

    def _change(self, name: TableName) -> Change:
        return _change_detection.detect_changes(self._db, self._records[name.folded()], self._names)

    def _since_analyzed(self, table: Table) -> tuple[CatalogEntry, RowSet | None] | None:
        """A record that still holds, and the rows that it does not cover."""
        record = self.record(table)
        if record is None or (change := self.change(record.table)).is_altered:
            return None
        if not (change.appended and record.sentinels):
            return record, None
        appended = f"{quote(record.sentinels.position)} > ?"
        return record, RowSet(self._db, record.table, appended, (record.sentinels.last,))

    def _fan_out(self, sampled: Table) -> int | None:
        """The most result rows that one row of a table can give, if that can be known."""
        most, decided = 1, {sampled}
        while others := [table for table in self._layout.tables if table not in decided]:
            equated = {table: self._equated(table, decided) for table in others}
            table = next((each for each in others if self._is_key(each, equated[each])), None)
            if table is None:
                others.sort(key=lambda each: not equated[each])
                counts = ((each, self._most_alike(each, equated[each])) for each in others)
                table, alike = next((pair for pair in counts if pair[1]), (None, None))
                if table is None or alike is None:
                    return None
                most *= alike
            decided.add(table)
        return most

    def _equated(self, table: Table, decided: set[Table]) -> frozenset[str]:
        """The columns whose values are settled once a row of each decided table is chosen."""
        return frozenset(
            each.column
            for each in self._layout.equalities
            if each.table is table and each.decided_by <= decided
        )

    def _is_key(self, table: Table, columns: frozenset[str]) -> bool:
        if table.name is None or not columns:
            return table.key is not None and table.key <= columns
        if any(columns.issuperset(map(fold, key)) for key in self._db.unique_keys(table.name)):
            return True
        record = self.record(table)
        learned = [c for c in (record and record.unique_columns) or () if fold(c) in columns]
        if not (learned and (known := self._since_analyzed(table))):
            return False
        if (new := known[1]) is None:
            return True
        key = quote(learned[0])
        keys = f"{key} IN (SELECT {key} FROM {self._db.sql(new.table)} WHERE {new.where})"
        [is_unique] = replace(new, where=keys).select(f"count(*) = count(DISTINCT {key})")
        return bool(is_unique)

    def _most_alike(self, table: Table, columns: frozenset[str]) -> int | None:
        """How many rows of a small table, at most, have the same values in these columns."""
        if table.name is None or (size := self._size(table.name)) is None:
            return None
        if not columns:
            return max(int(size), 1)
        names = [quote(name) for name in self._db.column_names(table.name) if fold(name) in columns]
        present = " AND ".join(f"{name} IS NOT NULL" for name in names)
        groups = f"FROM {self._db.sql(table.name)} WHERE {present} GROUP BY {', '.join(names)}"
        [(most,)] = self._db.run(f"SELECT max(n) FROM (SELECT count(*) AS n {groups}) AS alike")
        return int(most or 1)

    def extremes(self, table: Table, name: str) -> list[float] | None:
        """A column's least and greatest number: none if it has no numbers, None if unknown."""
        if table.name is None:
            return None
        column = next(c for c in self._db.columns(table.name) if fold(c.name) == name)
        if (number := as_number(self._db, column)) is None:
            return []
        ends: list[float | None] = []
        unread: RowSet | None = RowSet(self._db, table.name)
        if known := self._since_analyzed(table):
            record, unread = known
            ends = [record.ranges.get(column.name, {}).get(end) for end in ("min", "max")]
        elif self._size(table.name) is None:
            return None
        if unread:
            ends += unread.select(f"min({number})", f"max({number})")
        found = [float(end) for end in ends if end is not None]
        return [min(found), max(found)] if found else []
