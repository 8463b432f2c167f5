"""A select with a Draw, at the moment when SQLAlchemy would join its clauses into text."""

import re
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Grouping, TextClause, and_, literal_column

from sqlsample.sqlalchemy import internals
from sqlsample.sqlalchemy._compiler.parsing import Output, Sort, replace_names, split_list
from sqlsample.sqlalchemy._compiler.strategies import DrawSql
from sqlsample.sqlalchemy._introspect import has_extra_clauses
from sqlsample.sqlalchemy._statement import Draw, Place
from sqlsample.sqlalchemy._volatility import TOP_LEVEL_WORD, is_only_a_remark
from sqlsample.sqlalchemy.dialects import rankable_type, sql_dialect

#: Holds the position of a Place among the columns, until there is a draw to give it a value.
PLACE = "0 /* place */"
#: Tells the ORM that there is a row limit, on a sample that has none of its own.
NO_OFFSET: Any = literal_column("0")


class SelectClauses:
    """It takes the arguments of `internals.compose_select`."""

    def __init__(
        self,
        compiler: Any,
        head: str,
        select: Any,
        state: Any,
        columns: list[str],
        froms: list[Any],
        hints: object,
        toplevel: bool,
        kw: dict[str, Any],
    ) -> None:
        self.compiler, self.select, self.froms = compiler, select, froms
        self._state, self.columns, self._kw = state, columns, kw
        self.parts = parts = internals.parts_of(select)
        #: MySQL allows some words only after the statement's first SELECT.
        self.top_level_words = "".join(f"{w} " for w in re.findall(f"(?i){TOP_LEVEL_WORD}", head))
        self._heads = {True: head, False: re.sub(f"(?i){TOP_LEVEL_WORD}", "", head)}
        self._hints, self._toplevel = hints, toplevel
        self.db = sql_dialect(compiler.dialect)
        draws = [each for each in parts.where if isinstance(each, Draw)]
        self.draw = draws[-1]
        self.selected = [entry.column for entry in state.columns_plus_names]
        self.outputs = [Output.of(item) for column in columns for item in split_list(column)]
        self.correlated = len(froms) < len(state.froms)
        self.distinct = self.outputs[0].makes_distinct or not is_only_a_remark(head[6:])
        #: Whether nothing picks among the rows before this draw, as a LIMIT or another Draw does.
        self.draws_from_all = not (
            self.draw.limits
            or has_extra_clauses(select)
            or len(draws) > 1
            or len(columns) > len(self.selected)
        )
        #: Tells this draw's steps from those of a draw within it.
        self.depth = f"{len(compiler.stack)}_{len(draws)}"
        self.page = self.lock = self._suffix = ""
        if parts.is_limited and parts.offset is not NO_OFFSET:
            self.page = internals.row_limit_sql(compiler, select, **kw)
        if parts.lock is not None:
            self.lock = compiler.for_update_clause(select, **kw)
        if parts.suffixes:  # they belong to the user's statement, and may be a line's comment
            self._suffix = f" {internals.suffixes_sql(compiler, select, **kw)}\n"
            internals.set_parts(select, suffixes=())
        self.terms = self._terms()

    def render(self, element: Any, **options: object) -> Any:
        return None if element is None else self.compiler.process(element, **self._kw, **options)

    def _terms(self) -> DrawSql:
        draw, render, dialect = self.draw, self.render, self.compiler.dialect
        keep = None
        if draw.filters:
            keep = f"CASE WHEN {render(and_(*draw.filters))} THEN 1 ELSE 0 END"
        return DrawSql(
            db=self.db,
            k=render(draw.k),
            quota=render(draw.quota),
            fraction=render(draw.fraction),
            per=[render(each) for each in draw.per],
            weight=render(draw.weight),
            seed=render(draw.seed),
            keys=[render(each) for each in draw.keys] if draw.repeats else [],
            identity=[(render(each), rankable_type(each.type, dialect)) for each in draw.identity],
            joins_identity=draw.joins_identity,
            may_expand=draw.may_expand,
            ties=[render(each) for each in draw.ties],
            sorts=self._sorts(draw.order),
            later_sorts=self._sorts(self._order_within_objects),
            keep=keep,
        )

    def _sorts(self, order: Sequence[Any]) -> list[Sort]:
        return [Sort.of(item) for each in order for item in split_list(self.render(each))]

    @property
    def _order_within_objects(self) -> list[Any]:
        """What the ORM has added for the collections that it loads from these very rows."""
        order = self.parts.order_by if self.draw.needs_all_rows else ()
        return [each for each in order if not isinstance(each, Place)]

    @property
    def has_star(self) -> bool:
        return any(output.is_star for output in self.outputs)

    @property
    def has_unknown_columns(self) -> bool:
        """With text among them, SQLAlchemy finds the columns by name rather than by position."""
        by_name = len(self.outputs) > len(self.columns) or any(
            isinstance(column, TextClause) for column in self.selected
        )
        own = self.outputs[: len(self.outputs) - (len(self.columns) - len(self.selected))]
        return self.has_star or (by_name and not all(output.name for output in own))

    def position_of(self, sort: Sort) -> int | None:
        """Of the column that an ORDER BY refers to: by its number, its name, or as it is."""
        sql = sort.expression
        if sql.isdecimal() and 0 < int(sql) <= len(self.outputs):
            return int(sql) - 1
        named = [i for i, output in enumerate(self.outputs) if output.is_called(sql)]
        equal = [i for i, output in enumerate(self.outputs) if output.expression == sql]
        return next(iter(named + equal), None)

    def without_labels(self, sql: str) -> str:
        """An ORDER BY may use the select list's labels, and an item of that list may not."""
        declared = {c.name.lower() for source in self.froms for c in getattr(source, "c", ())}

        def expression_of(name: str) -> str | None:
            if name.strip('"`').lower() in declared:
                return None
            named = (o for o in self.outputs if o.is_called(name) and o.expression != o.name)
            return next((f"({output.expression})" for output in named), None)

        return replace_names(sql, expression_of)

    def statement(
        self, columns: list[str], where: Any = None, *, is_outermost: bool = False
    ) -> str:
        """The user's own statement, with these columns, and perhaps one more condition."""
        draw = self.draw
        criteria = tuple(each for each in self.parts.where if each is not draw)
        if where is not None:  # the others go in parentheses, since text may hold an OR
            criteria = (*([Grouping(and_(*criteria))] if criteria else []), where)
        limits = {
            name: getattr(draw, name) for name in ("limit", "offset", "fetch", "fetch_options")
        }
        own = internals.with_parts(
            self.select, where=criteria, order_by=draw.limit_order, lock=None, **limits
        )
        others = self._state, columns, self.froms, self._hints, self._toplevel, self._kw
        head = self._heads[is_outermost]
        return (
            internals.compose_select(self.compiler, head, own, *others, as_ours=True) + self._suffix
        )
