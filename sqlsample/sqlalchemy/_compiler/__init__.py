"""Turns a select that holds a Draw into SQL.

SQLAlchemy first does all that it would for the user's statement: it expands entities, applies
options, correlates, names the columns and notes their types. Only the last step, which joins the
clauses into text, is ours. It puts that text in a subquery, draws from it, and selects the same
columns under the same names. So the result has the statement's shape, whatever that is.
"""

from functools import partial
from typing import Any

from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler

from sqlsample.sqlalchemy._compiler import inline, subquery
from sqlsample.sqlalchemy._compiler.clauses import NO_OFFSET, PLACE, SelectClauses
from sqlsample.sqlalchemy._introspect import SelectInfo, is_subqueryload, refusal
from sqlsample.sqlalchemy._statement import Draw, Place, SampledSelect
from sqlsample.sqlalchemy.events import expect_errors


def _refuse_subqueryload(compiler: SQLCompiler) -> None:
    if is_subqueryload(compiler.statement):
        what = "subqueryload, or lazy='subquery', which would draw a second sample,"
        raise refusal("sample", what, "use options(selectinload(...))")


@compiles(Place)
def _compile_place(*_: object, **__: object) -> str:
    return PLACE


@compiles(Draw)
def _compile_stray_draw(_: Draw, compiler: SQLCompiler, **__: object) -> str:
    if compiler.dialect.name == "default":  # the ORM prints selects to find their tables
        return "<sample>"
    _refuse_subqueryload(compiler)
    what = "a sample's WHERE clause in another statement"
    raise refusal("sample", what, "select from its .subquery()")


@compiles(SampledSelect)
def _compile(stmt: SampledSelect, compiler: Any, **kw: Any) -> str:
    _refuse_subqueryload(compiler)
    expect_errors(compiler.dialect)
    draw = stmt._draw
    if draw.filters or stmt._order_by_clauses:
        info = SelectInfo("sample", stmt._ordinary())
        info.check_distinct([*draw.filters, *info.order_by], limited=draw.limits)
    # With a row limit the ORM draws first and joins eagerly afterwards, and keeps this order.
    prepared = stmt._with_draw(order=stmt._order_by_clauses).order_by(None).order_by(Place())
    if not prepared._has_row_limiting_clause:
        prepared._offset_clause = NO_OFFSET
    outermost = "_compose_select_body" not in vars(compiler)
    if outermost:
        compiler._compose_select_body = partial(_compose, compiler)
    try:
        sql: str = compiler.visit_select(prepared, **kw)
    finally:
        if outermost:
            del compiler._compose_select_body
    return sql if kw.get("compound_index") is None else f"SELECT * FROM ({sql}) AS sample"


def _compose(compiler: Any, head: str, select: Any, *others: Any) -> str:
    if not any(isinstance(criterion, Draw) for criterion in select._where_criteria):
        return str(type(compiler)._compose_select_body(compiler, head, select, *others))
    clauses = SelectClauses(compiler, head, select, *others)
    # A subquery is the plain way. Three kinds of select cannot be put in one.
    if clauses.lock:
        return inline.ordered(clauses, "with_for_update")
    if clauses.correlated and not clauses.db.correlates_in_from:
        return inline.ordered(clauses, "a correlated sample on MySQL or MariaDB")
    if clauses.has_unknown_columns:
        return inline.of_unknown_columns(clauses)
    return subquery.sql(clauses)
