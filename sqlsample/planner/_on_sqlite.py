"""The planner's view of a SQLite database."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from sqlsample.engines import sqlite
from sqlsample.engines.quoting import quote
from sqlsample.engines.sqlite.tables import rowid_name
from sqlsample.planner._database import ROW, ROWID, Column, Database, Function, Name, Span
from sqlsample.sources import sqlite_tables
from sqlsample.sources.options import Options


class SQLite(Database):
    engine = "sqlite"
    sentinel_spans, sentinels_in_a_span = 64, 4

    @contextmanager
    def transaction(self, write: bool) -> Iterator[None]:
        # sqlite3 would begin only at the first INSERT, and leave the DDL before it committed.
        begin, commit, rollback = "BEGIN IMMEDIATE" if write else "BEGIN", "COMMIT", ["ROLLBACK"]
        if self.driver.in_transaction:
            begin, commit = "SAVEPOINT sqlsample", "RELEASE sqlsample"
            rollback = ["ROLLBACK TO sqlsample", commit] if write else [commit]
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

    def exists(self, name: Name) -> bool:
        return self.locate(*name) is not None

    def locate(self, schema: str, table: str) -> Name | None:
        found = self.run(
            """SELECT d.name FROM pragma_database_list AS d
            WHERE (? = '' OR d.name = ? COLLATE NOCASE)
                AND EXISTS (SELECT 1 FROM pragma_table_xinfo(?, d.name))
            ORDER BY d.name <> 'temp', d.seq""",
            schema,
            schema,
            table,
        )
        return Name(found[0][0], table) if found else None

    def _declared(self, name: Name) -> Sequence[Any]:
        """Each column's name and type, and its place in the primary key."""
        listing = "SELECT name, type, pk FROM pragma_table_xinfo(?, ?) WHERE hidden <> 1"
        return self.run(listing, name.table, name.schema)

    def column_names(self, name: Name) -> list[str]:
        return [column for column, _, _ in self._declared(name)]

    def columns(self, name: Name) -> list[Column]:
        found = self._declared(name)
        # No pragma gives a column's collation, but the program for a comparison names it.
        compared = ", ".join(f"nullif(t.{quote(column)}, 0)" for column, _, _ in found)
        program = self.run(f"EXPLAIN SELECT {compared} FROM {self.sql(name)} AS t")
        shown = [step[5] for step in program if step[1] == "CollSeq"][-len(found) :]
        if len(shown) < len(found):
            raise self.error(f"this SQLite does not show the collations of {name}")
        return [
            Column(column, type_, self._collation(re.sub(r"-(8|16LE|16BE)$|^\(|\)$", "", text)))
            for (column, type_, _), text in zip(found, shown, strict=True)
        ]

    def _collation(self, shown: str) -> str:
        if len(shown) < 18:  # a longer name is cut short
            return shown
        known = [name for _, name in self.run("PRAGMA collation_list") if name.startswith(shown)]
        return str(min(known, key=len))

    def unique_keys(self, name: Name) -> list[list[str]]:
        keys = {"": [column for column, _, place in self._declared(name) if place]}
        for index, column in self.run(
            """SELECT i.name, c.name FROM pragma_index_list(?, ?) AS i
            JOIN pragma_index_info(i.name, ?) AS c WHERE i."unique" AND NOT i.partial""",
            name.table,
            name.schema,
            name.schema,
        ):
            keys.setdefault(index, []).append(column)
        return [key for key in keys.values() if key and all(key)]  # an expression has no name

    def has_quick_count(self, name: Name) -> bool:
        return False

    def rowid(self, name: Name) -> str | None:
        return rowid_name(self.run, *name)

    def position(self, name: Name) -> str | None:
        rowid = self.rowid(name)
        key = [(column, type_) for column, type_, place in self._declared(name) if place]
        if len(key) == 1 and (rowid is None or key[0][1].upper() == "INTEGER"):
            return str(key[0][0])
        return rowid

    def sentinel_rows(
        self, table: Name, position: str, spans: Sequence[Span], columns: Sequence[Column]
    ) -> Sequence[Any]:
        # As bytes, since text may not be valid, and how a number is printed may change.
        short = (
            "CASE WHEN typeof({0}) IN ('text', 'blob') "
            "THEN hex(substr(CAST({0} AS BLOB), 1, 64)) ELSE {0} END"
        )
        names = [position, *(column.name for column in columns)]
        values = ", ".join(short.format(f"t.{quote(name)}") for name in names)
        return self.run(
            f"SELECT {values} FROM (VALUES {', '.join(['(?, ?)'] * len(spans))}) AS span "
            f"CROSS JOIN {self.sql(table)} AS t "
            f"WHERE t.{quote(position)} BETWEEN span.column1 AND span.column2 "
            f"LIMIT {len(spans) * self.sentinels_in_a_span + 1}",
            *(end for span in spans for end in span),
        )

    def describe_function(self, name: str) -> Function:
        listing = "SELECT 1 FROM pragma_function_list WHERE name = ? COLLATE NOCASE AND type <> 's'"
        return Function(is_aggregate=bool(self.run(listing, name)))

    def as_number(self, column: Column) -> str | None:
        is_text = re.search("CHAR|CLOB|TEXT", column.type, re.I)
        return None if is_text else f"({quote(column.name)} + 0)"

    def stored_key(self, column: Column) -> tuple[str, str]:
        return "{}", "?"

    def create_like(self, sample: Name, table: Name, columns: list[Column]) -> None:
        # A copy made this way gets each column's affinity, but loses its collation.
        self.run(f"CREATE TABLE {self.sql(sample)} AS SELECT * FROM {self.sql(table)} LIMIT 0")
        definitions = []
        for column, copy in zip(columns, self.columns(sample), strict=True):
            # sqlite3's converters go by the declared type. ANY has an affinity unless it is STRICT.
            type_ = quote(column.type) if column.type and copy.type else copy.type
            definitions.append(f"{quote(column.name)} {type_} COLLATE {quote(column.collation)}")
        definitions += [f"{ROW} INTEGER", f"{ROWID} INTEGER"]
        self.run(f"DROP TABLE {self.sql(sample)}")
        self.run(f"CREATE TABLE {self.sql(sample)} ({', '.join(definitions)})")

    def select_drawn(self, table: Name, options: Options) -> str:
        sqlite.register(self.driver)
        source = sqlite_tables.SQLiteSource.of(self.run, *table)
        if source.rowid:
            source = replace(source, names=[*source.names, source.rowid])
        return sqlite_tables.select(source, options)
