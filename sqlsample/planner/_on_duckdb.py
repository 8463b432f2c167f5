"""The planner's view of a DuckDB database."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

from sqlsample.engines import duckdb
from sqlsample.engines.quoting import quote
from sqlsample.planner._database import ROW, ROWID, Column, Database, Function, Name, Span, fold
from sqlsample.sources import duckdb_tables, execution
from sqlsample.sources.options import Options

# Each statement costs a good part of an estimate's time, so this one answers all that it can.
# One of DuckDB's own views is let in, so that there is always a row.
_LISTING = """SELECT current_database(), current_schema(), * FROM (
    SELECT database_name, schema_name, table_name, sql FROM duckdb_tables()
    UNION ALL SELECT database_name, schema_name, view_name, '' FROM duckdb_views()
    WHERE NOT internal OR view_name = 'duckdb_views')"""

#: Rows that are not committed yet have rowids from here on, and get others afterwards.
_FIRST_TEMPORARY_ROWID = 36_028_797_018_960_000

#: DuckDB's own functions and keywords. Listing them takes longer than an estimate.
_built_in: dict[str, Function] = {}
#: The columns that each CREATE TABLE was seen to give.
_defined: dict[str, list[Column]] = {}


class DuckDB(Database):
    engine = "duckdb"
    sentinel_spans, sentinels_in_a_span = 4, 32

    @contextmanager
    def transaction(self, write: bool) -> Iterator[None]:
        """Reading needs none, since nothing but a query of the tables is called exact."""
        self._is_writing = write
        self._described: dict[Name, list[Column]] = {}
        if not write or self.connection is not None or duckdb.is_in_a_transaction(self.driver):
            self._list()
            yield
            return
        self.run("BEGIN")
        try:
            self._list()
            yield
        except BaseException:
            self.run("ROLLBACK")
            raise
        self.run("COMMIT")

    def _list(self) -> None:
        rows = self.run(_LISTING)
        self._database, self._schema = rows[0][:2]
        self._definitions = {(fold(a), fold(b), fold(c)): sql for _, _, a, b, c, sql in rows}

    def schema(self, given: str | None) -> str:
        return (given or str(self._schema)).removeprefix(f"{self._database}.")

    def _path(self, name: Name) -> tuple[str, str, str]:
        database, _, schema = name.schema.rpartition(".")
        return database or self._database, schema, name.table

    def sql(self, name: Name) -> str:
        return ".".join(map(quote, self._path(name)))

    def _definition(self, name: Name) -> str | None:
        """A table's CREATE statement, or "" for a view. A failed query aborts a transaction."""
        if self._is_writing:
            self._list()
        database, schema, table = map(fold, self._path(name))
        return self._definitions.get((database, schema, table))

    def exists(self, name: Name) -> bool:
        return self._definition(name) is not None

    def locate(self, schema: str, table: str) -> Name | None:
        schemas = [schema, f"{schema}.main"] if schema else ["temp.main", self._schema, "main"]
        return next(filter(self.exists, (Name(self.schema(each), table) for each in schemas)), None)

    def column_names(self, name: Name) -> list[str]:
        return [column.name for column in self.columns(name)]

    def columns(self, name: Name) -> list[Column]:
        definition = self._definition(name) or ""
        if known := self._described.get(name) or _defined.get(definition):
            return known
        described = self.run(f"DESCRIBE {self.sql(name)}")
        columns = self._described[name] = [Column(row[0], row[1], "") for row in described]
        if all(column.type in definition for column in columns):  # unlike a user's own type
            if len(_defined) > 1000:
                _defined.clear()
            _defined[definition] = columns
        return columns

    def unique_keys(self, name: Name) -> list[list[str]]:
        return self._constraints.get(tuple(map(fold, self._path(name))), [])

    @cached_property
    def _constraints(self) -> dict[tuple[str, ...], list[list[str]]]:
        keys: dict[tuple[str, ...], list[list[str]]] = {}
        for *path, columns in self.run(
            """SELECT database_name, schema_name, table_name, constraint_column_names
            FROM duckdb_constraints() WHERE constraint_type IN ('PRIMARY KEY', 'UNIQUE')"""
        ):
            keys.setdefault(tuple(map(fold, path)), []).append(columns)
        return keys

    def has_quick_count(self, name: Name) -> bool:
        return bool(self._definition(name))

    def rowid(self, name: Name) -> str | None:
        if not self._definition(name) or "rowid" in map(fold, self.column_names(name)):
            return None
        if self._is_writing:
            uncommitted = f"FROM {self.sql(name)} WHERE rowid >= {_FIRST_TEMPORARY_ROWID} LIMIT 1"
            if not self._find(name).is_table or self.run(f"SELECT 1 {uncommitted}"):
                return None
        return "rowid"

    def sentinel_rows(
        self, table: Name, position: str, spans: Sequence[Span], columns: Sequence[Column]
    ) -> Sequence[Any]:
        values = [position]
        for column in columns:
            value = quote(column.name)
            if column.type == "TIMESTAMP WITH TIME ZONE":  # its text follows the session's zone
                value = f"epoch_us({value})"
            values.append(f"CAST({value} AS VARCHAR)")
        within = " OR ".join(f"{position} BETWEEN {int(a)} AND {int(b)}" for a, b in spans)
        return self.run(f"SELECT {', '.join(values)} FROM {self.sql(table)} WHERE {within}")

    def describe_function(self, name: str) -> Function:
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
            name: Function(is_aggregate, tuple(definitions or ()))
            for name, is_aggregate, definitions in self.run(listing)
        }

    def as_number(self, column: Column) -> str | None:
        numeric = re.fullmatch(r"U?(\w+INT|INTEGER)|FLOAT|DOUBLE|DECIMAL\(.*\)", column.type)
        return f"CAST({quote(column.name)} AS DOUBLE)" if numeric else None

    def stored_key(self, column: Column) -> tuple[str, str]:
        return "CAST({} AS VARCHAR)", f"CAST(? AS {column.type})"

    def create_like(self, sample: Name, table: Name, columns: list[Column]) -> None:
        copy = f"SELECT *, 0::BIGINT AS {ROW}, 0::BIGINT AS {ROWID} FROM {self.sql(table)} LIMIT 0"
        self.run(f"CREATE TABLE {self.sql(sample)} AS {copy}")

    def _find(self, table: Name) -> duckdb_tables.Found:
        return duckdb_tables.find(self.run, ".".join(self._path(table)))

    def select_drawn(self, table: Name, options: Options) -> str:
        source = duckdb_tables.describe(self.run, self._find(table))
        names = [*source.names, *source.address]
        source = replace(source, names=names, has_aggregates=duckdb.has_aggregates(self.driver))
        return execution.select(source, options)
