"""A SQLite database, through sqlite3, pysqlite3 or apsw."""

import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from typing import Any

from sqlsample.core.errors import ArgumentError
from sqlsample.db.base import Column, Database, Function, RowLocator, key_range
from sqlsample.db.names import TableName, fold
from sqlsample.engines import sqlite as engine
from sqlsample.engines.quoting import quote


class SQLite(Database):
    engine = "sqlite"

    def fetch_as_configured(self, sql: str, parameters: Any) -> list[Sequence[Any]]:
        """A user's rows, as tuples, but with the connection's own text factory and converters."""
        with closing(self._cursor()) as cursor:
            try:
                return list(cursor.execute(sql, parameters or ()))
            except (OverflowError, TypeError, KeyError) as error:  # no driver's error is its own
                raise ArgumentError(f"a parameter cannot be bound: {error}") from error

    _fetch = fetch_as_configured

    def _cursor(self) -> Any:
        cursor = self.driver.cursor()
        if hasattr(cursor, "row_factory"):
            cursor.row_factory = None
        else:  # apsw
            cursor.row_trace = lambda _, row: row
        return cursor

    def execute(self, sql: str, parameters: Any = ()) -> Sequence[Any]:
        if (usual := getattr(self.driver, "text_factory", str)) is str:
            return super().execute(sql, parameters)
        self.driver.text_factory = str
        try:
            return super().execute(sql, parameters)
        finally:
            self.driver.text_factory = usual

    def snapshot(self, *, write: bool) -> AbstractContextManager[None]:
        return self._writing() if write else self._reading()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """While a statement that reads is unfinished, every database that is read keeps its
        snapshot, attached ones too. Unlike BEGIN, that changes nothing that the caller can see."""
        with closing(self._cursor()) as cursor:
            cursor.execute("SELECT (SELECT 1 FROM sqlite_master) FROM (VALUES (1), (2), (3))")
            yield

    @contextmanager
    def _writing(self) -> Iterator[None]:
        # sqlite3 would begin only at the first INSERT, and leave the DDL before it committed.
        begin, commit, rollback = "BEGIN IMMEDIATE", "COMMIT", ["ROLLBACK"]
        if self.connection and not self.driver.in_transaction and not self._autocommits:
            self.run(begin)  # SQLAlchemy's transaction has not reached the driver yet
        if self.driver.in_transaction:
            begin, commit = "SAVEPOINT sqlsample", "RELEASE sqlsample"
            rollback = ["ROLLBACK TO sqlsample", commit]
        self.run(begin)
        try:
            yield
            self.run(commit)
        except BaseException:
            is_closed = self.connection is not None and self.connection.invalidated
            if not is_closed and self.driver.in_transaction:
                for statement in rollback:
                    self.run(statement)
            raise

    @property
    def _autocommits(self) -> bool:
        is_unmanaged = getattr(self.driver, "isolation_level", None) is None
        return is_unmanaged or getattr(self.driver, "autocommit", None) is True

    def sql(self, table: TableName) -> str:
        return f"{quote(table.schema)}.{quote(table.table)}"

    def tables(self) -> list[TableName]:
        schemas = self.run("SELECT name FROM pragma_database_list ORDER BY name <> 'temp', seq")
        return [
            TableName(schema, table)
            for (schema,) in schemas
            for (table,) in self.run(
                f"SELECT name FROM {quote(schema)}.sqlite_master WHERE type IN ('table', 'view')"
            )
        ]

    def locate(self, *path: str) -> TableName | None:
        schema, table = ("", *path)[-2:]
        found = self.run(
            """SELECT d.name FROM pragma_database_list AS d
            WHERE (? = '' OR d.name = ? COLLATE NOCASE)
                AND EXISTS (SELECT 1 FROM pragma_table_xinfo(?, d.name))
            ORDER BY d.name <> 'temp', d.seq""",
            schema,
            schema,
            table,
        )
        return TableName(found[0][0], table) if found and len(path) < 3 else None

    def exists(self, table: TableName) -> bool:
        return self.locate(table.schema, table.table) is not None

    def _declared(self, table: TableName) -> Sequence[Any]:
        """Each column's name and type, and its place in the primary key."""
        listing = "SELECT name, type, pk FROM pragma_table_xinfo(?, ?) WHERE hidden <> 1"
        return self.run(listing, table.table, table.schema)

    def _primary_key(self, table: TableName) -> list[tuple[str, str]]:
        return [(name, type_.upper()) for name, type_, place in self._declared(table) if place]

    def _column_names(self, table: TableName) -> list[str]:
        return [name for name, _, _ in self._declared(table)]

    def columns(self, table: TableName) -> list[Column]:
        found = self._declared(table)
        # No pragma gives a column's collation, but the program for a comparison names it.
        compared = ", ".join(f"nullif(t.{quote(name)}, 0)" for name, _, _ in found)
        program = self.run(f"EXPLAIN SELECT {compared} FROM {self.sql(table)} AS t")
        shown = [step[5] for step in program if step[1] == "CollSeq"][-len(found) :]
        if len(shown) < len(found):
            raise self.error(f"this SQLite does not show the collations of {table}")
        return [
            Column(name, type_, self._collation(re.sub(r"-(8|16LE|16BE)$|^\(|\)$", "", text)))
            for (name, type_, _), text in zip(found, shown, strict=True)
        ]

    def _collation(self, shown: str) -> str:
        if len(shown) < 18:  # a longer name is cut short
            return shown
        known = [name for _, name in self.run("PRAGMA collation_list") if name.startswith(shown)]
        return str(min(known, key=len))

    def unique_keys(self, table: TableName) -> list[list[str]]:
        keys = {"": [name for name, _ in self._primary_key(table)]}
        for index, column in self.run(
            """SELECT i.name, c.name FROM pragma_index_list(?, ?) AS i
            JOIN pragma_index_info(i.name, ?) AS c WHERE i."unique" AND NOT i.partial""",
            table.table,
            table.schema,
            table.schema,
        ):
            keys.setdefault(index, []).append(column)
        return [key for key in keys.values() if key and all(key)]  # an expression has no name

    def rowid(self, table: TableName) -> str | None:
        # Only a WITHOUT ROWID table is an index too. On SQLite 3.40 a view's rowid is NULL.
        columns = self.run(
            f"""SELECT c.name FROM {quote(table.schema)}.sqlite_master AS m,
                pragma_table_xinfo(m.name, ?) AS c
            WHERE m.type = 'table' AND m.name = ? COLLATE NOCASE
                AND NOT EXISTS (SELECT 1 FROM pragma_index_info(m.name, ?))""",
            table.schema,
            table.table,
            table.schema,
        )
        taken = {fold(name) for (name,) in columns}
        free = (name for name in ("rowid", "_rowid_", "oid") if name not in taken)
        return next(free, None) if columns else None

    def position(self, table: TableName) -> str | None:
        rowid, key = self.rowid(table), self._primary_key(table)
        return key[0][0] if len(key) == 1 and (rowid is None or key[0][1] == "INTEGER") else rowid

    def row_locator(self, table: TableName) -> RowLocator | None:
        """The rowid, or else the integer key of a table that has no rowid."""
        if not (column := self.rowid(table)):
            key = self._primary_key(table)
            if len(key) != 1 or "INT" not in key[0][1]:
                return None
            column = key[0][0]
        possible = key_range(self.run, self.sql(table), quote(column))
        return None if possible is None else RowLocator(column, possible)

    def has_quick_count(self, table: TableName) -> bool:
        return False

    def provide_functions(self, sql: str) -> None:
        if re.search("reservoir|random_by", sql, re.I):
            engine.register(self.driver)

    def describe_function(self, name: str) -> Function:
        listing = "SELECT 1 FROM pragma_function_list WHERE name = ? COLLATE NOCASE AND type <> 's'"
        return Function(is_aggregate=bool(self.run(listing, name)))
