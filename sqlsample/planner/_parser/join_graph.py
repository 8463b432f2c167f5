"""The tables that a select joins, through its derived tables and CTEs, and how they are joined."""

from collections.abc import Iterator
from typing import NamedTuple

from sqlglot import exp

from sqlsample.db import Database, fold
from sqlsample.db.names import suggestion
from sqlsample.planner._parser.compat import FROM, WITH, Expr, dialect
from sqlsample.planner._parser.errors import Unsupported
from sqlsample.planner._parser.functions import effects
from sqlsample.planner._parser.scopes import Dependencies, Relation, Scope, Table
from sqlsample.planner._parser.select import Select, path_of, spelled
from sqlsample.planner._parser.tokens import Edit, TokenSpan
from sqlsample.planner._tables import ROW

_OUTER_JOIN = Unsupported("an outer join to the sampled table", "use an inner join")
_DIRECTLY = "select from the table rather than from a subquery"
#: What sqlglot may note of a table or a subquery that has no sampling, pivot or hint.
_PLAIN = ("this", "db", "catalog", "alias", "joins")


class Equality(NamedTuple):
    """In each result row, a table's column equals something that other tables' rows decide."""

    table: Table
    column: str
    decided_by: frozenset[Table]


class JoinGraph:
    def __init__(self, db: Database, select: Select) -> None:
        self._db, self._statement = db, select
        self.equalities: list[Equality] = []
        self.scope = self._scope(select.node)
        self.tables = self.scope.tables

    def _scope(self, node: exp.Select) -> Scope:
        source = node.args.get(FROM)
        first = self._source(source.this) if source else Scope([])
        scope = self._joined(first, node.args.get("joins"))
        if where := node.args.get("where"):
            self._learn(where.this, scope, scope.tables)
        return scope

    def _joined(self, scope: Scope, joins: list[exp.Join] | None) -> Scope:
        for join in joins or ():
            kind = " ".join(filter(None, (join.method, join.side, join.kind)))
            is_known = join.method in ("", "NATURAL") and join.side in ("", "LEFT", "RIGHT")
            if not is_known or join.kind not in ("", "INNER", "OUTER", "CROSS", "SEMI", "ANTI"):
                raise Unsupported(f"{kind} JOIN")
            left, right = scope, self._source(join.this)
            if join.kind in ("SEMI", "ANTI"):  # a filter: it adds no rows and no columns
                if join.side == "RIGHT":
                    raise Unsupported(f"{kind} JOIN")
                continue
            scope = Scope(left.relations + right.relations)
            optional = {"LEFT": right.tables, "RIGHT": left.tables}.get(join.side, [])
            for table in optional:
                table.obstacle = table.obstacle or _OUTER_JOIN
            # The condition of an outer join leaves every row of its other side in.
            restricted = optional or scope.tables
            if condition := join.args.get("on"):
                self._learn(condition, scope, restricted)
            shared = [fold(name.name) for name in join.args.get("using") or ()]
            if join.method == "NATURAL":
                shared = [name for r in right.relations for name in r.columns if left.having(name)]
            for name in shared:
                self._equate(left.find(name), right.find(name), restricted)
        return scope

    def _learn(self, condition: Expr, scope: Scope, restricted: list[Table]) -> None:
        for equal in _equalities(condition):
            self._equate(scope.reads(equal.left), scope.reads(equal.right), restricted)

    def _equate(self, left: Dependencies, right: Dependencies, restricted: list[Table]) -> None:
        for column, other in ((left, right), (right, left)):
            if column.is_plain and other.is_known:
                [(table, name)] = column.fields
                if table in restricted and table not in other.tables:
                    self.equalities.append(Equality(table, name, other.tables))

    def _source(self, node: Expr) -> Scope:
        """sqlglot hangs the rest of a join in parentheses on its first part."""
        return self._joined(self._alone(node), node.args.get("joins"))

    def _alone(self, node: Expr) -> Scope:
        extras = [name for name, value in node.args.items() if value and name not in _PLAIN]
        if extras or not isinstance(node, exp.Table | exp.Subquery):
            return _opaque(
                node, Unsupported(f"{node.sql(dialect(self._db.engine))} in the FROM clause")
            )
        if isinstance(node, exp.Subquery):
            if isinstance(node.this, exp.Table | exp.Subquery) and not node.alias:
                return self._source(node.this)
            return self._derived(node, node.this, node.args.get("alias"))
        if not isinstance(node.this, exp.Identifier) or node.alias_column_names:
            return _opaque(
                node, Unsupported(f"{node.sql(dialect(self._db.engine))} in the FROM clause")
            )
        if cte := cte_of(node):
            return self._cte(node, cte)
        path = path_of(node, self._db.engine)
        if not (name := self._db.locate(*path)):
            hint = suggestion(".".join(path), map(str, self._db.users_tables()))
            what = f"{node.name!r}, which is no table or view,"
            return _opaque(node, Unsupported(what, hint or _DIRECTLY))
        table, names = Table(node, name), self._db.column_names(name)
        columns = {fold(c): Dependencies.plain(table, fold(c)) for c in names}
        if len(columns) < len(names):
            raise Unsupported(f"{name}, two of whose columns differ only in letter case,")
        alias = spelled(node.args["alias"].this if node.alias else node.this, self._db.engine)
        spelling = {fold(each): each for each in (*names, alias)}
        return Scope([Relation(fold(alias), [table], columns, spelling=spelling)])

    def _cte(self, node: exp.Table, cte: exp.CTE) -> Scope:
        uses = [each for each in self._statement.node.find_all(exp.Table) if cte_of(each) is cte]
        if len(uses) > 1:
            what = f"the CTE {cte.alias!r}, which is recursive or used twice,"
            return _opaque(node, Unsupported(what, _DIRECTLY), cte.this, cte.args["alias"])
        return self._derived(node, cte.this, cte.args["alias"])

    def _derived(self, node: Expr, body: Expr, names: exp.TableAlias | None) -> Scope:
        """A subquery that only filters, joins and computes is no more than its tables."""
        known = len(self.equalities)
        try:
            return self._seen_through(node, self._plain_select(body), names)
        except Unsupported as refusal:
            del self.equalities[known:]
            what = f"sampling inside a subquery or CTE that has {refusal.what}"
            return _opaque(node, Unsupported(what, _DIRECTLY), body, names)

    def _plain_select(self, body: Expr) -> Select:
        if not isinstance(body, exp.Select):
            raise Unsupported(body.key.upper())
        text = self._text_of(body)
        if text is None:
            raise Unsupported("a FROM clause with no table")
        select = Select(body, text, self._db.engine)
        select.allow_only(FROM, "joins", "where", "order")
        for clause in ("expressions", "order"):
            for effect in effects(self._db, select.clause(clause)):
                raise Unsupported(
                    {"aggregate": "an aggregate", "window": "OVER"}.get(effect, effect)
                )
        return select

    def _text_of(self, body: Expr) -> TokenSpan | None:
        """sqlglot notes where names stand, so a select is found from a table in it."""
        for source in [body.args.get(FROM), *(body.args.get("joins") or ())]:
            node, position = source and source.this, None
            while isinstance(node, exp.Subquery) and not isinstance(node.this, exp.Select):
                node = node.this
            if isinstance(node, exp.Table) and isinstance(node.this, exp.Identifier):
                position = node.this.meta.get("start")
            elif isinstance(node, exp.Subquery) and (inner := self._text_of(node.this)):
                position = inner.end  # that of its closing parenthesis
            if position is not None:
                return self._statement.text.select_around(position)
        return None

    def _seen_through(self, node: Expr, select: Select, names: exp.TableAlias | None) -> Scope:
        scope = self._scope(select.node)
        columns: list[tuple[str, Dependencies]] = []
        starred: list[Relation] = []
        for item in select.items:
            if not item.is_star:
                reads = scope.reads(item.node)
                if not isinstance(item.node.unnest(), exp.Column):
                    reads = reads._replace(definition=(item.node, scope))
                columns.append((fold(item.name), reads))
                continue
            if len(item.text) > (3 if isinstance(item.node, exp.Column) else 1):
                raise Unsupported(str(item))
            alias = fold(item.node.text("table"))
            for relation in scope.relations:
                if alias in ("", relation.alias):
                    starred.append(relation)
                    columns += relation.columns.items()

        # A star passes the number on by itself.
        listed = select.clause("expressions")
        edits = [Edit(listed.end, listed.end, f", {ROW}")] if listed else []
        if renamed := names.columns if names else []:
            if starred:
                raise Unsupported("a list of names for *")
            columns[: len(renamed)] = [
                (fold(name.name), reads) for name, (_, reads) in zip(renamed, columns, strict=False)
            ]
            if len(renamed) == len(columns):
                end = renamed[-1].meta["end"] + 1
                edits.append(Edit(end, end, f", {ROW}"))
        for relation in scope.relations:
            for table in relation.tables if relation not in starred else ():
                table.passing += edits
        is_complete = all(relation.is_complete for relation in starred)
        first_of_each_name = dict(reversed(columns))
        return Scope(
            [Relation(fold(node.alias_or_name), scope.tables, first_of_each_name, is_complete)]
        )


def _opaque(
    node: Expr,
    obstacle: Unsupported,
    body: Expr | None = None,
    names: exp.TableAlias | None = None,
) -> Scope:
    """Something that is read as a whole."""
    table, columns, is_complete = Table(node, obstacle=obstacle), [], False
    if isinstance(body, exp.Select) and not (names and names.columns):
        columns = [fold(each.output_name) for each in body.expressions if not each.is_star]
        is_complete = len(columns) == len(body.expressions) and all(columns)
        table.key = _key_of(body)
    reads = {name: Dependencies.plain(table, name) for name in columns if name}
    return Scope([Relation(fold(node.alias_or_name), [table], reads, is_complete)])


def _key_of(select: exp.Select) -> frozenset[str] | None:
    """The columns of a grouped or DISTINCT select in which no two rows are the same."""
    names = {each.unalias(): fold(each.output_name) for each in select.expressions}
    group, distinct = select.args.get("group"), select.args.get("distinct")
    if select.is_star or select.find(exp.Explode, exp.Unnest):
        return None
    if distinct and not distinct.args.get("on"):
        return frozenset(names.values())
    if not (group and group.expressions):
        return None
    terms = [
        select.expressions[int(term.name) - 1].unalias()
        if term.is_int and 0 < int(term.name) <= len(select.expressions)
        else term
        for term in group.expressions
    ]
    return frozenset(names[term] for term in terms) if all(t in names for t in terms) else None


def _equalities(condition: Expr) -> Iterator[exp.EQ]:
    """Those that hold wherever the condition does."""
    if isinstance(condition, exp.Paren):
        yield from _equalities(condition.this)
    elif isinstance(condition, exp.EQ):
        yield condition
    elif isinstance(condition, exp.And):
        for part in condition.flatten():
            yield from _equalities(part)
    elif isinstance(condition, exp.Or):
        first, *others = (list(_equalities(part)) for part in condition.flatten())
        yield from (equal for equal in first if all(equal in other for other in others))


def cte_of(table: exp.Table) -> exp.CTE | None:
    """The CTE that a name stands for."""
    inside: Expr = table
    within: Expr | None = None
    while not table.db and inside.parent:
        if isinstance(inside, exp.CTE):
            within = inside
        inside = inside.parent
        clause = inside.args.get(WITH)
        ctes: list[exp.CTE] = clause.expressions if clause else []
        for cte in ctes:
            # Unless it is recursive, a CTE's own name means in it what that meant outside.
            is_itself = cte is within and not isinstance(cte.this, exp.SetOperation)
            if fold(cte.alias) == fold(table.name) and not is_itself:
                return cte
    return None
