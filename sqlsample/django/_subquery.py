"""Runs a queryset inside a select of ours, whose rows Django then takes for the queryset's own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sqlsample.django import _ranks
from sqlsample.django._ranks import Sql


@dataclass
class Subquery:
    connection: Any
    #: For a FROM clause.
    sql: str
    parameters: tuple[Any, ...]
    #: Each column's expression and quoted name; then those of the primary key, for objects.
    columns: list[tuple[Any, str]]
    key: list[tuple[Any, str]]

    @classmethod
    def of(cls, compiler: Any) -> "Subquery":
        sql, parameters = compiler.as_sql(with_col_aliases=True)
        quote, model = compiler.connection.ops.quote_name, compiler.klass_info
        columns = [(expression, quote(alias)) for expression, _, alias in compiler.select]
        own = [columns[at] for at in model["select_fields"]] if compiler.query.default_cols else []
        fields = compiler.query.get_meta().pk_fields
        key = [column for field in fields for column in own if column[0].target == field]
        return cls(compiler.connection, f"({sql}) AS sqlsample_rows", parameters, columns, key)

    def ranked(self, columns: list[tuple[Any, str]]) -> str:
        return _ranks.key(self.connection, [(each, (name, ())) for each, name in columns])[0]

    def order(self, key: str, seed: int | None) -> str:
        if seed is None:
            return _ranks.dialect_of(self.connection).random
        return f"{_ranks.rank(self.connection, (key, ()), seed)[0]}, {key}"


def listed(columns: list[tuple[Any, str]]) -> str:
    return ", ".join(name for _, name in columns)


def fetch(queryset: Any, select: Callable[[Subquery], Sql]) -> list[Any]:
    """`select` has to give the subquery's columns."""
    queryset = queryset.all()
    query = queryset.query

    def get_compiler(*arguments: Any, **options: Any) -> Any:
        del query.get_compiler  # so that no copy, as for a union or a window, inherits it
        compiler = query.get_compiler(*arguments, **options)

        def as_sql(**_: Any) -> Sql:
            del compiler.as_sql
            return select(Subquery.of(compiler))

        compiler.as_sql = as_sql
        return compiler

    query.get_compiler = get_compiler
    return list(queryset)
