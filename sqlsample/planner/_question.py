"""A statement, checked to be one that a sample can answer, and run against that sample."""

import copy
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from numbers import Real
from typing import Any

from sqlalchemy import (
    ClauseElement,
    ColumnElement,
    Executable,
    TableClause,
    TextClause,
    literal_column,
)
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql import functions, visitors
from sqlalchemy.sql.compiler import SQLCompiler

from sqlsample.core.errors import ArgumentError
from sqlsample.engines.names import quote
from sqlsample.planner import _catalog
from sqlsample.planner._database import ROW, Database, transaction
from sqlsample.planner._estimate import Estimate
from sqlsample.planner._statistics import Bounds, Design
from sqlsample.sqlalchemy._shape import AnySelect, Shape, optional_sides, table_of

_GROUPING_SETS = (functions.rollup, functions.cube, functions.grouping_sets)


class _OnSample(Executable, ClauseElement):
    """Compiles a statement with the sample standing under its table's name."""

    inherit_cache = False

    def __init__(self, question: "Question", stmt: AnySelect) -> None:
        self.question, self.stmt = question, stmt

    @property
    def _all_selected_columns(self) -> Any:
        return self.stmt._all_selected_columns


@compiles(_OnSample)
def _compile(element: _OnSample, compiler: SQLCompiler, **kw: Any) -> str:
    question = element.question
    patched: Any = compiler  # it compiles this one statement and no other
    usual_table, usual_column = patched.visit_table, patched.visit_column
    usual_schema = compiler.preparer.schema_for_object
    uses = 0

    def visit_table(table: TableClause, **options: Any) -> str:
        nonlocal uses
        if not (options.get("asfrom") and question.is_sampled(table)):
            return str(usual_table(table, **options))
        uses += 1
        sample = question.db.sql(question.record.sample)
        aliased = getattr(options.get("enclosing_alias"), "element", None) is table
        return sample if aliased else f"{sample} AS {quote(table.name)}"

    def visit_column(column: Any, **options: Any) -> str:
        if question.is_sampled(column.table):
            options["ambiguous_table_name_map"] = None  # or its table would be renamed
        return str(usual_column(column, **options))

    patched.visit_table, patched.visit_column = visit_table, visit_column
    patched.preparer = copy.copy(compiler.preparer)
    patched.preparer.schema_for_object = lambda table: (
        None if question.is_sampled(table) else usual_schema(table)
    )
    sql = compiler.process(element.stmt, **kw)
    if uses != 1:
        raise question.used_again()
    return sql


class Question:
    def __init__(self, db: Database, shape: Shape, confidence: float) -> None:
        self.db, self.shape = db, shape
        tables = [table for source in shape.sources if (table := table_of(source)) is not None]
        names = [db.name_of(table) for table in tables]
        if not names or (len(tables) < len(shape.sources) and not _catalog.find(db, names)):
            what = "a select without an analyzed table directly in its FROM clause"
            raise shape.refuse(what, "select from the table rather than from a subquery or text")
        self.record = record = _catalog.require(db, names)
        if not _catalog.is_intact(db, record):
            raise db.error(
                f"the schema of {str(record.table)!r} has changed since it was sampled; "
                "analyze it again"
            )
        self.design = Design(record.sample_rows, record.table_rows, confidence)
        self.joins = len(shape.sources) > 1
        #: Tells the sampled rows apart, where a join may repeat them.
        self.row: ColumnElement[Any] = literal_column(ROW)
        self._check()

    def is_sampled(self, source: object) -> bool:
        table = table_of(source)
        return table is not None and self.db.name_of(table).folded() == self.record.table.folded()

    def used_again(self) -> Exception:
        return self.shape.refuse(
            f"the sampled table {str(self.record.table)!r} again in a subquery",
            "work out the subquery first, and pass its result as a value",
        )

    def _check(self) -> None:
        shape, exactly = self.shape, "run the statement on the table itself"
        if sum(map(self.is_sampled, shape.sources)) > 1:
            raise shape.refuse(f"a self-join of {str(self.record.table)!r}", exactly)
        if any(self.is_sampled(side) for f in shape.froms for side in optional_sides(f)):
            raise shape.refuse("an outer join to the sampled table", "use an inner join")
        if shape.having:
            raise shape.refuse("HAVING", "filter the rows that estimate() returns")
        if shape.distinct_on or (shape.distinct and shape.group_by):
            raise shape.refuse("DISTINCT ON, or DISTINCT with GROUP BY,", "use GROUP BY alone")
        if any(isinstance(group, (*_GROUPING_SETS, TextClause)) for group in shape.group_by):
            raise shape.refuse("ROLLUP, CUBE, GROUPING SETS or text() in GROUP BY", "use columns")
        table = re.escape(self.record.table.table)
        in_text = re.compile(rf"\b(from|join)\s+(\S+\.)?[\"`\[]?{table}(?!\w)", re.I)
        for part in visitors.iterate(shape.stmt):
            literal = getattr(part, "is_literal", False) and getattr(part, "name", "")
            text = re.sub(
                "'[^']*'", "", part.text if isinstance(part, TextClause) else literal or ""
            )
            if in_text.search(text):
                raise self.used_again()
            if re.search(r"\b(rowid|_rowid_)\b", text, re.I):
                raise shape.refuse(
                    "the rowid, which a sample does not keep,", "name the key column"
                )

    def select(self, *columns: Any) -> AnySelect:
        """Other columns of the statement's FROM and WHERE."""
        stmt = self.shape.stmt.with_only_columns(*columns, maintain_column_froms=True)
        return self.shape.without_modifiers(stmt)

    def run(self, stmt: AnySelect) -> Sequence[Any]:
        return self.db.connection.execute(_OnSample(self, stmt)).all()

    def answer(
        self, bounds: Bounds | None, rows: int, *notes: str, exact: bool = False
    ) -> Estimate:
        """`bounds` is None for a sum or mean of no rows."""
        exact = exact or self.design.is_census
        value, low, high, reliable = bounds or (None, None, None, False)
        if exact:
            low, high, reliable, notes = value, value, True, ()
        elif not reliable:
            notes = ("rests on too few rows to trust the interval", *notes)
        age = datetime.now(UTC) - self.record.analyzed_at
        return Estimate(value, low, high, self.design.confidence, exact, reliable, rows, age, notes)


@contextmanager
def ask(function: str, engine: object, stmt: object, confidence: float) -> Iterator[Question]:
    shape = Shape(function, stmt)
    if not (isinstance(confidence, Real) and 0 < confidence < 1):
        raise ArgumentError(
            f"{function}: confidence must be between 0 and 1, got {confidence!r}; try 0.95"
        )
    with transaction(function, engine) as db:
        yield Question(db, shape, confidence)
