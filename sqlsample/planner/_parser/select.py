"""One SELECT: sqlglot's tree of it, beside the text of each of its clauses."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from sqlglot import exp
from sqlglot.dialects import Dialect
from sqlglot.errors import ParseError, SqlglotError

from sqlsample.db import fold
from sqlsample.planner._parser.compat import FROM, WITH, Expr, TokenType, dialect
from sqlsample.planner._parser.errors import Unparsed, Unsupported
from sqlsample.planner._parser.tokens import Edit, TokenSpan

ONLY_SELECT = "anything but a SELECT", "stmt must be a select"

#: The token that starts each clause, and sqlglot's name for the clause.
_CLAUSES = {
    TokenType.SELECT: "expressions",
    TokenType.FROM: FROM,
    TokenType.WHERE: "where",
    TokenType.GROUP_BY: "group",
    TokenType.HAVING: "having",
    TokenType.WINDOW: "windows",
    TokenType.QUALIFY: "qualify",
    TokenType.ORDER_BY: "order",
    TokenType.LIMIT: "limit",
    TokenType.FETCH: "limit",
    TokenType.OFFSET: "offset",
}
_NAMES = {"group": "GROUP BY", "windows": "WINDOW", "sample": "USING SAMPLE", "locks": "FOR UPDATE"}


@dataclass(frozen=True)
class Term:
    """An expression."""

    node: Expr
    text: TokenSpan

    def __str__(self) -> str:
        """For messages."""
        return re.sub(r" [:$]sqlsample_p\d+ ?", "?", f" {self.text}").strip()


@dataclass(frozen=True)
class Item(Term):
    """An expression of the select list."""

    alias: str
    #: With its alias.
    written: TokenSpan

    @property
    def name(self) -> str:
        return self.alias or (self.node.name if isinstance(self.node, exp.Column) else str(self))

    @property
    def is_star(self) -> bool:
        return isinstance(self.node, exp.Star | exp.Column) and self.node.is_star


@dataclass(frozen=True)
class Ordering(Term):
    #: Such as DESC NULLS LAST.
    direction: str


@lru_cache(maxsize=256)
def parse(sql: str, engine: str) -> tuple[exp.Query, TokenSpan]:
    """A statement that only reads. The tree is shared, and so must not be changed."""
    try:
        text = TokenSpan.of(sql, engine)
        if not (text.is_select or text.kind(0) is TokenType.L_PAREN):
            raise Unparsed("a statement that starts otherwise than with SELECT")
        [tree] = Dialect.get_or_raise(dialect(engine)).parser().parse(list(text.tokens), sql)
    except (SqlglotError, RecursionError) as error:
        near = (
            error.errors[0]["highlight"] if isinstance(error, ParseError) and error.errors else ""
        )
        what = f"SQL that sqlglot cannot parse{f', near {near!r},' if near else ''}"
        raise Unparsed(what) from error
    if tree and tree.find(exp.DML, exp.DDL, exp.Into):
        raise Unsupported(*ONLY_SELECT)
    if not isinstance(tree, exp.Query) or tree.find(exp.Command):
        raise Unparsed("SQL that sqlglot cannot parse")
    return tree, text


@lru_cache(maxsize=256)
def outermost(sql: str, engine: str) -> "Select":
    return Select(*parse(sql, engine), engine)


class Select:
    def __init__(self, node: Expr, text: TokenSpan, engine: str) -> None:
        if isinstance(node, exp.SetOperation):
            raise Unsupported(
                node.key.upper(), "stmt must be a select, so estimate each side of it"
            )
        if not isinstance(node, exp.Select):
            raise Unsupported("a select in parentheses", "leave them out")
        self.node, self.text = node, text
        starts = {}
        for i, kind in text.outer():
            is_name = text.kind(i - 1) in (TokenType.DOT, TokenType.ALIAS)
            is_name |= engine == "sqlite" and kind in (TokenType.OFFSET, TokenType.FETCH)
            is_comparison = kind is TokenType.FROM and text.kind(i - 1) is TokenType.DISTINCT
            if kind in _CLAUSES and self.has(_CLAUSES[kind]) and not (is_name or is_comparison):
                starts[_CLAUSES[kind]] = i
        places = sorted([*starts.values(), len(text)])
        self._clauses = {
            name: text[i + 1 : places[places.index(i) + 1]] for name, i in starts.items()
        }
        #: The WITH clause, keyword and all.
        self.prefix = text[: places[0]]

    def has(self, clause: str) -> bool:
        return bool(self.node.args.get(clause))

    def clause(self, name: str) -> TokenSpan:
        """Without its keyword. It is empty if there is none."""
        return self._clauses.get(name, self.text[:0])

    def allow_only(self, *clauses: str) -> None:
        for clause in self.node.args:
            if self.has(clause) and clause not in (*clauses, "expressions", WITH):
                remedy = "filter the rows that estimate() returns" if clause == "having" else ""
                raise Unsupported(_NAMES.get(clause, clause.upper()), remedy)

    @staticmethod
    def _paired(nodes: list[Expr], text: TokenSpan) -> list[tuple[Expr, TokenSpan]]:
        texts = text.listed()
        if len(nodes) != len(texts):
            raise Unsupported(f"the list {text}", "write it more plainly")
        return list(zip(nodes, texts, strict=True))

    @cached_property
    def items(self) -> list[Item]:
        text = self.clause("expressions")
        if not text:  # DuckDB's FROM t
            star = TokenSpan.of("*", "duckdb")
            return [Item(exp.Star(), star, "", star)]
        if (distinct := self.node.args.get("distinct")) and distinct.args.get("on"):
            raise Unsupported("DISTINCT ON", "use GROUP BY")
        if text.kind(0) in (TokenType.DISTINCT, TokenType.ALL):
            text = text[1:]
        return [_item(*pair) for pair in self._paired(self.node.expressions, text)]

    @cached_property
    def groups(self) -> list[Term] | None:
        """None for GROUP BY ALL."""
        group = self.node.args.get("group")
        if group is None:
            return []
        if group.args.get("all") and not group.expressions:
            return None
        has_sets = any(group.args.get(name) for name in group.args if name != "expressions")
        if has_sets or any(
            isinstance(each, exp.Rollup | exp.Cube | exp.GroupingSets | exp.Tuple)
            for each in group.expressions
        ):
            raise Unsupported("ROLLUP, CUBE or GROUPING SETS", "group by plain columns")
        return [Term(*pair) for pair in self._paired(group.expressions, self.clause("group"))]

    @cached_property
    def orderings(self) -> list[Ordering]:
        order, orderings = self.node.args.get("order"), []
        for node, text in self._paired(order.expressions if order else [], self.clause("order")):
            end = len(text) - 2 if text.word(len(text) - 2) == "NULLS" else len(text)
            if text.word(end - 1) in ("ASC", "DESC"):
                end -= 1
            orderings.append(Ordering(node.this, text[:end], str(text[end:])))
        return orderings

    def offset_and_limit(self, values: Mapping[str, Any]) -> tuple[int, int | None]:
        """The OFFSET and the LIMIT."""
        offset, limit = self.node.args.get("offset"), self.node.args.get("limit")
        skipped = _whole_number(offset.expression, values) if offset else None
        if limit is None:
            return skipped or 0, None
        options = limit.args.get("limit_options")
        if options and (options.args.get("percent") or options.args.get("with_ties")):
            raise Unsupported("a LIMIT in percent or WITH TIES", "give a number of rows")
        count = limit.args.get("count") if isinstance(limit, exp.Fetch) else limit.expression
        return skipped or 0, 1 if count is None else _whole_number(count, values)

    def without(self, clause: str) -> str:
        """The statement, less a clause that has a keyword of one token."""
        body = self.clause(clause)
        if not body:
            return str(self.text)
        keyword = self.text.tokens[self.text.tokens.index(body.tokens[0]) - 1]
        return self.text.edited([Edit(keyword.start, body.end, "")])

    @cached_property
    def columns(self) -> list[exp.Column]:
        """Every use of a column, in subqueries too."""
        return list(self.node.find_all(exp.Column))

    @cached_property
    def has_unnamed_columns(self) -> bool:
        return self.node.find(exp.Columns, exp.PositionalColumn) is not None

    @cached_property
    def names_that_matter(self) -> frozenset[str] | None:
        """The names of the columns that the number of rows and the aggregates may depend on.

        None if that may be any column.
        """
        tree = self.node
        is_natural = any(join.method == "NATURAL" for join in tree.find_all(exp.Join))
        collapses = self.has("distinct") or self.has("group")
        if is_natural or (collapses and any(item.is_star for item in self.items)):
            return None
        listed = [] if collapses else [e for e in tree.expressions if isinstance(e, exp.Column)]
        ignored = {id(column.this) for column in listed}
        names = tree.find_all(exp.Identifier)
        return frozenset(fold(name.name) for name in names if id(name) not in ignored)


def spelled(name: Expr, engine: str) -> str:
    """An identifier as the catalog has it. PostgreSQL takes one without quotes in lower case."""
    return fold(name.name) if engine == "postgresql" and not name.args.get("quoted") else name.name


def path_of(table: exp.Table, engine: str) -> list[str]:
    return [spelled(part, engine) for part in table.parts]


def _item(node: Expr, text: TokenSpan) -> Item:
    if not isinstance(node, exp.Alias):
        return Item(node, text, "", text)
    if text.kind(1) is TokenType.COLON:  # DuckDB's name: expression
        return Item(node.this, text[2:], node.alias, text)
    has_as = text.kind(len(text) - 2) is TokenType.ALIAS
    return Item(node.this, text[: -2 if has_as else -1], node.alias, text)


def constant(node: Expr, values: Mapping[str, Any]) -> Any:
    """The value of a number or a placeholder, and None for anything else."""
    node = node.unnest() if isinstance(node, exp.Paren) else node
    if isinstance(node, exp.Cast) and node.to.is_type(*exp.DataType.INTEGER_TYPES):
        number = constant(node.this, values)  # SQLAlchemy casts each value that psycopg binds
        return number if isinstance(number, int) else None
    if isinstance(node, exp.Placeholder):
        return values.get(node.name)
    if not node.is_number:
        return None
    try:
        return node.to_py()
    except (ValueError, ArithmeticError):
        return None


def _whole_number(node: Expr, values: Mapping[str, Any]) -> int | None:
    """None for no limit."""
    is_all = isinstance(node, exp.Var | exp.Column) and node.name.upper() == "ALL"
    if is_all or isinstance(node, exp.Null):
        return None
    number = constant(node, values)
    if not isinstance(number, int):
        raise Unsupported("a LIMIT or OFFSET that is no plain number", "pass an int")
    return number if number >= 0 else None
