"""Random pages of a PostgreSQL table."""

from typing import Any

from sqlsample.db import TableName
from sqlsample.db.postgresql import PostgreSQL
from sqlsample.planner._intervals import BernoulliPageDesign, PageDesign
from sqlsample.planner._live.base import CannotProbe, LiveTable, Source, Strata
from sqlsample.planner._parser.query import Query
from sqlsample.planner._parser.scopes import Table
from sqlsample.planner._tables import ROW

#: A table of no more pages is counted about as quickly as it would be sampled.
FEW_PAGES = 600
#: How many pages a scan reads in the time of one sampled page, and what the planner charges.
_SCANNED_PAGES, _PLANNERS_COST = 3.5, 6
#: A plan that uses an index and costs no more than this is run.
_CHEAP_PLAN = 2000
_PAGE_HEADER, _SMALLEST_ROW, _SMALLEST_ROW_WITH_A_VALUE = 24, 28, 36


class Pages(LiveTable):
    """They are read through the table itself, so dead rows and row-level security are heeded."""

    PILOT, FEWEST, CHEAP, MOST, INDEXED_ROWS = 40, 128, 300, 8000, 400

    def __init__(self, db: PostgreSQL, query: Query, table: Table, name: TableName) -> None:
        super().__init__(query, table)
        if table.rowid_names or (heap := db.heap(name)) is None:
            raise CannotProbe
        self._db, self._name, self._heap = db, name, heap
        self.size = sum(pages for _, pages in heap.parts)

    def scan_cost(self, exact_sql: str) -> float | None:
        if self.size <= FEW_PAGES:
            return None
        plan = self._db.plan(exact_sql, self.query.statement.used_in(exact_sql))
        read = {node.get("Relation Name") for node in plan}
        scanned = {node["Relation Name"] for node in plan if node["Node Type"] == "Seq Scan"}
        self.size = sum(
            pages for name, pages in self._heap.parts if name in read
        )  # less the pruned
        cost = sum(pages for name, pages in self._heap.parts if name in scanned)
        is_cheap = cost <= FEW_PAGES and plan[0]["Total Cost"] <= _CHEAP_PLAN
        return None if is_cheap or self.size <= FEW_PAGES else cost / _SCANNED_PAGES

    def draw(self, size: int, confidence: float) -> Source:
        table, room = self._db.sql(self._name), self._heap.page_size - _PAGE_HEADER
        most = room // _SMALLEST_ROW_WITH_A_VALUE
        if self._heap.has_children or not self._db.has_tid_range_scans:
            # REPEATABLE would draw the same page numbers in every partition.
            page = "oidsend(t.tableoid) || substr(tidsend(t.ctid), 1, 4)"
            sample = f"{table} AS t TABLESAMPLE SYSTEM ({100 * size / self.size:.9g})"
            design = BernoulliPageDesign(size, self.size, confidence)
            return Source(f"(SELECT t.*, {page} AS {ROW} FROM {sample})", {}, design, most)
        strata = Strata.draw(range(self.size), size)
        first, beyond = (f"CAST('(' || sqlsample_page + {i} || ',0)' AS tid)" for i in (0, 1))
        # The LIMIT cuts nothing off. It keeps the planner from choosing a scan of the table.
        sql = f"""(SELECT t.*, pages.{ROW}
            FROM unnest(CAST(:sqlsample_pages AS BIGINT[])) WITH ORDINALITY
                AS pages(sqlsample_page, {ROW}),
            LATERAL (SELECT * FROM {table} WHERE ctid >= {first} AND ctid < {beyond}
                LIMIT {room // _SMALLEST_ROW}) AS t)"""
        n, pages = len(strata.positions), f"{{{','.join(map(str, strata.positions))}}}"
        by_strata = PageDesign(n, n * strata.width, confidence)
        return Source(sql, {"sqlsample_pages": pages}, by_strata, most, has_ordered_units=True)

    def _other_scans_cost(self, sql: str, values: dict[str, Any]) -> float:
        scans = (node for node in self._db.plan(sql, values) if "Relation Name" in node)
        others = (n for n in scans if n["Node Type"] not in ("Tid Range Scan", "Sample Scan"))
        return float(sum(node["Total Cost"] for node in others)) / _PLANNERS_COST
