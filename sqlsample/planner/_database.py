"""One transaction on SQLite or DuckDB, and what differs between them."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from sqlalchemy import Connection, Engine, TableClause, inspect
from sqlalchemy.exc import DBAPIError

from sqlsample.core.errors import Error, UnsupportedError
from sqlsample.core.request import Request
from sqlsample.engines.names import quote
from sqlsample.sources import duckdb_tables, on_duckdb, sqlite_tables
from sqlsample.sources.job import Job

#: The one column that a sample has and its table does not.
ROW = "sqlsample_row"


class PlannerError(Error):
    """The database is not in a state to do what was asked."""


class Name(NamedTuple):
    schema: str
    table: str

    def __str__(self) -> str:
        return self.table if self.schema == "main" else f"{self.schema}.{self.table}"

    def folded(self) -> "Name":
        """Both engines ignore the case of ASCII letters, and of no others."""
        return Name(*(part.encode().lower().decode() for part in self))


class Column(NamedTuple):
    name: str
    type: str
    collation: str


class Rows(NamedTuple):
    """Some rows of a table."""

    table: Name
    where: str = "true"
    parameters: tuple[Any, ...] = ()


class Database(ABC):
    def __init__(self, function: str, connection: Connection) -> None:
        self.function, self.connection = function, connection

    def run(self, sql: str, *parameters: Any) -> Sequence[Any]:
        result = self.connection.exec_driver_sql(sql, parameters)
        return result.all() if result.returns_rows else []

    def error(self, message: str) -> PlannerError:
        return PlannerError(f"{self.function}: {message}")

    def name_of(self, table: object) -> Name:
        if isinstance(table, str):
            whole, (schema, _, last) = Name(self.schema(None), table), table.rpartition(".")
            return Name(self.schema(schema), last) if schema and not self.exists(whole) else whole
        found: Any = table
        if not isinstance(table, TableClause):
            found = getattr(inspect(table, raiseerr=False), "local_table", None)
        if not isinstance(found, TableClause):
            raise UnsupportedError(
                f"{self.function}: table must be a Table, a mapped class or a name, got {table!r}"
            )
        translated = self.connection.get_execution_options().get("schema_translate_map") or {}
        return Name(self.schema(translated.get(found.schema, found.schema)), str(found.name))

    def schema(self, given: str | None) -> str:
        return given or "main"

    def sql(self, name: Name) -> str:
        return f"{quote(name.schema)}.{quote(name.table)}"

    @abstractmethod
    def begin(self, write: bool) -> None: ...

    def end(self, commit: bool) -> None:
        if commit:
            self.connection.commit()

    @abstractmethod
    def exists(self, name: Name) -> bool: ...

    @abstractmethod
    def columns(self, name: Name) -> list[Column]: ...

    @abstractmethod
    def as_number(self, column: Column) -> str | None:
        """SQL for the column as sum() would read it, or None if it holds no numbers."""

    @abstractmethod
    def stored_key(self, column: Column) -> tuple[str, str]:
        """SQL that turns {} into a value JSON can hold, and SQL that turns ? back."""

    @abstractmethod
    def create_like(self, sample: Name, table: Name, columns: list[Column]) -> None:
        """An empty table on which comparisons behave as they do on `table`."""

    @abstractmethod
    def select_drawn(self, table: Name, job: Job) -> str:
        """The select by which rows() would draw."""

    def insert_drawn(
        self, sample: Name, columns: list[Column], rows: Rows, k: int, after: int
    ) -> None:
        """Copy k random rows, numbering them from `after` + 1."""
        job = Job(Request(k=k), where=rows.where, columns=[column.name for column in columns])
        values = ", ".join(f"c{i}" for i in range(len(columns)))
        self.run(
            f"INSERT INTO {self.sql(sample)} SELECT {values}, {after} + row_number() OVER () "
            f"FROM ({self.select_drawn(rows.table, job)})",
            *rows.parameters,
        )


class SQLite(Database):
    def begin(self, write: bool) -> None:
        # sqlite3 would begin only at the first INSERT, and leave the DDL before it committed.
        self._began = not self._in_transaction()
        if self._began:
            self.connection.begin()  # the application may have hooked its own BEGIN to this
        if not self._in_transaction():
            self.run("BEGIN IMMEDIATE" if write else "BEGIN")
        self._began |= write

    def end(self, commit: bool) -> None:
        # In autocommit mode nothing else would end the transaction that `begin` started.
        if self._began and not self.connection.invalidated and self._in_transaction():
            self.run("COMMIT" if commit else "ROLLBACK")

    def _in_transaction(self) -> bool:
        raw: Any = self.connection.connection.driver_connection
        return bool(raw.in_transaction)

    def exists(self, name: Name) -> bool:
        attached = "SELECT 1 FROM pragma_database_list WHERE name = ? COLLATE NOCASE"
        if name.schema != "main" and not self.run(attached, name.schema):
            return False
        return bool(self.run("SELECT 1 FROM pragma_table_xinfo(?, ?) LIMIT 1", *name[::-1]))

    def columns(self, name: Name) -> list[Column]:
        listing = "SELECT name, type FROM pragma_table_xinfo(?, ?) WHERE hidden <> 1"
        found = self.run(listing, name.table, name.schema)
        # No pragma gives a column's collation, but the program for a comparison names it.
        compared = ", ".join(f"nullif(t.{quote(column)}, 0)" for column, _ in found)
        program = self.run(f"EXPLAIN SELECT {compared} FROM {self.sql(name)} AS t")
        shown = [step[5] for step in program if step[1] == "CollSeq"][-len(found) :]
        if len(shown) < len(found):
            raise self.error(f"this SQLite does not show the collations of {name}")
        return [
            Column(column, type_, self._collation(re.sub(r"-(8|16LE|16BE)$|^\(|\)$", "", text)))
            for (column, type_), text in zip(found, shown, strict=True)
        ]

    def _collation(self, shown: str) -> str:
        if len(shown) < 18:  # a longer name is cut short
            return shown
        known = [name for _, name in self.run("PRAGMA collation_list") if name.startswith(shown)]
        return str(min(known, key=len))

    def as_number(self, column: Column) -> str | None:
        is_text = re.search("CHAR|CLOB|TEXT", column.type, re.I)
        return None if is_text else f"({quote(column.name)} + 0)"

    def stored_key(self, column: Column) -> tuple[str, str]:
        return "{}", "?"

    def create_like(self, sample: Name, table: Name, columns: list[Column]) -> None:
        # A copy made this way gets each column's affinity, but loses its collation.
        self.run(f"CREATE TABLE {self.sql(sample)} AS SELECT * FROM {self.sql(table)} LIMIT 0")
        definitions = [
            f"{quote(column.name)} {copy.type} COLLATE {quote(column.collation)}"
            for column, copy in zip(columns, self.columns(sample), strict=True)
        ]
        self.run(f"DROP TABLE {self.sql(sample)}")
        self.run(f"CREATE TABLE {self.sql(sample)} ({', '.join(definitions)}, {ROW} INTEGER)")

    def select_drawn(self, table: Name, job: Job) -> str:
        return sqlite_tables.select(sqlite_tables.Source.of(self.run, *table), job)


class DuckDB(Database):
    def begin(self, write: bool) -> None:
        [(self._database, self._schema)] = self.run("SELECT current_database(), current_schema()")

    def schema(self, given: str | None) -> str:
        return (given or str(self._schema)).removeprefix(f"{self._database}.")

    def _path(self, name: Name) -> tuple[str, str, str]:
        database, _, schema = name.schema.rpartition(".")
        return database or self._database, schema, name.table

    def sql(self, name: Name) -> str:
        return ".".join(map(quote, self._path(name)))

    def exists(self, name: Name) -> bool:
        # Asking and failing would abort the transaction.
        query = """SELECT 1 FROM information_schema.tables WHERE lower(table_catalog) = lower(?)
            AND lower(table_schema) = lower(?) AND lower(table_name) = lower(?)"""
        return bool(self.run(query, *self._path(name)))

    def columns(self, name: Name) -> list[Column]:
        return [Column(row[0], row[1], "") for row in self.run(f"DESCRIBE {self.sql(name)}")]

    def as_number(self, column: Column) -> str | None:
        numeric = re.fullmatch(r"U?(\w+INT|INTEGER)|FLOAT|DOUBLE|DECIMAL\(.*\)", column.type)
        return f"CAST({quote(column.name)} AS DOUBLE)" if numeric else None

    def stored_key(self, column: Column) -> tuple[str, str]:
        return "CAST({} AS VARCHAR)", f"CAST(? AS {column.type})"

    def create_like(self, sample: Name, table: Name, columns: list[Column]) -> None:
        copy = f"SELECT *, 0::BIGINT AS {ROW} FROM {self.sql(table)} LIMIT 0"
        self.run(f"CREATE TABLE {self.sql(sample)} AS {copy}")

    def select_drawn(self, table: Name, job: Job) -> str:
        found = duckdb_tables.find(self.run, ".".join(self._path(table)))
        return on_duckdb.select(duckdb_tables.describe(self.run, found), job)


@contextmanager
def transaction(function: str, engine: object, *, write: bool = False) -> Iterator[Database]:
    kinds: dict[str, type[Database]] = {"sqlite": SQLite, "duckdb": DuckDB}
    if not isinstance(engine, Engine) or engine.name not in kinds or engine.dialect.is_async:
        raise UnsupportedError(
            f"{function}: engine must be a SQLAlchemy Engine for SQLite or DuckDB, got {engine!r}; "
            "make one with create_engine()"
        )
    try:
        with engine.connect() as connection:
            database = kinds[engine.name](function, connection)
            database.begin(write)
            try:
                yield database
                database.end(commit=True)
            except BaseException:
                database.end(commit=False)
                raise
    except DBAPIError as error:
        if re.search("read-?only", str(error.orig)):
            remedy = "open it for writing; only estimating works on a read-only database"
            raise PlannerError(f"{function}: the database is read-only; {remedy}") from error
        if re.search("database is locked|[Cc]onflict", str(error.orig)):
            remedy = "nothing was changed, so try again when that has finished"
            raise PlannerError(f"{function}: another connection is writing; {remedy}") from error
        raise
