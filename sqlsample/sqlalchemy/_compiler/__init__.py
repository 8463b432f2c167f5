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

from sqlsample.sqlalchemy import internals
from sqlsample.sqlalchemy._compiler import ctes, eager, inline, subquery
from sqlsample.sqlalchemy._compiler.clauses import NO_OFFSET, PLACE, SelectClauses
from sqlsample.sqlalchemy._introspect import SelectInfo, refusal
from sqlsample.sqlalchemy._statement import Draw, Place, RefetchedSelect, SampledSelect
from sqlsample.sqlalchemy.events import expect_errors


def _refuse_subqueryload(compiler: SQLCompiler) -> None:
    if internals.is_subqueryload(compiler.statement):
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
    draw, info = stmt._draw, SelectInfo("sample", stmt._ordinary())
    if draw.filters or info.order_by:
        info.check_distinct([*draw.filters, *info.order_by], limited=draw.limits)
    if draw.seed is None and getattr(compiler.dialect, "is_mariadb", False):
        ctes.refuse_a_second_use(compiler)
    prepared = stmt._with_draw(order=info.parts.order_by).order_by(None).order_by(Place())
    loads_eagerly = not compiler.stack and any(item.is_entity for item in info.items)
    if loads_eagerly and eager.needs_the_joins_first(info) and not draw.limits:
        prepared = prepared._with_draw(repeats=True, needs_all_rows=True)
    else:
        # With a row limit the ORM draws first and joins eagerly afterwards, and keeps this order.
        prepared = prepared if info.limited else internals.with_parts(prepared, offset=NO_OFFSET)
        if loads_eagerly:
            prepared = eager.with_inner_joins_as_a_condition(prepared, info)
    with internals.composing_with(compiler, partial(_compose, compiler)):
        sql: str = compiler.visit_select(prepared, **kw)
    return sql if kw.get("compound_index") is None else f"SELECT * FROM ({sql}) AS sample"


@compiles(RefetchedSelect)
def _compile_refetched(stmt: RefetchedSelect, compiler: Any, **kw: Any) -> str:
    stmt._refuse_cross_joins()
    has_no_order = kw.get("compound_index") is not None and not internals.parts_of(stmt).is_limited
    return str(compiler.visit_select(stmt if has_no_order else stmt._in_draw_order(), **kw))


def _compose(compiler: Any, head: str, select: Any, *others: Any) -> str:
    if not any(isinstance(criterion, Draw) for criterion in internals.parts_of(select).where):
        return internals.compose_select(compiler, head, select, *others, as_ours=False)
    clauses = SelectClauses(compiler, head, select, *others)
    # A subquery is the plain way. Three kinds of select cannot be put in one.
    if clauses.lock:
        return inline.ordered(clauses, "with_for_update")
    if clauses.correlated and not clauses.db.correlates_in_from:
        return inline.ordered(clauses, "a correlated sample on MySQL or MariaDB")
    if clauses.has_unknown_columns:
        return inline.of_unknown_columns(clauses)
    return subquery.sql(clauses)
