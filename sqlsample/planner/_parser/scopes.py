"""Which columns of which tables the names in an expression stand for."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlglot import exp

from sqlsample.db import TableName, fold
from sqlsample.engines.quoting import quote
from sqlsample.planner._parser.compat import Expr
from sqlsample.planner._parser.errors import Unsupported
from sqlsample.planner._parser.tokens import Edit


@dataclass(eq=False)
class Table:
    """One use of a table, or of anything else that has to be read as a whole."""

    node: Expr
    #: None unless it is a table or a view.
    name: TableName | None = None
    #: Why a sample cannot stand in its place, if it cannot.
    obstacle: Unsupported | None = None
    #: What makes each derived table around it pass on the numbers of the sampled rows.
    passing: list[Edit] = field(default_factory=list)
    #: For a grouped subquery, the folded names of the columns that tell its rows apart.
    key: frozenset[str] | None = None
    #: The names by which the statement reads its rowid.
    rowid_names: set[str] = field(default_factory=set)


#: A table, and the folded name of one of its columns.
Field = tuple[Table, str]


class Dependencies(NamedTuple):
    """What an expression depends on."""

    fields: frozenset[Field] = frozenset()
    #: Those that give it its size, and are not only tested.
    amounts: frozenset[Field] = frozenset()
    #: Whether it is simply the one field.
    is_plain: bool = False
    #: False if it has a subquery, or a name that was not found.
    is_known: bool = True
    #: For a column that a derived table computes: how, and from what.
    definition: "tuple[Expr, Scope] | None" = None

    @classmethod
    def plain(cls, table: Table, column: str) -> "Dependencies":
        fields = frozenset([(table, column)])
        return cls(fields, fields, is_plain=True)

    @classmethod
    def together(cls, parts: Iterable["Dependencies"]) -> "Dependencies":
        parts = list(parts)
        return cls(
            frozenset(each for part in parts for each in part.fields),
            frozenset(each for part in parts for each in part.amounts),
            is_known=all(part.is_known for part in parts),
        )

    @property
    def tables(self) -> frozenset[Table]:
        return frozenset(table for table, _ in self.fields)


UNKNOWN = Dependencies(is_known=False)


@dataclass(eq=False)
class Relation:
    """Something in a FROM clause, with the tables that it is made of."""

    alias: str
    tables: list[Table]
    #: By their folded names.
    columns: dict[str, Dependencies]
    #: False if it may have other columns too.
    is_complete: bool = True
    #: Where letter case matters: how the alias and the columns are spelled, by their folded names.
    spelling: dict[str, str] = field(default_factory=dict)

    def reference(self, column: str) -> str:
        """As SQL."""
        return ".".join(quote(self.spelling.get(name, name)) for name in (self.alias, column))


@dataclass
class Scope:
    relations: list[Relation]

    @property
    def tables(self) -> list[Table]:
        return [table for relation in self.relations for table in relation.tables]

    @property
    def is_complete(self) -> bool:
        return all(relation.is_complete for relation in self.relations)

    def having(self, name: str, alias: str = "") -> list[Relation]:
        return [r for r in self.relations if name in r.columns and alias in ("", r.alias)]

    def find(self, name: str, alias: str = "") -> Dependencies:
        found = [relation.columns[name] for relation in self.having(name, alias)]
        if len(found) == 1:
            return found[0]
        if found:  # USING has merged them
            return Dependencies.together(found)
        for relation in self.relations:
            is_opaque = len(relation.tables) == 1 and relation.tables[0].name is None
            if alias and alias == relation.alias and is_opaque:
                return Dependencies.plain(relation.tables[0], name)
        return UNKNOWN

    def reads(self, node: Expr) -> Dependencies:
        if isinstance(node, exp.Paren):
            return self.reads(node.this)
        if isinstance(node, exp.Column):
            return self.find(fold(node.name), fold(node.table))
        if isinstance(node, exp.Query):
            return UNKNOWN
        reads = Dependencies.together(map(self.reads, node.iter_expressions()))
        return reads._replace(amounts=frozenset()) if isinstance(node, exp.Predicate) else reads

    def meaning(self, node: Any, values: Mapping[str, Any]) -> Hashable:
        """The same for two ways to write one expression."""
        if isinstance(node, list):
            return tuple(self.meaning(each, values) for each in node)
        if isinstance(node, exp.Paren):
            return self.meaning(node.this, values)
        if isinstance(node, exp.Placeholder):
            return repr(values.get(node.name))
        if isinstance(node, exp.Identifier):
            return fold(node.name)
        if isinstance(node, exp.Column) and (
            found := self.having(fold(node.name), fold(node.table))
        ):
            return id(found[0]), fold(node.name)
        if not isinstance(node, Expr):
            return str(node)
        parts = sorted((name, part) for name, part in node.args.items() if part not in (None, []))
        return node.key, *((name, self.meaning(part, values)) for name, part in parts)
