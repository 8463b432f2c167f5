"""Decides whether a stored sample answers a statement, a live one, or the tables themselves."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

from sqlalchemy import Row
from sqlalchemy.engine.result import result_tuple
from sqlglot import exp

from sqlsample.db import Database
from sqlsample.db.errors import is_a_failed_statement
from sqlsample.planner import _catalog, _exact, _stored
from sqlsample.planner._compile import Compiled, Reader
from sqlsample.planner._estimate import Estimate
from sqlsample.planner._estimators import aggregates, row_counts
from sqlsample.planner._live import rounds
from sqlsample.planner._live.base import FEW_ROWS, CannotProbe
from sqlsample.planner._live.rounds import Rows, estimates_in
from sqlsample.planner._parser import parameters, read_only
from sqlsample.planner._parser.aggregates import Measure
from sqlsample.planner._parser.errors import Unsupported
from sqlsample.planner._parser.functions import effects
from sqlsample.planner._parser.query import Query
from sqlsample.planner._parser.select import outermost, parse, path_of
from sqlsample.planner._rewrite import SampleQuery
from sqlsample.planner._stored import SampleChoice

Answer = TypeVar("Answer")

#: With fewer matching rows than this, a join is tried on another table's sample too.
_FEW_MATCHES = 30


def row_count(db: Database, stmt: Compiled, confidence: float, within: float | None) -> Estimate:
    question = _Question(db, stmt, confidence, within)
    answer = question.count_of_a_long_list() or question.attempt(question.row_count)
    if answer is None:
        answer = _exact.count(db, question.statement, question.sql, confidence)
    if _is_a_bare_count(db, question.statement.sql):
        question.notes.append("a select of count(*) has one row; estimate is probably meant")
    return question.annotated(answer)


def aggregate_rows(
    db: Database, stmt: Compiled, confidence: float, within: float | None
) -> list[Row[Any]]:
    question = _Question(db, stmt, confidence, within, wants_aggregates=True)
    rows, names = question.attempt(question.aggregates), list[str]()
    if rows is None and question.query:
        rows = _exact.aggregates(question.query, confidence)
    elif rows is None:
        names, rows = _exact.any_select(db, question.statement, confidence)
    if not rows:
        return []
    with suppress(Unsupported):
        items = outermost(question.statement.sql, db.engine).items
        if len(items) == len(rows[0]) and not any(item.is_star for item in items):
            names = [item.name for item in items]
    columns = stmt.columns()
    if len(columns) != len(rows[0]):
        columns = [(name, None) for name in names]
    make_row = result_tuple([name for name, _ in columns])

    def finished(cell: Any, read: Reader | None) -> Any:
        if isinstance(cell, Estimate):
            return question.annotated(cell)
        return read(cell) if read else cell

    readers = [read for _, read in columns]
    return [make_row(list(map(finished, row, readers))) for row in rows]


class _Question:
    """One call. Its methods give None where the statement should be run."""

    def __init__(
        self,
        db: Database,
        stmt: Compiled,
        confidence: float,
        within: float | None,
        *,
        wants_aggregates: bool = False,
    ) -> None:
        self._db, self._confidence, self._within = db, confidence, within
        self._wants_aggregates = wants_aggregates
        self.statement = parameters.bind(db.function, db.engine, stmt.sql, stmt.parameters)
        #: A select with as many rows, for an exact answer.
        self.sql = self.statement.sql
        self.notes: list[str] = []
        #: Set once its columns are all recognised.
        self.query: Query | None = None

    def annotated(self, answer: Estimate) -> Estimate:
        return replace(answer, notes=(*answer.notes, *self.notes)) if self.notes else answer

    def count_of_a_long_list(self) -> Estimate | None:
        try:
            return _exact.count_if_indexed(self._db, self.statement, self._confidence)
        except Exception as error:  # which the usual way will explain
            if not (is_a_failed_statement(error) and self._db.recover()):
                raise
        return None

    def attempt(self, ask: Callable[[Query], Answer | None]) -> Answer | None:
        read_only.check_text(self._db.engine, self.statement)
        try:
            return ask(Query(self._db, self.statement))
        except Unsupported as refusal:
            if self._within is None and self._is_refused():
                raise
            self.notes.append(f"the statement was run: {refusal.what} is not supported on a sample")
        except CannotProbe:
            is_analyzable = self._db.engine != "postgresql"
            why = "analyze would be quicker" if is_analyzable else "its pages cannot be sampled"
            self.notes.append(f"the statement was run: {why}")
        except Exception as error:  # if the statement is at fault, running it will say so
            if not (is_a_failed_statement(error) and self._db.recover()):
                raise
            if self._within is None and self._is_refused():
                raise
            self.query = None
            self.notes.append("the statement was run: it failed on a sample")
        return None

    def _is_refused(self) -> bool:
        """Who has stored a sample counts on a quick answer, and would rather have none."""
        db = self._db
        try:
            tree, _ = parse(self.statement.sql, db.engine)
        except Unsupported:
            return _catalog.exists(db)
        if self._wants_aggregates and not tree.find(exp.AggFunc, exp.Anonymous, exp.Group):
            return True
        if not _catalog.exists(db):
            return False
        located = (db.locate(*path_of(table, db.engine)) for table in tree.find_all(exp.Table))
        tables = list(filter(None, located))
        return not tables or bool(_catalog.find(db, tables))

    def row_count(self, query: Query) -> Estimate | None:
        query.check()
        choice, select = self._stored(query), query.select
        if answer := row_counts.without_a_sample(query, self._confidence):
            return answer
        query.check_rows()
        offset, limit = select.offset_and_limit(self.statement.values)
        if limit is None and not effects(self._db, select.clause("order")):
            self.sql = select.without("order")
        if not self._must_be_current and self._can_rely_on(choice):
            rows = _of_stored_samples(choice, _row_count)
        elif limit is not None and offset + limit <= FEW_ROWS:
            return None
        else:
            rows = self._live(query, choice, lambda s: _row_count(s)[0], _exact.counting(self.sql))
        return rows[0][0] if rows and self._is_close(rows) else None

    def aggregates(self, query: Query) -> Rows | None:
        measures = [output for output in query.outputs if isinstance(output, Measure)]
        self.query = None if query.select.has_unnamed_columns else query
        query.check()
        choice = self._stored(query)
        query.check_order()
        counts = all(total.kind == "count" for measure in measures for total in measure.totals)
        if not (counts and self._must_be_current) and self._can_rely_on(choice):
            aggregates.check_distinct(choice.best)
            rows = _of_stored_samples(choice, aggregates.estimate)
        else:
            rows = self._live(query, choice, lambda s: aggregates.estimate(s)[0], self.sql)
        return rows if rows is not None and self._is_close(rows) else None

    @property
    def _must_be_current(self) -> bool:
        """`within` is a promise about the table as it is, and SQLite's can change unseen."""
        return self._within is not None and self._db.engine == "sqlite"

    def _can_rely_on(self, choice: SampleChoice) -> bool:
        """A sample of a view shows no change at all, and so cannot keep the promise of `within`."""
        if self._within is None or not choice.samples:
            return bool(choice.samples)
        return all(each.change.is_watched for each in (choice.best, choice.second) if each)

    def _stored(self, query: Query) -> SampleChoice:
        choice = SampleChoice(query, self._confidence)
        if not choice.samples and choice.obstacle and not self._must_be_current:
            raise choice.obstacle
        if choice.has_outdated and not choice.samples:
            self.notes.append("the table's columns have changed since it was analyzed")
        return choice

    def _live(
        self, query: Query, stored: SampleChoice, ask: Callable[[SampleQuery], Rows], sql: str
    ) -> Rows | None:
        """A sound stored sample's size says how many rows its owner takes for few."""
        sizes = (each.design.n for each in stored.samples[:1] if not each.change.is_altered)
        try:
            return rounds.answer(
                query, ask, sql, self._confidence, self._within, min([FEW_ROWS, *sizes])
            )
        except CannotProbe:
            if stored.samples or stored.obstacle:
                return None
            raise

    def _is_close(self, rows: Rows) -> bool:
        """Whether each value is as close as was asked to every truth that its interval allows."""
        within, estimates = self._within, estimates_in(rows)
        return within is None or bool(
            within and estimates and all(_is_within(e, within) for e in estimates)
        )


def _row_count(sampled: SampleQuery) -> tuple[Rows, float]:
    answer = row_counts.estimate(sampled)
    return [[answer]], _FEW_MATCHES if answer.exact else answer.sample_rows


def _of_stored_samples(
    choice: SampleChoice, ask: Callable[[SampleQuery], tuple[Rows, float]]
) -> Rows | None:
    """`ask` gives the answer's rows, and how many sampled rows matched."""
    if _stored.is_small(choice.best):
        return None
    rows, matches = ask(choice.best)
    if matches >= _FEW_MATCHES or not choice.second:
        return rows
    if _stored.is_small(choice.second):
        return None
    try:
        others, more = ask(choice.second)
    except Unsupported:
        return rows
    if choice.best.query.keys and ask is not _row_count:
        return others if more > matches else rows
    return [
        [_improved(a, b) if isinstance(a, Estimate) else a for a, b in zip(*pair, strict=True)]
        for pair in zip(rows, others, strict=True)
    ]


def _improved(first: Estimate, second: Estimate) -> Estimate:
    """From two samples' answers. A sound interval is kept, since choosing would spoil it."""
    if second.exact:
        return second
    if second.sample_rows <= first.sample_rows:
        return first
    if not first.reliable or second.value is None or first.low is None or first.high is None:
        return second
    return replace(first, value=min(max(second.value, first.low), first.high))


def _is_within(answer: Estimate, within: float) -> bool:
    if answer.exact:
        return True
    value, low, high = answer.value, answer.low, answer.high
    if not answer.reliable or value is None or low is None or high is None or low <= 0 <= high:
        return False
    return max(value - low, high - value) <= within * min(abs(low), abs(high))


def _is_a_bare_count(db: Database, sql: str) -> bool:
    if not re.search(r"(?i)\bcount\s*\(", sql):
        return False
    try:
        select = outermost(sql, db.engine)
        [item] = select.items
    except (Unsupported, ValueError):
        return False
    return isinstance(item.node, exp.Count) and not select.has("group")
