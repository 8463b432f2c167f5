"""A select, with its names resolved against the database."""

from collections.abc import Hashable, Sequence
from functools import cache, cached_property

from sqlglot import exp

from sqlsample.core.messages import option
from sqlsample.db import Database, fold
from sqlsample.db.names import no_such, suggestion
from sqlsample.engines.quoting import quote
from sqlsample.planner._parser import aggregates
from sqlsample.planner._parser.aggregates import Measure
from sqlsample.planner._parser.compat import FROM
from sqlsample.planner._parser.errors import Unsupported
from sqlsample.planner._parser.functions import effects
from sqlsample.planner._parser.join_graph import JoinGraph
from sqlsample.planner._parser.parameters import BoundStatement
from sqlsample.planner._parser.scopes import Table
from sqlsample.planner._parser.select import Item, Term, outermost
from sqlsample.planner._parser.tokens import TokenSpan

_CLAUSES = (FROM, "joins", "where", "distinct", "group", "windows", "order", "limit", "offset")
_ROWID_NAMES = {
    "sqlite": ("rowid", "_rowid_", "oid"),
    "duckdb": ("rowid",),
    "postgresql": ("ctid", "tableoid", "xmin", "xmax", "cmin", "cmax"),
}

#: A measure, the number of a group key, or a constant.
Output = Measure | int | Term


class Query:
    def __init__(self, db: Database, statement: BoundStatement) -> None:
        self.db, self.statement = db, statement
        self.select = outermost(statement.sql, db.engine)
        self._measures: dict[int, Measure | None] = {}
        self.groups_follow_rows_of = cache(lambda table: self.tells_rows_apart(table, self.keys))

    @cached_property
    def join_graph(self) -> JoinGraph:
        return JoinGraph(self.db, self.select)

    def check(self) -> None:
        """Refuses what a sample cannot answer, whichever table it is of."""
        select, scope = self.select, self.join_graph.scope
        if self.db.engine == "sqlite":
            self._check_quoted_names()
        select.allow_only(*_CLAUSES)
        select.offset_and_limit(self.statement.values)
        if select.has("distinct") and select.has("group"):
            raise Unsupported("DISTINCT with GROUP BY", "use GROUP BY alone")
        if select.has_unnamed_columns:
            raise Unsupported("COLUMNS(...) or a column by its number", "name the columns")
        if "unnest" in effects(self.db, select.clause("order")):
            raise Unsupported("a function in ORDER BY that gives several rows")
        aliases = {relation.alias for relation in scope.relations}
        for column in select.columns:
            name = fold(column.name)
            if name in _ROWID_NAMES[self.db.engine]:
                self._note_rowid(column, name)
            is_row = name in aliases and not column.table and self.db.engine != "sqlite"
            if column.is_star and not isinstance(column.parent, exp.Select):
                raise Unsupported(f"the whole row {column.table!r} as a value", "name the columns")
            if is_row and not (self._is_a_column(name) or name in self._aliased):
                raise Unsupported(f"the whole row {column.name!r} as a value", "name the columns")

    def _note_rowid(self, column: exp.Column, name: str) -> None:
        """Tells the table whose rowid it may be, which is in the nearest select that has one."""
        alias, select = fold(column.table), column.parent_select
        while select and not any(
            alias in ("", fold(table.alias_or_name)) and table.parent_select is select
            for table in select.find_all(exp.Table)
        ):
            select = select.parent_select
        for table in self.join_graph.tables:
            is_meant = alias in ("", fold(table.node.alias_or_name))
            is_meant &= table.node.parent_select is select
            if table.name and is_meant and name not in map(fold, self.db.column_names(table.name)):
                table.rowid_names.add(name)

    def _check_quoted_names(self) -> None:
        """SQLite takes an unknown name in double quotes for text. Beside a column, as in
        city = "Oslo", that may be meant. Elsewhere, one that is nearly a column's is a mistake."""
        tree, sql = self.select.node, self.statement.sql
        quoted = [c for c in self.select.columns if not c.table and quote(c.name) in sql]
        if not quoted:
            return
        tables = [self.db.locate(*(p.name for p in t.parts)) for t in tree.find_all(exp.Table)]
        known = [name for table in tables if table for name in self.db.column_names(table)]
        known += [alias.alias for alias in tree.find_all(exp.Alias)]
        known += [c.name for alias in tree.find_all(exp.TableAlias) for c in alias.columns]
        folded = {"rowid", "_rowid_", "oid", *map(fold, known)}
        for column in quoted if all(tables) or tree.ctes else ():
            around = column.find_ancestor(exp.Predicate, exp.Func, exp.Select)
            is_operand = isinstance(around, exp.Predicate | exp.Func)
            nearby = around.find_all(exp.Column) if around and is_operand else [column]
            if folded.isdisjoint(fold(c.name) for c in nearby) and suggestion(column.name, known):
                raise no_such("column", column.name, known)

    def check_rows(self) -> None:
        """Refuses now what would be refused later, so that a small table gets the same answer."""
        _ = self.keys, self.plain_items

    def check_order(self) -> None:
        """As `check_rows`, for a select of aggregates."""
        _ = self.orderings

    def _is_a_column(self, name: str) -> bool:
        names = [table.name for table in self.join_graph.tables if table.name]
        return bool(self.join_graph.scope.having(name)) or any(
            name in map(fold, self.db.column_names(table)) for table in names
        )

    @cached_property
    def _aliased(self) -> dict[str, Item]:
        return {fold(item.alias): item for item in reversed(self.select.items) if item.alias}

    @cached_property
    def plain_items(self) -> list[Item]:
        """Those that have a value for each row. Other clauses may use their aliases."""
        items: list[Item] = []
        for item in self.select.items:
            if self._is_a_measure(item):
                continue
            found = effects(self.db, item.text)
            if "unnest" in found:
                raise Unsupported(
                    "a column that gives several rows, as unnest() does,",
                    "estimate the sum of the lists' lengths",
                )
            # DuckDB lets an item use an earlier one's alias.
            names = {fold(c.name) for c in item.node.find_all(exp.Column) if not c.table}
            others = [
                self._aliased[n] for n in names if self._is_alias(n) and n != fold(item.alias)
            ]
            if not found and all(any(other is each for each in items) for other in others):
                items.append(item)
        return items

    @cached_property
    def aliased_items(self) -> list[Item]:
        """The plain items whose aliases the FROM or the WHERE may use, or one another."""
        if self.db.engine == "postgresql":
            return []
        return [item for item in self.plain_items if item.alias]

    def _measure(self, term: Term) -> Measure | None:
        if id(term) not in self._measures:
            self._measures[id(term)] = aggregates.recognise(
                term, self.db.engine, self.statement.values
            )
        return self._measures[id(term)]

    def _is_a_measure(self, term: Term) -> bool:
        try:
            return self._measure(term) is not None
        except Unsupported:
            return False

    def _is_alias(self, name: str) -> bool:
        return name in self._aliased and not self.join_graph.scope.having(name)

    def _item_named_by(self, term: Term, *, alias_first: bool) -> Item | None:
        """The item that a GROUP BY or ORDER BY term stands for, by its number or its alias."""
        node, items = term.node.unnest(), self.select.items
        if node.is_int:
            if any(item.is_star for item in items) or not 0 < node.to_py() <= len(items):
                raise Unsupported(f"the column number {term}", "name the column")
            return items[int(node.to_py()) - 1]
        if not isinstance(node, exp.Column) or node.table:
            return None
        name = fold(node.name)
        if alias_first or name not in self._aliased:
            return self._aliased.get(name)
        if not self._is_alias(name):
            return None
        item = self._aliased[name]
        if not self.join_graph.scope.is_complete and fold(item.node.output_name) != name:
            raise Unsupported(f"{term}, which may be a column or an alias,", "use its number")
        return item

    @cached_property
    def keys(self) -> list[Term]:
        """What tells the groups apart, or the rows of a DISTINCT."""
        select = self.select
        if select.has("distinct"):
            if len(self.plain_items) < len(select.items):
                raise Unsupported("DISTINCT over a window function", "select plain columns")
            return [key for item in select.items for key in self._expanded(item)]
        if select.groups is None:
            listed = [item for item in self.plain_items if not _is_constant(item)]
            if effects(self.db, select.clause("expressions")) - {"aggregate"} or not listed:
                raise Unsupported("this GROUP BY ALL", "list the columns")
            return [key for item in listed for key in self._expanded(item)]
        keys = [self._item_named_by(term, alias_first=False) or term for term in select.groups]
        for key in keys:
            names = [fold(c.name) for c in key.node.find_all(exp.Column) if not c.table]
            uses_alias = self.db.engine == "sqlite" and any(map(self._is_alias, names))
            if uses_alias or effects(self.db, key.text):
                raise Unsupported(
                    f"GROUP BY {key}", "group by an expression of the table's columns"
                )
        return keys

    def _expanded(self, item: Item) -> list[Term]:
        if not item.is_star:
            return [item]
        alias = fold(item.node.text("table"))
        relations = [r for r in self.join_graph.scope.relations if alias in ("", r.alias)]
        is_plain = len(item.text) == (3 if alias else 1) and relations
        if not (is_plain and all(r.is_complete and r.alias for r in relations)):
            raise Unsupported(f"DISTINCT {item}", "name the columns")
        return [
            Term(
                exp.column(name, relation.alias),
                TokenSpan.of(relation.reference(name), self.db.engine),
            )
            for relation in relations
            for name in relation.columns
        ]

    def tells_rows_apart(self, table: Table, terms: Sequence[Term]) -> bool:
        """Whether some of the terms make up a unique key of the table, which is never NULL."""
        if table.name is None:
            return False
        reads = (self.join_graph.scope.reads(term.node) for term in terms)
        fields = {field for each in reads if each.is_plain for field in each.fields}
        for key in self.db.unique_keys(table.name) if fields else ():
            if all((table, fold(name)) in fields for name in key):
                nulls = (
                    f"SELECT 1 FROM {self.db.sql(table.name)} WHERE {quote(name)} IS NULL LIMIT 1"
                    for name in key
                )
                if not any(map(self.db.run, nulls)):
                    return True
        return False

    def counts_rows_of(self, table: Table) -> bool:
        """Whether the groups, or the rows of a DISTINCT, are simply rows of the table."""
        reads = (self.join_graph.scope.reads(key.node) for key in self.keys)
        is_of_it = all(each.is_known and each.tables <= {table} for each in reads)
        return is_of_it and self.groups_follow_rows_of(table)

    def _meaning(self, term: Term) -> Hashable:
        return self.join_graph.scope.meaning(term.node, self.statement.values)

    def _output(self, term: Term) -> Output:
        if measure := self._measure(term):
            return measure
        meanings = [self._meaning(key) for key in self.keys]
        if self._meaning(term) in meanings:
            return meanings.index(self._meaning(term))
        if _is_constant(term):
            return term
        raise Unsupported(
            str(term),
            "a sample answers only count, sum and avg, and ratios of them, beside the columns of "
            f"the GROUP BY; with {option('within')} the statement is run instead",
        )

    @cached_property
    def outputs(self) -> list[Output]:
        """What each column of a select of aggregates is."""
        if self.select.has("distinct"):
            raise Unsupported("DISTINCT", "use GROUP BY, or estimate_rows")
        outputs = list(map(self._output, self.select.items))
        if not (self.keys or any(isinstance(output, Measure) for output in outputs)):
            raise Unsupported("a select with no aggregate", "use estimate_rows")
        return outputs

    @cached_property
    def orderings(self) -> list[tuple[Output, str]]:
        """What the groups are sorted by, and in which direction."""
        found = []
        for term in self.select.orderings if self.keys else ():
            if isinstance(term.node, exp.Var) and term.node.name.upper() == "ALL":
                found += [(output, term.direction) for output in self.outputs]
            else:
                named = self._item_named_by(term, alias_first=True)
                found.append((self._output(named or term), term.direction))
        return found


def _is_constant(term: Term) -> bool:
    return isinstance(term.node, exp.Literal | exp.Placeholder | exp.Null | exp.Boolean)
