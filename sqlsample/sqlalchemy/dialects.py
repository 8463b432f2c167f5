"""The scraps of SQL in which the databases differ: random numbers, errors, and seeded ranks."""

import re
from contextlib import closing
from typing import Any
from weakref import WeakKeyDictionary

from sqlalchemy import Dialect
from sqlalchemy.dialects.mysql import BIT
from sqlalchemy.types import JSON, TIMESTAMP, DateTime, Float, Integer, NullType, TypeEngine, Uuid

from sqlsample.core import arguments
from sqlsample.core.errors import UnsupportedError
from sqlsample.engines.quoting import literal
from sqlsample.sqlalchemy._functions import hyphenated
from sqlsample.sqlalchemy._types import stored_type
from sqlsample.sqlalchemy.internals import Binary, compiling_connection


class SqlDialect:
    """What PostgreSQL and DuckDB have in common."""

    random = "random()"
    #: Whether a subquery in FROM may refer to the enclosing statement.
    correlates_in_from = True
    #: Whether a WITH in a subquery works, and can name its columns.
    nests_with = True
    #: Whether a seeded sample with `per` has each group's first row, then each one's second.
    deals_in_rounds = True
    #: Whether a function in the select list may return several rows.
    has_set_functions = True
    #: What keeps a subquery from being merged into the statement around it, and so run again.
    no_limit = materialized = ""

    def open_unit(self) -> str:
        """A random number between 0 and 1 that is neither."""
        return f"least(greatest({self.random}, 1e-300), 0.9999999999999999)"

    def name_of(self, expression: str) -> str | None:
        """The quoted name that the database gives a column that has none, if that is known."""
        return None

    def failure(self, argument: str, value: str) -> str:
        """A number that cannot be computed without an error that complains of the argument."""
        before, after = map(literal, arguments.error_message_parts("sample", argument))
        return self.error(f"{before} || coalesce(CAST({value} AS TEXT), 'NULL') || {after}")

    def error(self, message: str) -> str:
        return f"error({message})"

    def is_weight(self, value: str) -> str:
        return f"{value} > 0 AND {value} < CAST('Infinity' AS FLOAT8)"

    def double(self, value: str) -> str:
        return f"CAST({value} AS FLOAT8)"

    def is_whole(self, value: str) -> str:
        return f"{value} = floor({value})"

    # Seeded samples depend on what follows, so it must never change.

    def rank(self, key: str, seed: str) -> str:
        """What a seeded sample orders by. A NULL key comes last."""
        return f"coalesce(RANDOM_BY({key}, {seed}), 2)"

    def seeded_unit(self, key: str, seed: str) -> str:
        """The rank as a number between 0 and 1 that is neither."""
        return f"coalesce(RANDOM_BY({key}, {seed}), 0.5)"

    def key(self, columns: list[tuple[str, TypeEngine[Any]]], *, joined: bool) -> str:
        """What is ranked: one column as it is, or each one's length and text."""
        if joined or len(columns) > 1:
            return self.joined([self.text(*column) for column in columns])
        [(sql, type_)] = columns
        return sql if isinstance(type_, Integer | Binary) else self.text(sql, type_)

    def joined(self, texts: list[str]) -> str:
        return " || ".join(f"coalesce(length({text}) || ':' || {text}, '-')" for text in texts)

    def text(self, sql: str, type_: TypeEngine[Any]) -> str:
        if isinstance(type_, Binary):
            return f"CASE WHEN {sql} IS NOT NULL THEN hex({sql}) END"
        return f"CAST({sql} AS TEXT)"


def _in_utc(sql: str, is_zoned: str, without_zone: str) -> str:
    """A timestamp's text as a session in UTC shows it. The column's declared type may be wrong."""
    zoned = f"CAST({without_zone} AS TEXT) || '+00'"
    return f"CASE WHEN {is_zoned} AND isfinite({sql}) THEN {zoned} ELSE CAST({sql} AS TEXT) END"


class DuckDB(SqlDialect):
    def text(self, sql: str, type_: TypeEngine[Any]) -> str:
        if isinstance(type_, DateTime):
            is_zoned = f"typeof({sql}) = 'TIMESTAMP WITH TIME ZONE'"
            return _in_utc(sql, is_zoned, f"make_timestamp(epoch_us({sql}))")
        return super().text(sql, type_)


class SQLite(SqlDialect):
    no_limit = " LIMIT -1"
    has_set_functions = False

    def open_unit(self) -> str:
        return f"((random() >> 12) + {2**51}.5) / {2**52}.0"

    def name_of(self, expression: str) -> str | None:
        return f'"{expression}"' if re.fullmatch(r"[\w (),*+.-]+", expression) else None

    def failure(self, argument: str, value: str) -> str:
        """SQLite has no way to raise an error, but the aggregates have."""
        call = "RESERVOIR_WEIGHTED(1, bad, 1)" if argument == "weight" else "RESERVOIR(1, bad)"
        return f"(SELECT {call} FROM (SELECT {value} AS bad))"

    def is_weight(self, value: str) -> str:
        return f"typeof({value}) IN ('integer', 'real') AND {value} > 0 AND {value} < 9e999"

    def is_whole(self, value: str) -> str:
        return f"typeof({value}) <> 'text' AND {value} = CAST({value} AS INTEGER)"

    def text(self, sql: str, type_: TypeEngine[Any]) -> str:
        return hyphenated(sql) if isinstance(type_, Uuid) else super().text(sql, type_)


class PostgreSQL(SqlDialect):
    materialized = "MATERIALIZED "
    deals_in_rounds = False

    def error(self, message: str) -> str:
        """A failed cast quotes its text. Without random() the planner might try the cast early."""
        return f"CAST({message} || left(CAST(random() AS TEXT), 0) AS FLOAT8)"

    def rank(self, key: str, seed: str) -> str:
        return f"coalesce(md5(CAST({seed} AS TEXT) || ':' || CAST({key} AS TEXT)), 'g')"

    def seeded_unit(self, key: str, seed: str) -> str:
        digits = f"left(replace({self.rank(key, seed)}, 'g', '8'), 13)"
        top = f"CAST(CAST('x' || {digits} AS BIT(52)) AS BIGINT)"
        return f"((CAST({top} AS FLOAT8) + 0.5) / {2**52})"

    def text(self, sql: str, type_: TypeEngine[Any]) -> str:
        if isinstance(type_, DateTime):
            is_zoned = f"pg_typeof({sql}) = CAST('timestamptz' AS REGTYPE)"
            return _in_utc(sql, is_zoned, f"{sql} AT TIME ZONE 'UTC'")
        return f"CAST({sql} AS TEXT)"


class MySQL(SqlDialect):
    # Any three successive values of RAND() lie on a few planes, which ties the fates of
    # neighbouring rows together. A checksum of its 30 bits undoes that, and a second one ends ties.
    random = "((CRC32(CAST(RAND() * 1073741823 AS UNSIGNED)) + RAND()) / 4294967296e0)"
    no_limit = f" LIMIT {2**64 - 1}"
    correlates_in_from = nests_with = deals_in_rounds = has_set_functions = False
    #: 32 hexadecimal digits of some text.
    digest = "MD5({})"

    def failure(self, argument: str, value: str) -> str:
        """An overflow quotes its expression, though not a column's value."""
        got = f", got {value[1:-1]}" if value.startswith("'") else ""
        message = literal(f"sample: {argument} must be {arguments.RULES[argument][0]}{got}")
        return f"EXP(LENGTH({message}) + 1000 + RAND())"

    def is_weight(self, value: str) -> str:
        return f"{value} > 0"

    def rank(self, key: str, seed: str) -> str:
        digest = self.digest.format(f"CONCAT({seed}, ':', {key})")
        return f"coalesce({digest}, 'g')"

    def seeded_unit(self, key: str, seed: str) -> str:
        digits = f"RPAD(REPLACE({self.rank(key, seed)}, 'g', '8'), 13, '0')"
        return f"((CONV({digits}, 16, 10) + 0.5e0) / {2**52}e0)"

    def double(self, value: str) -> str:
        return f"({value} + 0e0)"

    def joined(self, texts: list[str]) -> str:
        parts = (f"coalesce(CONCAT(CHAR_LENGTH({text}), ':', {text}), '-')" for text in texts)
        return f"CONCAT({', '.join(parts)})"

    def text(self, sql: str, type_: TypeEngine[Any]) -> str:
        if isinstance(type_, Binary):
            return f"HEX({sql})"
        if isinstance(type_, TIMESTAMP):  # it is shown in the session's time zone
            sql = f"UNIX_TIMESTAMP({sql})"
        return f"CONVERT({sql} USING utf8mb4)"


class MySQLWithoutMD5(MySQL):
    digest = "LEFT(SHA2({}, 256), 32)"


_has_md5: WeakKeyDictionary[Dialect, bool] = WeakKeyDictionary()


def _lacks_md5(dialect: Dialect) -> bool:
    """From MySQL 9.6 it is in a component, which a server may or may not have installed."""
    if getattr(dialect, "is_mariadb", False) or (dialect.server_version_info or ()) < (9, 6):
        return False
    if dialect not in _has_md5 and (connection := compiling_connection()):
        with closing(connection.connection.cursor()) as cursor:
            try:
                cursor.execute("SELECT MD5('')")
                _has_md5[dialect] = bool(cursor.fetchall())
            except dialect.loaded_dbapi.Error as error:
                if not re.search("(?i)md5|no database", str(error)):
                    raise
                _has_md5[dialect] = False
    return not _has_md5.get(dialect)


DIALECTS: dict[str, SqlDialect] = {
    "sqlite": SQLite(),
    "duckdb": DuckDB(),
    "postgresql": PostgreSQL(),
    "mysql": MySQL(),
    "mariadb": MySQL(),
}


def sql_dialect(dialect: Dialect) -> SqlDialect:
    name = "duckdb" if dialect.name == "default" else dialect.name  # str(statement)
    if name not in DIALECTS:
        raise UnsupportedError(
            f"sample: {name} is not supported, only SQLite, DuckDB, PostgreSQL, MySQL and MariaDB; "
            "order by that database's random function, with a limit"
        )
    return MySQLWithoutMD5() if name == "mysql" and _lacks_md5(dialect) else DIALECTS[name]


def rankable_type(declared: TypeEngine[Any], dialect: Dialect) -> TypeEngine[Any]:
    type_ = stored_type(declared, dialect)
    if isinstance(type_, Float | JSON | NullType | BIT):
        raise UnsupportedError(
            "sample: seed needs rows that differ in integers, text or dates, got a column of "
            f"type {declared!r}; cast it, or leave the seed out"
        )
    return type_
