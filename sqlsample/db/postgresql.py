"""A PostgreSQL database, through psycopg 2 or 3. It is only ever read."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache, cached_property
from importlib import import_module
from typing import Any, NamedTuple

from sqlalchemy import Connection

from sqlsample.db.base import Column, Database, Function, Result, RowLocator, Run, key_range
from sqlsample.db.names import TableName
from sqlsample.engines.quoting import literal, quote

_PLACEHOLDER = re.compile(r":(sqlsample_\w+)")
# Compiling a statement to machine code takes longer than a whole estimate.
_SETTINGS = (
    "SET LOCAL transaction_read_only = on; SET LOCAL jit = off; SET LOCAL enable_tidscan = on"
)

_IS_HEAP = """c.relkind IN ('r', 'm')
    AND c.relam = (SELECT oid FROM pg_catalog.pg_am WHERE amname = 'heap')"""
_RELATION = f"""
    SELECT (SELECT CAST(nspname AS TEXT) FROM pg_catalog.pg_namespace WHERE oid = c.relnamespace),
        CAST(c.relname AS TEXT),
        CAST(c.oid AS BIGINT), c.relhassubclass, {_IS_HEAP}, pg_relation_size(c.oid),
        has_table_privilege(c.oid, 'SELECT'), CAST(current_setting('block_size') AS INTEGER),
        ARRAY(SELECT CAST(attname AS TEXT) FROM pg_catalog.pg_attribute
            WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum)
    FROM pg_catalog.pg_class c WHERE c.oid = to_regclass(:sqlsample_name)"""
_PARTS = f"""
    WITH RECURSIVE family(oid) AS (SELECT CAST(:sqlsample_oid AS oid)
        UNION SELECT inhrelid FROM pg_catalog.pg_inherits, family WHERE inhparent = family.oid)
    SELECT CAST(c.relname AS TEXT), {_IS_HEAP}, pg_relation_size(c.oid)
    FROM family JOIN pg_catalog.pg_class c ON c.oid = family.oid WHERE c.relkind <> 'p'"""
_COLUMNS = """
    SELECT CAST(attname AS TEXT), upper(format_type(atttypid, NULL)) FROM pg_catalog.pg_attribute
    WHERE attrelid = CAST(:sqlsample_oid AS oid) AND attnum > 0 AND NOT attisdropped
    ORDER BY attnum"""
# A key of a table with inheritance children does not hold across them.
_KEYS = """
    SELECT ARRAY(SELECT CAST(attname AS TEXT) FROM pg_catalog.pg_attribute
        WHERE attrelid = c.oid AND attnum = ANY (i.indkey[0:i.indnkeyatts - 1]))
    FROM pg_catalog.pg_index i JOIN pg_catalog.pg_class c ON c.oid = i.indrelid
    WHERE c.oid = CAST(:sqlsample_oid AS oid) AND (c.relkind = 'p' OR NOT c.relhassubclass)
        AND i.indisunique AND i.indimmediate
        AND i.indisvalid AND i.indpred IS NULL AND i.indexprs IS NULL"""


class _Relation(NamedTuple):
    oid: int
    has_children: bool
    is_heap: bool
    size: int
    #: False if the role may read only some of its columns, and so not the ctid.
    is_readable: bool
    page_size: int
    columns: list[str]


class Heap(NamedTuple):
    """Where a table's rows are stored, at this moment."""

    #: The name and the number of pages of the table, or of each partition or inheritance child.
    parts: list[tuple[str, int]]
    has_children: bool
    page_size: int


class PostgreSQL(Database):
    """Placeholders are written :sqlsample_name."""

    engine = "postgresql"

    def __init__(self, function: str, driver: Any, connection: Connection | None = None) -> None:
        super().__init__(function, driver, connection)
        self._relations: dict[TableName, _Relation] = {}
        self._columns: dict[TableName, list[Column]] = {}
        self._located, self._described = cache(self._locate), cache(self._describe)

    def execute(self, sql: str, parameters: Any = ()) -> Sequence[Any]:
        return super().execute(*self._for_the_driver(sql, parameters))

    def execute_described(self, sql: str, parameters: Any = ()) -> Result:
        return super().execute_described(*self._for_the_driver(sql, parameters))

    def _for_the_driver(self, sql: str, parameters: Any) -> tuple[str, Any]:
        """The driver reads % in a statement that has parameters. A spare one makes all have."""
        if not parameters and "%" not in sql:
            return sql, ()
        values = dict(parameters or {"sqlsample_spare": None})
        marks = {name: f"%({name})s" for name in values}
        return _PLACEHOLDER.sub(lambda m: marks.get(m[1], m[0]), sql.replace("%", "%%")), values

    def _fetch(self, sql: str, parameters: Any) -> Sequence[Any]:
        return self._fetch_described(sql, parameters).rows

    def _fetch_described(self, sql: str, parameters: Any) -> Result:
        with closing(self._cursor()) as cursor:
            cursor.execute(sql, parameters or None)
            return Result(cursor.fetchall() if cursor.description else [], cursor.description or ())

    def _cursor(self) -> Any:
        """One that gives tuples, whatever the connection's factories."""
        if not hasattr(self.driver, "pgconn"):
            return self.driver.cursor(cursor_factory=import_module("psycopg2.extensions").cursor)
        import psycopg.rows

        binds_itself = issubclass(self.driver.cursor_factory, psycopg.ClientCursor)
        kind = psycopg.ClientCursor if binds_itself else psycopg.Cursor
        return kind(self.driver, row_factory=psycopg.rows.tuple_row)

    @contextmanager
    def snapshot(self, *, write: bool) -> Iterator[None]:
        """Read-only. Each statement has its own snapshot, unless the caller's isolation level
        gives them one. A failure leaves the caller's transaction usable."""
        is_idle = self.driver.info.transaction_status == 0
        is_ours = is_idle and (self.driver.autocommit or self.connection is None)
        begin = "BEGIN; " if is_ours and self.driver.autocommit else ""
        self.run(f"{begin}SAVEPOINT sqlsample; {_SETTINGS}")
        try:
            yield
        finally:
            if self._is_lost:
                pass
            elif not is_ours:
                self.run("ROLLBACK TO sqlsample; RELEASE sqlsample")
            elif self.driver.autocommit:
                self.run("ROLLBACK")
            else:
                self.driver.rollback()

    def recover(self) -> bool:
        if not self._is_lost:
            self.run(f"ROLLBACK TO sqlsample; {_SETTINGS}")
        return not self._is_lost

    @property
    def _is_lost(self) -> bool:
        return bool(self.driver.closed or (self.connection and self.connection.invalidated))

    def sql(self, table: TableName) -> str:
        return f"{quote(table.schema)}.{quote(table.table)}"

    def tables(self) -> list[TableName]:
        listing = """SELECT CAST(n.nspname AS TEXT), CAST(c.relname AS TEXT)
            FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
            WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition
                AND n.nspname NOT IN ('pg_catalog', 'information_schema')
            ORDER BY NOT pg_table_is_visible(c.oid), 1, 2"""
        with self.snapshot(write=False):  # a suggestion is made after the call's own has ended
            return [TableName(*row) for row in self.run(listing)]

    def locate(self, *path: str) -> TableName | None:
        return self._located(path) if len(path) < 3 and all(path) else None

    def _locate(self, path: tuple[str, ...]) -> TableName | None:
        name = ".".join(map(quote, path))
        for schema, table, *facts in self.execute(_RELATION, {"sqlsample_name": name}):
            found = TableName(schema, table)
            self._relations[found] = _Relation(*facts)
            return found
        return None

    def _relation(self, table: TableName) -> _Relation:
        if table not in self._relations:
            self.locate(table.schema, table.table)
        return self._relations[table]

    def exists(self, table: TableName) -> bool:
        return self.locate(table.schema, table.table) is not None

    def _column_names(self, table: TableName) -> list[str]:
        return self._relation(table).columns

    def columns(self, table: TableName) -> list[Column]:
        if table not in self._columns:
            found = self.execute(_COLUMNS, {"sqlsample_oid": self._relation(table).oid})
            self._columns[table] = [Column(name, type_, "") for name, type_ in found]
        return self._columns[table]

    def unique_keys(self, table: TableName) -> list[list[str]]:
        return [key for (key,) in self.execute(_KEYS, {"sqlsample_oid": self._relation(table).oid})]

    def rowid(self, table: TableName) -> str | None:
        return None

    def has_quick_count(self, table: TableName) -> bool:
        return False

    def provide_functions(self, sql: str) -> None:
        """We have none for PostgreSQL."""

    def describe_function(self, name: str) -> Function:
        return self._described(name)

    def _describe(self, name: str) -> Function:
        listing = """SELECT bool_or(prokind = 'a'), bool_or(proretset)
            FROM pg_catalog.pg_proc WHERE proname = :sqlsample_name"""
        [(is_aggregate, returns_set)] = self.execute(listing, {"sqlsample_name": name})
        return Function(bool(is_aggregate), bool(returns_set))

    @cached_property
    def has_tid_range_scans(self) -> bool:
        return bool(self.driver.info.server_version >= 140_000)

    def heap(self, table: TableName) -> Heap | None:
        """None unless the role can pick its pages: not for a view or a foreign table."""
        relation = self._relation(table)
        parts: Sequence[Any] = [(table.table, relation.is_heap, relation.size)]
        if relation.has_children:
            parts = self.execute(_PARTS, {"sqlsample_oid": relation.oid})
        if not (relation.is_readable and all(is_heap for _, is_heap, _ in parts)):
            return None
        pages = [(name, size // relation.page_size) for name, _, size in parts]
        return Heap(pages, relation.has_children, relation.page_size)

    def plan(self, sql: str, parameters: Any) -> list[dict[str, Any]]:
        """The nodes of a select's plan, as EXPLAIN gives them. The root comes first."""
        [(explained,)] = self.execute(f"EXPLAIN (FORMAT JSON) {sql}", parameters)
        nodes = [(json.loads(explained) if isinstance(explained, str) else explained)[0]["Plan"]]
        for node in nodes:
            nodes += node.get("Plans", ())
        return nodes


_TABLE = """
    SELECT CAST(c.oid AS BIGINT) AS oid,
        c.relkind IN ('r', 'm') AND NOT c.relhassubclass AND am.amname = 'heap'
            AND has_table_privilege(c.oid, 'SELECT') AS has_ctids,
        pg_relation_size(c.oid) / page.size AS blocks,
        (page.size - 24) / 28 AS most_in_a_block,
        CAST(c.reltuples / nullif(c.relpages, 0) AS FLOAT8) AS usual_in_a_block,
        (SELECT CAST(a.attname AS TEXT) FROM pg_catalog.pg_index i
            JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND a.attnum = i.indkey[0]
            WHERE i.indrelid = c.oid AND i.indisprimary AND i.indnkeyatts = 1 AND i.indimmediate
                AND has_column_privilege(c.oid, a.attnum, 'SELECT')
                AND a.atttypid IN (20, 21, 23) AND (c.relkind = 'p' OR NOT c.relhassubclass)
        ) AS integer_key
    FROM pg_catalog.pg_class c LEFT JOIN pg_catalog.pg_am am ON am.oid = c.relam,
        (SELECT CAST(current_setting('block_size') AS INTEGER) AS size) AS page
    WHERE c.oid = to_regclass({})"""


def row_locator(run: Run, table_sql: str) -> RowLocator | None:
    """An integer key or the ctid, whichever has fewer gaps. Partitions and inheritance children
    share ctids, and children may share keys too."""
    name = literal(table_sql).replace("\\", "\\\\")
    if not (found := run(_TABLE.format(f"E{name}"))):
        return None
    [(oid, has_ctids, blocks, most_in_a_block, usual_in_a_block, integer_key)] = found
    slots = blocks * most_in_a_block
    if integer_key:
        keys = key_range(run, table_sql, quote(integer_key))
        if keys is not None and (not has_ctids or keys.stop - keys.start <= slots):
            return RowLocator(integer_key, keys)
    if not has_ctids:
        return None
    rows = int(blocks * usual_in_a_block) if (usual_in_a_block or 0) > 0 else slots // 4
    room_to_grow = (blocks // 100 + 1) * most_in_a_block
    return RowLocator("ctid", range(slots + room_to_grow), rows, most_in_a_block, oid)
