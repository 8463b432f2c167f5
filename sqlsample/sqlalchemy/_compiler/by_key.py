"""SQLite's shortcut: draw keys with RESERVOIR, and fetch only their rows.

A model may declare a key that its table or view does not have. So the statement itself asks the
schema, and only one part of it runs: this shortcut, or else the plain way.
"""

from typing import Any

from sqlalchemy import Column, Integer, ScalarSelect, String, Table, Uuid
from sqlalchemy.sql import visitors

from sqlsample.engines.quoting import literal, quote
from sqlsample.sqlalchemy._compiler import strategies
from sqlsample.sqlalchemy._compiler.clauses import SelectClauses
from sqlsample.sqlalchemy._introspect import (
    is_table,
    optional_sides,
    sources_of,
    table_of,
    unlabelled,
)
from sqlsample.sqlalchemy._statement import Place
from sqlsample.sqlalchemy._types import stored_type
from sqlsample.sqlalchemy._volatility import is_deterministic
from sqlsample.sqlalchemy.dialects import SQLite


def key_of(clauses: SelectClauses) -> Column[Any] | None:
    """The column by which drawn rows can be fetched again, if the statement allows that."""
    draw, parts, compiler = clauses.draw, clauses.parts, clauses.compiler
    if not isinstance(clauses.db, SQLite) or clauses.correlated or compiler.schema_translate_map:
        return None
    if not clauses.draws_from_all or draw.needs_all_rows or not draw.suits_reservoir:
        return None
    if parts.group_by or parts.having or (clauses.distinct and not draw.keys):
        return None
    keys: list[Any] = list(draw.keys)
    if not keys and len(clauses.froms) == 1 and is_table(clauses.froms[0]):
        # Seeded groups of computed rows are put in order by those rows' values.
        keys = [] if draw.identity and draw.per else list(clauses.froms[0].primary_key)
    if len(keys) != 1 or not _is_carried_by_json(keys[0], clauses):
        return None
    if sources_of(keys) & {side for source in clauses.froms for side in optional_sides(source)}:
        return None  # the key may be NULL
    fetched = [column for column in clauses.selected if not isinstance(column, Place)]
    fetched += [*draw.filters, *draw.order]
    if not all(map(is_deterministic, fetched)):
        return None
    if not draw.repeats:
        return keys[0] if len(clauses.froms) == 1 else None
    # Of a join, only the key's own table is fetched from, and a subquery might refer to another.
    elements = [part for each in fetched for part in visitors.iterate(each)]
    if any(isinstance(part, ScalarSelect) for part in elements) or draw.filters:
        return None
    return keys[0] if sources_of(fetched) <= sources_of(keys) else None


def _is_carried_by_json(key: object, clauses: SelectClauses) -> bool:
    if not (isinstance(key, Column) and isinstance(table_of(key.table), Table)):
        return False
    return isinstance(stored_type(key.type, clauses.compiler.dialect), Integer | String | Uuid)


def ways(clauses: SelectClauses, key: Column[Any]) -> list[tuple[bool, str]]:
    """Whether to group by hashing, with the SQL for when that is sound. At most one holds."""
    draw, is_sound = clauses.draw, check_of(key)
    is_uniform = all(each is None for each in (draw.weight, draw.seed, draw.quota))
    if not (is_uniform and len(draw.per) == 1 and not draw.repeats and is_table(clauses.froms[0])):
        return [(False, is_sound)]
    if not (isinstance(group := unlabelled(draw.per[0]), Column) and group.table is key.table):
        return [(False, is_sound)]
    is_binary = _has_no_collation(table_of(key.table))
    return [(True, f"{is_sound} AND {is_binary}"), (False, f"{is_sound} AND NOT {is_binary}")]


def _has_no_collation(table: Any) -> str:
    """RESERVOIR_PER groups as BINARY does, and a model need not declare a column's collation."""
    schemas = [table.schema] if table.schema else ["temp", "main"]
    definitions = ", ".join(
        f"(SELECT sql FROM {quote(schema)}.sqlite_master "
        f"WHERE type = 'table' AND name = {literal(table.name)} COLLATE NOCASE)"
        for schema in schemas
    )
    return f"(instr(lower(coalesce({definitions}, 'collate')), 'collate') = 0)"


def check_of(key: Column[Any]) -> str:
    """SQL for whether the column really is its table's primary key, and cannot be NULL."""
    table: Any = table_of(key.table)
    place = ", ".join(literal(name) for name in (table.name, table.schema) if name)
    # An INTEGER PRIMARY KEY DESC is no rowid, and shows that by having an index.
    has_index = f"EXISTS (SELECT 1 FROM pragma_index_list({place}) WHERE origin = 'pk')"
    is_never_null = f""""notnull" OR (type LIKE 'integer' AND NOT {has_index})"""
    is_it = f"name = {literal(key.name)} COLLATE NOCASE AND ({is_never_null})"
    return f"(SELECT count(*) = 1 AND max({is_it}) FROM pragma_table_info({place}) WHERE pk)"


def only_if(condition: str, steps: strategies.SubqueryChain, name: str) -> None:
    """As an outer loop, since in a WHERE it would be tested for each row of a scan."""
    gate = f"(SELECT 1 WHERE {condition})"
    steps.then(name, f"SELECT {steps.last}.* FROM {gate} CROSS JOIN {steps.last}")


def fetch(
    clauses: SelectClauses,
    steps: strategies.SubqueryChain,
    key: Column[Any],
    expressions: dict[str, str],
    *,
    is_hashed: bool,
) -> str:
    """A select of the carried columns and the place of the drawn keys' rows."""
    terms = steps.terms
    source = key.table if clauses.draw.repeats else clauses.froms[0]
    if is_hashed:
        strategies.keys_by_hashing(steps)
    else:
        strategies.keys_on_sqlite(steps, repeated=clauses.draw.repeats or not is_table(source))
    return (
        f"SELECT {', '.join(expressions[name] for name in terms.carried)}, sqlsample_place "
        f"FROM {steps.last} CROSS JOIN {clauses.render(source, asfrom=True)} "
        f"WHERE {expressions[terms.keys[0]]} = sqlsample_key"
    )
