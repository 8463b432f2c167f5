"""The `Database` that everything above is built on."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

from sqlsample.core.errors import ArgumentError, UnsupportedError
from sqlsample.core.messages import option
from sqlsample.db.errors import DatabaseError
from sqlsample.db.names import TableName, loosely, no_such

if TYPE_CHECKING:
    from sqlalchemy import Connection
    from sqlalchemy.orm import Session


class Column(NamedTuple):
    name: str
    type: str
    collation: str


class Function(NamedTuple):
    is_aggregate: bool = False
    #: Whether it gives several rows, as unnest does.
    returns_set: bool = False
    #: The bodies of the macros of this name.
    definitions: tuple[str, ...] = ()


class Result(NamedTuple):
    rows: Sequence[Any]
    #: The cursor's: each column's name, then its type as the driver has it.
    description: Sequence[Any]


class RowLocator(NamedTuple):
    """Each row of a table has one of some numbers, by which it is found without a scan."""

    #: The rowid, an integer key, or PostgreSQL's ctid.
    column: str
    possible: range
    #: An estimate, if there are many fewer than numbers.
    rows: int | None = None
    #: For the ctid, whose number is its block times this, plus its slot from 0.
    slots_in_a_block: int | None = None
    #: For the ctid: the table's, by which a statement can check its size.
    oid: int | None = None

    def as_tids(self, positions: list[int]) -> str:
        """The text of an array of PostgreSQL's ctids."""
        places = (divmod(position, self.slots_in_a_block or 1) for position in positions)
        return "{" + ",".join(f'"({block},{slot + 1})"' for block, slot in places) + "}"

    @staticmethod
    def has_room(oid: object, blocks: object) -> str:
        """SQL for whether the table has not outgrown the ctids, since an update may move a row
        beyond them. The arguments stand for `oid` and `blocks`."""
        size = f"pg_relation_size(CAST(CAST({oid} AS BIGINT) AS OID))"
        return f"(SELECT {size} / CAST(current_setting('block_size') AS INTEGER)) <= {blocks}"

    @property
    def blocks(self) -> int:
        return len(self.possible) // (self.slots_in_a_block or 1)


#: Gives the rows of some SQL that has no parameters.
Run = Callable[[str], Sequence[Any]]


def key_range(run: Run, table: str, column: str) -> range | None:
    """From the least value to the greatest, which an index has at its ends. Both are SQL."""
    ends = (f"(SELECT {end}({column}) FROM {table})" for end in ("min", "max"))
    [(low, high)] = run(f"SELECT {', '.join(ends)}")
    return range(low, high + 1) if type(low) is int and type(high) is int else None


class Database(ABC):
    """A connection, for the length of one call of the public `function`."""

    engine: ClassVar[Literal["sqlite", "duckdb", "postgresql"]]

    def __init__(self, function: str, driver: Any, connection: "Connection | None" = None) -> None:
        """`driver` is the driver's connection. Statements go through SQLAlchemy's, if given."""
        self.function, self.driver, self.connection = function, driver, connection
        self.session: Session | None = None
        #: SQLAlchemy's `schema_translate_map`.
        self.schema_map: Mapping[str | None, str | None] | None = None
        #: Whether the transaction was begun for this call, and so holds nothing of the user's.
        self.owns_transaction = False
        #: Of the tables that have been looked at, to suggest in place of a mistyped one.
        self.known_columns: list[str] = []

    def execute(self, sql: str, parameters: Any = ()) -> Sequence[Any]:
        """The rows of a statement, with a tuple or a dict of parameters."""
        if self.connection is None:
            return self._fetch(sql, parameters)
        result = self.connection.exec_driver_sql(sql, parameters or ())
        return result.all() if result.returns_rows else []

    def execute_described(self, sql: str, parameters: Any = ()) -> Result:
        """As `execute`, for a select whose columns are not known."""
        if self.connection is None:
            return self._fetch_described(sql, parameters)
        result = self.connection.exec_driver_sql(sql, parameters or ())
        description = result.cursor.description or ()
        return Result(result.all(), description)

    def run(self, sql: str, *parameters: Any) -> Sequence[Any]:
        return self.execute(sql, parameters)

    def error(self, message: str) -> DatabaseError:
        return DatabaseError(f"{self.function}: {message}")

    def count(self, table: TableName) -> int:
        return int(self.run(f"SELECT count(*) FROM {self.sql(table)}")[0][0])

    def count_up_to(self, table: TableName, most: int) -> int | None:
        """None if it has more rows than that, which it takes no longer to find on a large table."""
        first = f"SELECT 1 FROM {self.sql(table)} LIMIT {most + 1}"
        [(count,)] = self.run(f"SELECT count(*) FROM ({first}) AS first_rows")
        return int(count) if count <= most else None

    def find_table(self, given: object) -> TableName:
        """From a name, a SQLAlchemy Table or a mapped class. None means the only one there is."""
        if given is None:
            if len(tables := self.users_tables()) == 1:
                return tables[0]
            listing = ", ".join(map(str, tables)) or "none"
            raise ArgumentError(f"name a table with {option('table')}; there are: {listing}")
        if found := self.resolve(given):
            return found
        typed = ".".join(next(self.paths(given)))
        for table in self.tables():
            spellings = [str(table), f"{table.qualifier}.{table.table}"]
            spellings += [table.table] if table.database in ("", "temp") else []
            if loosely(typed) in map(loosely, spellings):
                return table
        raise no_such("table", typed, map(str, self.users_tables()))

    def resolve(self, given: object) -> TableName | None:
        """As `find_table`, but only the table that the engine itself would take."""
        return next(filter(None, (self.locate(*path) for path in self.paths(given))), None)

    def paths(self, given: Any) -> Iterator[tuple[str, ...]]:
        """The ways to read a name as schemas and a table. A dot may also belong to a name."""
        if isinstance(given, str):
            return _splits(given, 3)
        import sqlalchemy as sa

        table = getattr(sa.inspect(given, raiseerr=False), "local_table", given)
        if not isinstance(table, sa.TableClause):
            raise UnsupportedError(
                f"{self.function}: table must be a Table, a mapped class or a name, got {given!r}"
            )
        schema = (self.schema_map or {}).get(table.schema, table.schema)
        return ((*start, str(table.name)) for start in (_splits(schema, 2) if schema else [()]))

    def users_tables(self) -> list[TableName]:
        internal = ("sqlite_", "sqlsample_")
        return [t for t in self.tables() if not any(part.startswith(internal) for part in t[1:])]

    def column_names(self, table: TableName) -> list[str]:
        names = self._column_names(table)
        self.known_columns += names
        return names

    @abstractmethod
    def _fetch(self, sql: str, parameters: Any) -> Sequence[Any]: ...

    @abstractmethod
    def _fetch_described(self, sql: str, parameters: Any) -> Result: ...

    @abstractmethod
    def _column_names(self, table: TableName) -> list[str]: ...

    @abstractmethod
    def snapshot(self, *, write: bool) -> AbstractContextManager[None]:
        """All statements within see one version, and what they write is all or nothing.

        It joins the connection's transaction if there is one, and leaves that open.
        """

    @abstractmethod
    def sql(self, table: TableName) -> str:
        """The full name, quoted."""

    @abstractmethod
    def tables(self) -> list[TableName]:
        """With the views. Those that a name without a schema means come first."""

    @abstractmethod
    def locate(self, *path: str) -> TableName | None:
        """The table or view that a query means by a name, given with any schemas before it."""

    @abstractmethod
    def exists(self, table: TableName) -> bool: ...

    @abstractmethod
    def columns(self, table: TableName) -> list[Column]: ...

    @abstractmethod
    def unique_keys(self, table: TableName) -> list[list[str]]:
        """The columns of each primary key or unique constraint that holds as they are compared."""

    @abstractmethod
    def rowid(self, table: TableName) -> str | None:
        """A name for the table's rowid, if it has one that no column hides."""

    @abstractmethod
    def has_quick_count(self, table: TableName) -> bool:
        """Whether its count(*) is had without reading its rows."""

    @abstractmethod
    def provide_functions(self, sql: str) -> None:
        """Makes available those of ours that a statement calls."""

    @abstractmethod
    def describe_function(self, name: str) -> Function: ...

    def recover(self) -> bool:
        """After a select has failed in a snapshot that only reads: whether others may follow."""
        return True

    def position(self, table: TableName) -> str | None:
        """The column by which rows are found at once, and in which new rows usually come last."""
        return self.rowid(table)


def _splits(text: str, most: int) -> Iterator[tuple[str, ...]]:
    """Into up to so many parts, at any of the dots. The whole text comes first."""
    yield (text,)
    for at in range(len(text)) if most > 1 else ():
        if text[at] == ".":
            yield from ((text[:at], *rest) for rest in _splits(text[at + 1 :], most - 1))
