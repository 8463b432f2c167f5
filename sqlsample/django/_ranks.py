"""A seeded order of rows. Users' samples and pages depend on it, so it must never change."""

import re
from numbers import Real
from typing import Any
from uuid import UUID

from django.core.exceptions import FieldError
from django.db import models
from sqlalchemy import types
from xxhash import xxh64_intdigest

from sqlsample.core import arguments
from sqlsample.core.errors import ArgumentError
from sqlsample.engines import sqlite
from sqlsample.sqlalchemy.dialects import DIALECTS, MySQLWithoutMD5, SqlDialect

#: Some SQL and its parameters.
Sql = tuple[str, tuple[Any, ...]]

_TYPES: dict[type, type[types.TypeEngine[Any]]] = {
    models.IntegerField: types.Integer,
    models.UUIDField: types.Uuid,
    models.BinaryField: types.LargeBinary,
    models.DateTimeField: types.DateTime,
}


def check_seed(function: str, seed: object) -> int:
    if isinstance(seed, str | UUID):
        return xxh64_intdigest(str(seed).encode(errors="surrogatepass")) - 2**63
    if seed is None:
        raise ArgumentError(f"{function}: seed is None; a new session has no key until it is saved")
    if not isinstance(seed, Real):
        raise ArgumentError(f"{function}: seed must be a whole number or text; pass str({seed!r})")
    return arguments.check_seed(function, seed)


def dialect_of(connection: Any) -> SqlDialect:
    """MySQL has lost MD5, and an upgrade must not change the order."""
    return MySQLWithoutMD5() if connection.vendor == "mysql" else DIALECTS[connection.vendor]


def provide_functions(connection: Any) -> None:
    if connection.vendor == "sqlite":
        connection.ensure_connection()
        sqlite.register(connection.connection)


def _type_of(expression: Any) -> types.TypeEngine[Any]:
    try:
        field = expression.output_field
    except (AttributeError, FieldError):
        return types.String()
    while field.is_relation:
        field = field.target_field
    return next((_TYPES[kind] for kind in _TYPES if isinstance(field, kind)), types.String)()


def key(connection: Any, columns: list[tuple[Any, Sql]]) -> Sql:
    """What is ranked for some expressions, each given with its SQL. It is as in SQLAlchemy."""
    marks = [(f"(\0{i}\0)", _type_of(expression)) for i, (expression, _) in enumerate(columns)]
    sql = dialect_of(connection).key(marks, joined=False)
    used = [columns[int(i)][1] for i in re.findall("\0([0-9]+)\0", sql)]
    sql = re.sub("\0([0-9]+)\0", lambda mark: columns[int(mark[1])][1][0], sql)
    return sql, tuple(value for _, values in used for value in values)


def rank(connection: Any, of: Sql, seed: int) -> Sql:
    provide_functions(connection)
    return dialect_of(connection).rank(of[0], str(seed)), of[1]
