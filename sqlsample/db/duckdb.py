"""A DuckDB database."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

from sqlsample.db.base import Column, Database, Function, Result
from sqlsample.db.names import TableName, fold
from sqlsample.engines import duckdb as engine
from sqlsample.engines.quoting import quote

# Each statement costs a good part of a small sample's time, so this one answers all that it can.
_LISTING = """SELECT 'current', current_database(), '', '', current_setting('search_path')
    UNION ALL SELECT 'database', database_name, '', '', type FROM duckdb_databases()
    UNION ALL SELECT 'table', database_name, schema_name, table_name, sql FROM duckdb_tables()
    UNION ALL SELECT 'table', database_name, schema_name, view_name, '' FROM duckdb_views()
    WHERE NOT internal"""

#: Rows that are not committed yet have rowids from here on, and get others afterwards.
_FIRST_TEMPORARY_ROWID = 36_028_797_018_960_000

#: DuckDB's own functions and keywords. Listing them takes longer than an estimate.
_built_in: dict[str, Function] = {}
#: The columns that each CREATE TABLE was seen to give.
_defined: dict[str, list[Column]] = {}


class _Table(NamedTuple):
    name: TableName
    #: Its CREATE statement, or "" for a view.
    definition: str
    #: Whether DuckDB stores it itself, and does not read it through an extension.
    is_stored: bool


class _Catalog:
    """What there is, and where DuckDB looks for a name. Trying one would not do: a statement that
    fails aborts the caller's transaction."""

    def __init__(self, rows: Sequence[Any]) -> None:
        [(self.current, search_path)] = [(row[1], row[4]) for row in rows if row[0] == "current"]
        types = {row[1]: row[4] for row in rows if row[0] == "database"}
        self._databases = set(map(fold, types))
        #: By the folded names of the database, the schema and the table.
        self.tables = {
            (fold(database), fold(schema), fold(table)): _Table(
                TableName(schema, table, "" if database == self.current else database),
                sql or "",
                bool(sql) and types.get(database) == "duckdb",
            )
            for kind, database, schema, table, sql in rows
            if kind == "table"
        }
        default = fold(self.current)
        self._entries = list(_parse_search_path(fold(search_path)))
        listed = [(default, *entry)[-2:] for entry in self._entries]
        self.search_path = [("temp", "main"), *listed, (default, "main")]

    def places(self, qualifiers: list[str]) -> Sequence[tuple[str, ...]]:
        """The databases and schemas in which DuckDB looks, in turn, for a name so qualified."""
        if len(qualifiers) != 1:
            return [tuple(qualifiers)] if qualifiers else self.search_path
        [name] = qualifiers
        if name in self._databases:
            in_it = [tuple(entry) for entry in self._entries if entry[:-1] == [name]]
            return in_it or [(name, "main")]
        with_schema = [place for place in self.search_path if place[1] == name]
        return with_schema or [(fold(self.current), name)]


def _parse_search_path(text: str) -> Iterator[list[str]]:
    name = r'"(?:[^"]|"")*"|[^",.]+'
    for entry in re.findall(rf"(?:{name})(?:\.(?:{name}))?", text):
        parts = re.findall(name, entry)
        yield [part[1:-1].replace('""', '"') if part[0] == '"' else part for part in parts]


class DuckDB(Database):
    engine = "duckdb"
    _is_writing = False

    def _fetch(self, sql: str, parameters: Any) -> Sequence[Any]:
        rows: list[Any] = self.driver.execute(sql, parameters).fetchall()
        return rows

    def _fetch_described(self, sql: str, parameters: Any) -> Result:
        return Result(self._fetch(sql, parameters), self.driver.description or ())

    def execute(self, sql: str, parameters: Any = ()) -> Sequence[Any]:
        rows = super().execute(sql, parameters)
        if self._is_writing and sql.lstrip().startswith(("CREATE", "DROP", "ALTER")):
            vars(self).pop("_catalog", None)
        return rows

    @contextmanager
    def snapshot(self, *, write: bool) -> Iterator[None]:
        self._is_writing = write
        if self.connection is not None or engine.is_in_a_transaction(self.driver):
            yield
            return
        self.run("BEGIN")
        self.owns_transaction = True
        try:
            yield
        except BaseException:
            self.run("ROLLBACK")
            raise
        self.run("COMMIT")

    def recover(self) -> bool:
        """The failure has aborted the transaction, and DuckDB has no savepoints."""
        if self.owns_transaction:
            self.driver.execute("ROLLBACK; BEGIN")
        return self.owns_transaction

    @cached_property
    def _catalog(self) -> _Catalog:
        return _Catalog(self.run(_LISTING))

    def _path(self, table: TableName) -> tuple[str, str, str]:
        return table.database or self._catalog.current, table.schema, table.table

    def _table(self, table: TableName) -> _Table | None:
        database, schema, name = map(fold, self._path(table))
        return self._catalog.tables.get((database, schema, name))

    def sql(self, table: TableName) -> str:
        return ".".join(map(quote, self._path(table)))

    def tables(self) -> list[TableName]:
        path, tables = self._catalog.search_path, self._catalog.tables
        order = sorted(tables, key=lambda key: ([*path, key[:2]].index(key[:2]), key))
        return [tables[key].name for key in order]

    def locate(self, *path: str) -> TableName | None:
        *qualifiers, name = map(fold, path)
        tables: dict[Any, _Table] = self._catalog.tables
        found = (tables.get((*place, name)) for place in self._catalog.places(qualifiers))
        return next((table.name for table in found if table), None)

    def exists(self, table: TableName) -> bool:
        return self._table(table) is not None

    def _column_names(self, table: TableName) -> list[str]:
        return [column.name for column in self.columns(table)]

    @cached_property
    def _described(self) -> dict[TableName, list[Column]]:
        return {}

    def columns(self, table: TableName) -> list[Column]:
        definition = found.definition if (found := self._table(table)) else ""
        if known := self._described.get(table) or _defined.get(definition):
            return known
        if not definition:  # a view, which may call our functions, itself or through another
            self.provide_functions(self.view_definitions(self.sql(table)))
        described = self.run(f"DESCRIBE {self.sql(table)}")
        columns = self._described[table] = [Column(row[0], row[1], "") for row in described]
        if all(column.type in definition for column in columns):  # unlike a user's own type
            if len(_defined) > 1000:
                _defined.clear()
            _defined[definition] = columns
        return columns

    def view_definitions(self, sql: str) -> str:
        """Those of the views that some SQL may read, itself or through another."""

        def is_named(name: str, text: str) -> bool:
            return fold(quote(name)[1:-1]) in fold(text)

        tables = self._catalog.tables.values()
        if not any(is_named(each.name.table, sql) for each in tables if not each.definition):
            return ""
        views, found = self.run("SELECT view_name, sql FROM duckdb_views() WHERE NOT internal"), ""
        while named := [view for view in views if is_named(view[0], sql + found)]:
            views = [view for view in views if view not in named]
            found += " ".join(definition or "" for _, definition in named)
        return found

    def unique_keys(self, table: TableName) -> list[list[str]]:
        keys = self._constraints.get(tuple(map(fold, self._path(table))), [])
        texts = {column.name for column in self.columns(table) if column.type == "VARCHAR"}
        if any(texts.intersection(key) for key in keys) and self._may_collate(table):
            return [key for key in keys if texts.isdisjoint(key)]  # a constraint compares bytes
        return keys

    def _may_collate(self, table: TableName) -> bool:
        found = self._table(table)
        [(default,)] = self.run("SELECT current_setting('default_collation')")
        return bool(default or not found or "COLLATE" in found.definition.upper())

    @cached_property
    def _constraints(self) -> dict[tuple[str, ...], list[list[str]]]:
        keys: dict[tuple[str, ...], list[list[str]]] = {}
        for *path, columns in self.run(
            """SELECT database_name, schema_name, table_name, constraint_column_names
            FROM duckdb_constraints() WHERE constraint_type IN ('PRIMARY KEY', 'UNIQUE')"""
        ):
            keys.setdefault(tuple(map(fold, path)), []).append(columns)
        return keys

    def has_quick_count(self, table: TableName) -> bool:
        found = self._table(table)
        return bool(found and found.definition)

    def rowid(self, table: TableName) -> str | None:
        """What is written must hold after the commit, so there a rowid that will change is none."""
        found = self._table(table)
        if not (found and found.is_stored) or "rowid" in map(fold, self._column_names(table)):
            return None
        return None if self._is_writing and self.has_uncommitted_rows(table) else "rowid"

    def has_uncommitted_rows(self, table: TableName) -> bool:
        temporary = f"rowid >= {_FIRST_TEMPORARY_ROWID}"
        return bool(self.run(f"SELECT 1 FROM {self.sql(table)} WHERE {temporary} LIMIT 1"))

    def rowids_without_gaps(self, table: TableName) -> range | None:
        """If they are 0 to n - 1. DuckDB has both answers without reading a row."""
        n = self.count(table)
        beyond = f"SELECT 1 FROM {self.sql(table)} WHERE rowid >= {n} LIMIT 1"
        return None if self.run(beyond) else range(n)

    def provide_functions(self, sql: str) -> None:
        engine.provide(self.driver, sql)

    def describe_function(self, name: str) -> Function:
        if name in ("unnest", "unlist"):
            return Function(returns_set=True)
        if not _built_in:
            keywords = self.run("SELECT keyword_name FROM duckdb_keywords()")
            _built_in.update(
                {word: Function() for (word,) in keywords} | self._functions("internal")
            )
        return _built_in.get(name) or self._other_functions.get(name, Function())

    @cached_property
    def _other_functions(self) -> dict[str, Function]:
        return self._functions("true")

    def _functions(self, condition: str) -> dict[str, Function]:
        listing = f"""SELECT lower(function_name), bool_or(function_type = 'aggregate'),
                list(macro_definition) FILTER (function_type = 'macro')
            FROM duckdb_functions() WHERE {condition} GROUP BY ALL"""
        return {
            name: Function(is_aggregate, definitions=tuple(definitions or ()))
            for name, is_aggregate, definitions in self.run(listing)
        }
