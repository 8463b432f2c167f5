"""What the planner needs of a database. _on_sqlite.py and _on_duckdb.py provide it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import lru_cache
from typing import Any, ClassVar, Literal, NamedTuple

from sqlalchemy import Connection, TableClause, inspect

from sqlsample.core.errors import Error, UnsupportedError
from sqlsample.core.request import Request
from sqlsample.engines.quoting import quote
from sqlsample.sources.options import Options

#: The columns that a sample has and its table does not: a row's number from 1, and its rowid.
ROW, ROWID = "sqlsample_row", "sqlsample_rowid"

#: Gives the rows of a statement, with a tuple or a dict of parameters.
Execute = Callable[[str, Any], Sequence[Any]]
#: The first and the last position of some neighbouring rows.
Span = Sequence[Any]


class PlannerError(Error):
    """The database is not in a state to do what was asked."""


class OutOfDate(PlannerError):
    """A sample is gone, or its table has other columns now."""


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """Both engines ignore the case of ASCII letters, and of no others."""
    return name.encode().lower().decode()


class Name(NamedTuple):
    schema: str
    table: str

    def __str__(self) -> str:
        return self.table if self.schema == "main" else f"{self.schema}.{self.table}"

    def folded(self) -> "Name":
        return Name(fold(self.schema), fold(self.table))


class Column(NamedTuple):
    name: str
    type: str
    collation: str


class RowSet(NamedTuple):
    """Some rows of a table."""

    table: Name
    where: str = "true"
    parameters: tuple[Any, ...] = ()


class Function(NamedTuple):
    is_aggregate: bool = False
    #: The bodies of the macros of this name.
    definitions: tuple[str, ...] = ()


class Database(ABC):
    engine: ClassVar[Literal["sqlite", "duckdb"]]
    #: How many spans of sentinel rows are cheap to look up, and how many rows each has.
    sentinel_spans: ClassVar[int]
    sentinels_in_a_span: ClassVar[int]

    def __init__(
        self, function: str, execute: Execute, driver: Any, connection: Connection | None = None
    ) -> None:
        """`driver` is the driver's connection, and `connection` SQLAlchemy's, if there is one."""
        self.function, self.execute = function, execute
        self.driver, self.connection = driver, connection
        #: An Engine's `schema_translate_map`.
        self.schema_map: Mapping[str | None, str | None] | None = None

    def run(self, sql: str, *parameters: Any) -> Sequence[Any]:
        return self.execute(sql, parameters)

    def select(self, rows: RowSet, *values: str) -> Any:
        """The one row of some aggregates."""
        sql = f"SELECT {', '.join(values)} FROM {self.sql(rows.table)} WHERE {rows.where}"
        return self.run(sql.removesuffix(" WHERE true"), *rows.parameters)[0]

    def count(self, rows: RowSet) -> int:
        return int(self.select(rows, "count(*)")[0])

    def count_up_to(self, table: Name, most: int) -> int | None:
        """None if it has more rows than that, which it takes no longer to find on a large table."""
        first = f"SELECT 1 FROM {self.sql(table)} LIMIT {most + 1}"
        [(count,)] = self.run(f"SELECT count(*) FROM ({first})")
        return int(count) if count <= most else None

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
        translated = self.schema_map or {}
        return Name(self.schema(translated.get(found.schema, found.schema)), str(found.name))

    def schema(self, given: str | None) -> str:
        return given or "main"

    def sql(self, name: Name) -> str:
        return f"{quote(name.schema)}.{quote(name.table)}"

    def insert_drawn(
        self, sample: Name, columns: list[Column], rowid: str | None, rows: RowSet, k: int
    ) -> None:
        """Add k random rows to a sample."""
        names = [column.name for column in columns]
        values = [f"c{i}" for i in range(len(names))]
        values.append(f"{self.count(RowSet(sample))} + row_number() OVER ()")
        values.append(f"c{len(names)}" if rowid else "NULL")
        options = Options(
            Request(k=k), where=rows.where, columns=[*names, rowid] if rowid else names
        )
        self.run(
            f"INSERT INTO {self.sql(sample)} SELECT {', '.join(values)} "
            f"FROM ({self.select_drawn(rows.table, options)})",
            *rows.parameters,
        )

    @abstractmethod
    def transaction(self, write: bool) -> AbstractContextManager[None]:
        """Within the connection's own transaction if it is in one, which then stays open."""

    @abstractmethod
    def exists(self, name: Name) -> bool: ...

    @abstractmethod
    def locate(self, schema: str, table: str) -> Name | None:
        """The table or view that a query means by this name. `schema` may be empty."""

    @abstractmethod
    def column_names(self, name: Name) -> list[str]: ...

    @abstractmethod
    def columns(self, name: Name) -> list[Column]: ...

    @abstractmethod
    def unique_keys(self, name: Name) -> list[list[str]]:
        """The columns of each primary key or unique constraint."""

    @abstractmethod
    def has_quick_count(self, name: Name) -> bool:
        """Whether its count(*) is had without reading its rows."""

    @abstractmethod
    def rowid(self, name: Name) -> str | None:
        """A name for the table's rowid, if it has one."""

    def position(self, name: Name) -> str | None:
        """The column by which rows are found at once, and in which new rows usually come last."""
        return self.rowid(name)

    @abstractmethod
    def sentinel_rows(
        self, table: Name, position: str, spans: Sequence[Span], columns: Sequence[Column]
    ) -> Sequence[Any]:
        """The rows of the spans: each one's position, then a short form of each column's value.

        However many rows there now are in a span, it takes about the same time.
        """

    @abstractmethod
    def describe_function(self, name: str) -> Function: ...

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
    def select_drawn(self, table: Name, options: Options) -> str:
        """The select by which rows() would draw. The options may ask for the rowid as a column."""
