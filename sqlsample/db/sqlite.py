"""A SQLite database, through sqlite3, pysqlite3 or apsw."""

import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from itertools import islice, starmap
from typing import Any

from sqlsample.core.errors import ArgumentError
from sqlsample.db.base import Column, Database, Function, Result, RowLocator, key_range
from sqlsample.db.names import TableName, fold
from sqlsample.engines import sqlite as engine
from sqlsample.engines.quoting import quote
from sqlsample.engines.sqlite.rowids import plain_cursor


class SQLite(Database):
    engine = "sqlite"

    def fetch_as_configured(self, sql: str, parameters: Any) -> list[Sequence[Any]]:
        """A user's rows, as tuples, but with the connection's own text factory and converters."""
        with self._executing(sql, parameters) as cursor:
            return list(cursor)

    _fetch = fetch_as_configured

    def _fetch_described(self, sql: str, parameters: Any) -> Result:
        with self._executing(sql, parameters) as cursor:
            # apsw has a description only while there are rows to come.
            rows = [(row, cursor.description) for row in islice(cursor, 1)]
            return Result([rows[0][0], *cursor], rows[0][1]) if rows else Result([], ())

    @contextmanager
    def _executing(self, sql: str, parameters: Any) -> Iterator[Any]:
        with closing(plain_cursor(self.driver)) as cursor:
            try:
                yield cursor.execute(sql, parameters or ())
            except (OverflowError, TypeError, KeyError) as error:  # no driver's error is its own
                raise ArgumentError(f"a parameter cannot be bound: {error}") from error

    def execute(self, sql: str, parameters: Any = ()) -> Sequence[Any]:
        with self._text_as_str():
            return super().execute(sql, parameters)

    def execute_described(self, sql: str, parameters: Any = ()) -> Result:
        with self._text_as_str():
            return super().execute_described(sql, parameters)

    @contextmanager
    def _text_as_str(self) -> Iterator[None]:
        if (usual := getattr(self.driver, "text_factory", str)) is str:
            yield
            return
        self.driver.text_factory = str
        try:
            yield
        finally:
            self.driver.text_factory = usual

    def snapshot(self, *, write: bool) -> AbstractContextManager[None]:
        return self._writing() if write else self._reading()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """While a statement that reads is unfinished, every database that is read keeps its
        snapshot, attached ones too. Unlike BEGIN, that changes nothing that the caller can see."""
        with closing(plain_cursor(self.driver)) as cursor:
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
        collations = self.collations(table, [name for name, _, _ in found])
        return [
            Column(name, type_, each)
            for (name, type_, _), each in zip(found, collations, strict=True)
        ]

    def collations(self, table: TableName, names: list[str]) -> list[str]:
        """No pragma gives a column's collation, but the program for a comparison names it."""
        compared = ", ".join(f"nullif(t.{quote(name)}, 0)" for name in names)
        program = self.run(f"EXPLAIN SELECT {compared} FROM {self.sql(table)} AS t")
        shown = [step[5] for step in program if step[1] == "CollSeq"][-len(names) :]
        if len(shown) < len(names):
            raise self.error(f"this SQLite does not show the collations of {table}")
        return [self._collation(re.sub(r"-(8|16LE|16BE)$|^\(|\)$", "", text)) for text in shown]

    def _collation(self, shown: str) -> str:
        if len(shown) < 18:  # a longer name is cut short
            return shown
        known = [name for _, name in self.run("PRAGMA collation_list") if name.startswith(shown)]
        return str(min(known, key=len))

    def unique_keys(self, table: TableName) -> list[list[str]]:
        indexes: dict[str, list[tuple[str, str]]] = {}
        for index, column, collation in self.run(
            """SELECT i.name, c.name, c.coll FROM pragma_index_list(?, ?) AS i
            JOIN pragma_index_xinfo(i.name, ?) AS c WHERE i."unique" AND NOT i.partial AND c.key""",
            table.table,
            table.schema,
            table.schema,
        ):
            indexes.setdefault(index, []).append((column, collation))

        def is_as_compared(column: str, collation: str) -> bool:
            """An expression has no name."""
            own = self.collations(table, [column])[0].upper() if column else None
            return own in ("BINARY", collation.upper())

        keys = [
            [name for name, _ in each]
            for each in indexes.values()
            if all(starmap(is_as_compared, each))
        ]
        primary = self._primary_key(table)
        is_the_rowid = [type_ for _, type_ in primary] == ["INTEGER"]
        return [[primary[0][0]], *keys] if is_the_rowid else keys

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

    def is_virtual(self, table: TableName) -> bool:
        listing = f"""SELECT 1 FROM {quote(table.schema)}.sqlite_master
            WHERE type = 'table' AND name = ? COLLATE NOCASE AND coalesce(rootpage, 0) = 0"""
        return bool(self.run(listing, table.table))

    def scanned_tables(self, sql: str, parameters: Any) -> list[TableName]:
        """Those that a select would read from end to end, themselves or by an index.

        Its program names them by their root pages, whatever views and aliases it goes through.
        """
        program = self.execute(f"EXPLAIN {sql}", parameters)
        opened = {step[2]: (step[4], step[3]) for step in program if step[1] == "OpenRead"}
        cursors = {step[2] for step in program if step[1] in ("Rewind", "Last", "Count")}
        scanned = [opened[cursor] for cursor in cursors if cursor in opened]
        schemas = dict(self.run("SELECT seq, name FROM pragma_database_list")) if scanned else {}
        return [
            TableName(schemas[number], table)
            for number, page in scanned
            for (table,) in self.run(
                f"""SELECT tbl_name FROM {quote(schemas[number])}.sqlite_master AS m
                WHERE rootpage = ? AND NOT EXISTS (SELECT 1 FROM pragma_index_list(tbl_name, ?) AS i
                    WHERE i.name = m.name AND i.partial)""",
                page,
                schemas[number],
            )
        ]

    def has_quick_count(self, table: TableName) -> bool:
        return False

    def provide_functions(self, sql: str) -> None:
        if re.search("reservoir|random_by", sql, re.I):
            engine.register(self.driver)

    def describe_function(self, name: str) -> Function:
        listing = "SELECT 1 FROM pragma_function_list WHERE name = ? COLLATE NOCASE AND type <> 's'"
        return Function(is_aggregate=bool(self.run(listing, name)))
