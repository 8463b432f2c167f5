"""The SQL that draws k rows of a select, in each dialect."""

from typing import Any

from sqlalchemy import BindParameter, Select
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.sqltypes import _Binary
from sqlalchemy.types import JSON, Float, Integer, NullType, String, Uuid

from sqlsample.core import arguments
from sqlsample.core.errors import UnsupportedError
from sqlsample.engines.names import literal
from sqlsample.sqlalchemy._connections import expect_errors
from sqlsample.sqlalchemy._functions import hyphenated
from sqlsample.sqlalchemy._shape import is_subqueryload, unlabelled
from sqlsample.sqlalchemy._types import stored_type


class Drawing(Select[Any]):
    """A select that gives a sample of its own rows. The names of its columns say what they are
    for, so that all there is to know about it is in its cache key:

    key_N, value_N   kept, and returned for the rows drawn; a key is never NULL
    per_N, weight    the groups and the weights
    k, seed          the settings
    rank_N           with a seed, what tells one row from another; without these, the keys do
    place            returned: where a row stands in the random order
    """

    inherit_cache = True


class _Parts:
    def __init__(self, drawing: Drawing, compiler: SQLCompiler, kw: dict[str, Any]) -> None:
        if is_subqueryload(compiler.statement):
            raise UnsupportedError(
                "sample: subqueryload, or lazy='subquery', would draw a second sample; "
                "use options(selectinload(...))"
            )
        self.dialect = compiler.dialect
        expect_errors(self.dialect)
        self.rows = f"({compiler.visit_select(drawing, **kw)}) AS candidates"  # type: ignore[no-untyped-call]
        self.columns = drawing.selected_columns
        self.kept = self.named("key_") + self.named("value_")
        self.per = ", ".join(self.named("per_"))
        self.seeded, self.weighted = "seed" in self.columns, "weight" in self.columns

    def named(self, prefix: str) -> list[str]:
        return [name for name in self.columns.keys() if name.startswith(prefix)]  # noqa: SIM118

    def is_a(self, name: str, *types: type) -> bool:
        return isinstance(stored_type(self.columns[name].type, self.dialect), types)

    def _text(self, name: str) -> str:
        if self.is_a(name, Float, JSON, NullType):
            raise UnsupportedError(
                "sample: seed needs rows that differ in integers, text or dates, got a column of "
                f"type {self.columns[name].type!r}; cast it, or leave the seed out"
            )
        if self.dialect.name == "sqlite" and self.is_a(name, Uuid):
            return hyphenated(name)
        if self.dialect.name != "postgresql" and self.is_a(name, _Binary):
            return f"CASE WHEN {name} IS NOT NULL THEN hex({name}) END"
        return f"CAST({name} AS TEXT)"

    def rank_key(self) -> str:
        """Seeded samples depend on this text, so it must never change."""
        ranks = self.named("rank_")
        names = ranks or self.named("key_")
        if not ranks and len(names) == 1:
            return names[0] if self.is_a(names[0], Integer, _Binary) else self._text(names[0])
        texts = map(self._text, names)
        return " || ".join(f"coalesce(length({text}) || ':' || {text}, '-')" for text in texts)

    def samples(self, value: str, rows: str) -> str:
        """One list, `drawn`, for each group."""
        call = f"RESERVOIR({value}, k)"
        if self.weighted:
            call = f"RESERVOIR_WEIGHTED({value}, weight, k)"
        if self.seeded:
            call = f"RESERVOIR_BY({value}, {self.rank_key()}, k, seed)"
        return f"(SELECT {call} AS drawn FROM {rows}{self.per and ' GROUP BY '}{self.per}) AS lists"

    def place(self, within_group: str, *ties: str) -> str:
        if not self.per:
            return within_group
        if not self.seeded:
            return "random()"
        return f"row_number() OVER (ORDER BY {', '.join([within_group, *ties])})"


@compiles(Drawing, "duckdb")
def _on_duckdb(drawing: Drawing, compiler: SQLCompiler, **kw: Any) -> str:
    parts = _Parts(drawing, compiler, kw)
    lists = parts.samples(f"struct_pack({', '.join(parts.kept)})", parts.rows)
    fields = [f"item.{name}" for name in parts.kept]
    place = parts.place("slot", *(f"{field} NULLS FIRST" for field in fields))
    return (
        f"SELECT {', '.join(fields)}, {place} AS place FROM "
        f"(SELECT unnest(drawn) AS item, unnest(range(len(drawn))) AS slot FROM {lists}) AS items"
    )


@compiles(Drawing, "sqlite")
def _on_sqlite(drawing: Drawing, compiler: SQLCompiler, **kw: Any) -> str:
    """The LIMIT keeps SQLite from merging the draw into the query around it."""
    parts = _Parts(drawing, compiler, kw)
    kept, keys = parts.kept, parts.named("key_")
    if kept == keys and all(parts.is_a(name, Integer, String, Uuid) for name in keys):
        value, fields = keys[0], ["item.value"]
        if len(keys) > 1:
            value = f"json_array({', '.join(keys)})"
            fields = [f"json_extract(item.value, '$[{i}]')" for i in range(len(keys))]
        named = ", ".join(f"{field} AS {name}" for field, name in zip(fields, keys, strict=True))
        return (
            f"SELECT {named}, {parts.place('item.key', *fields)} AS place "
            f"FROM {parts.samples(value, parts.rows)}, json_each(drawn) AS item LIMIT -1"
        )
    # JSON would not carry these values exactly, so number the rows and draw numbers.
    return (
        "WITH sqlsample_numbered AS MATERIALIZED "
        f"(SELECT row_number() OVER () AS number, * FROM {parts.rows}), "
        "sqlsample_chosen AS MATERIALIZED (SELECT item.value + 0 AS number, item.key AS slot "
        f"FROM {parts.samples('number', 'sqlsample_numbered')}, json_each(drawn) AS item) "
        f"SELECT {', '.join(kept)}, {parts.place('slot', *kept)} AS place "
        "FROM sqlsample_numbered CROSS JOIN sqlsample_chosen USING (number) LIMIT -1"
    )


def _checked(function: str, name: str, condition: str) -> str:
    """Plain SQL cannot raise an error, but a failed cast quotes its text."""
    before, after = map(literal, arguments.around_value(function, name))
    message = f"{before} || coalesce(CAST({name} AS TEXT), 'NULL') || {after}"
    unfoldable = "left(CAST(random() AS TEXT), 0)"  # or the planner might try the cast early
    return f"CASE WHEN {condition} THEN {name} ELSE CAST({message} || {unfoldable} AS FLOAT8) END"


@compiles(Drawing, "postgresql")
def _on_postgresql(drawing: Drawing, compiler: SQLCompiler, **kw: Any) -> str:
    """Keeps the k rows that arrive first. MATERIALIZED stops a join from drawing twice."""
    parts = _Parts(drawing, compiler, kw)
    arrival, where = "random()", ""
    if parts.weighted:
        weight = _checked("sample", "weight", "weight > 0 AND weight < FLOAT8 'Infinity'")
        arrival = f"ln(-ln(least(1 - random(), 1 - FLOAT8 '1e-16'))) - ln({weight})"
        where = " WHERE weight <> 0"
    if parts.seeded:
        arrival = f"md5(CAST(seed AS TEXT) || ':' || CAST({parts.rank_key()} AS TEXT))"
    timed = f"SELECT *, {arrival} AS arrival FROM {parts.rows}{where}"
    k = unlabelled(parts.columns["k"])
    if not parts.per and isinstance(k, BindParameter):
        chosen = f"{timed} ORDER BY arrival LIMIT {compiler.process(k, **kw)}"
    else:
        quota = _checked("sample", "k", f"k BETWEEN 0 AND {arguments.MAX_K} AND k = floor(k)")
        chosen = (
            f"SELECT * FROM (SELECT *, row_number() OVER (PARTITION BY {parts.per or 'true'} "
            f"ORDER BY arrival) AS slot FROM ({timed}) AS timed) AS ranked WHERE slot <= {quota}"
        )
    order = "random()" if parts.per and not parts.seeded else "arrival"
    return (
        f"WITH chosen AS MATERIALIZED (SELECT {', '.join(parts.kept)}, row_number() OVER "
        f"(ORDER BY {order}) AS place FROM ({chosen}) AS earliest) SELECT * FROM chosen"
    )


@compiles(Drawing)
def _elsewhere(drawing: Drawing, compiler: SQLCompiler, **kw: Any) -> str:
    if compiler.dialect.name == "default":  # str(statement)
        return _on_duckdb(drawing, compiler, **kw)
    raise UnsupportedError(
        f"sample: {compiler.dialect.name} is not supported, only SQLite, DuckDB and PostgreSQL; "
        "order by that database's random function, with a limit"
    )
