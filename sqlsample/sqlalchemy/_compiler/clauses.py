"""A select with a Draw, at the moment when SQLAlchemy would join its clauses into text."""

from typing import Any

from sqlalchemy import Grouping, TextClause, and_, literal_column

from sqlsample.sqlalchemy._compiler.dialects import rankable_type, sql_dialect
from sqlsample.sqlalchemy._compiler.parsing import Output, Sort, split_list
from sqlsample.sqlalchemy._compiler.strategies import DrawSql
from sqlsample.sqlalchemy._introspect import has_extra_clauses
from sqlsample.sqlalchemy._statement import Draw

#: Holds the position of a Place among the columns, until there is a draw to give it a value.
PLACE = "0 /* place */"
#: Tells the ORM that there is a row limit, on a sample that has none of its own.
NO_OFFSET: Any = literal_column("0")


class SelectClauses:
    """It takes the arguments of SQLCompiler._compose_select_body."""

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
        self._head, self._state, self.columns, self._kw = head, state, columns, kw
        self._hints, self._toplevel = hints, toplevel
        self.db = sql_dialect(compiler.dialect)
        draws = [each for each in select._where_criteria if isinstance(each, Draw)]
        self.draw = draws[-1]
        self.selected = [entry.column for entry in state.columns_plus_names]
        self.outputs = [Output.of(item) for column in columns for item in split_list(column)]
        self.correlated = len(froms) < len(state.froms)
        self.distinct = head.split() != ["SELECT"] or self.outputs[0].makes_distinct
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
        if select._has_row_limiting_clause and select._offset_clause is not NO_OFFSET:
            self.page = compiler._row_limit_clause(select, **kw)
        if select._for_update_arg is not None:
            self.lock = compiler.for_update_clause(select, **kw)
        if select._suffixes:  # they belong to the user's statement, not to the end of ours
            self._suffix = " " + compiler._generate_prefixes(select, select._suffixes, **kw)
            select._suffixes = ()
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
            ties=[render(each) for each in draw.ties],
            sorts=[Sort.of(item) for each in draw.order for item in split_list(render(each))],
            keep=keep,
        )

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

    def statement(self, columns: list[str], where: Any = None) -> str:
        """The user's own statement, with these columns, and perhaps one more condition."""
        draw, own = self.draw, self.select._generate()
        own._where_criteria = tuple(each for each in own._where_criteria if each is not draw)
        if where is not None:  # the others go in parentheses, since text may hold an OR
            others = [Grouping(and_(*own._where_criteria))] if own._where_criteria else []
            own._where_criteria = (*others, where)
        own._order_by_clauses, own._for_update_arg = draw.limit_order, None
        own._limit_clause, own._offset_clause = draw.limit, draw.offset
        own._fetch_clause, own._fetch_clause_options = draw.fetch, draw.fetch_options
        sql: str = self.compiler._compose_select_body(
            self._head, own, self._state, columns, self.froms, self._hints, self._toplevel, self._kw
        )
        return sql + self._suffix
