"""The type of a sample, and what a column's type comes down to in the database."""

import json
from collections.abc import Callable
from typing import Any

from sqlalchemy import Dialect
from sqlalchemy.types import TypeDecorator, TypeEngine, UserDefinedType

from sqlsample.sqlalchemy.internals import Binary


def stored_type(type_: TypeEngine[Any], dialect: Dialect) -> TypeEngine[Any]:
    type_ = type_.dialect_impl(dialect)
    while isinstance(type_, TypeDecorator):
        type_ = type_.impl_instance
    return type_


def travels_as_hex(type_: TypeEngine[Any], dialect: Dialect) -> bool:
    """SQLite's samples are JSON, which has no BLOB."""
    return dialect.name == "sqlite" and isinstance(stored_type(type_, dialect), Binary)


class Sample(UserDefinedType[list[Any]]):
    """A list whose items are converted as a column of `item_type` would be."""

    cache_ok = True
    hashable = False

    def __init__(self, item_type: TypeEngine[Any]) -> None:
        self.item_type = item_type

    @property
    def python_type(self) -> type[list[Any]]:
        return list

    def result_processor(self, dialect: Dialect, coltype: object) -> Callable[[Any], Any]:
        convert = self.item_type.dialect_impl(dialect).result_processor(dialect, coltype)
        as_json, as_hex = dialect.name == "sqlite", travels_as_hex(self.item_type, dialect)

        def process(value: Any) -> list[Any] | None:
            if value is None:
                return None
            items = json.loads(value) if as_json else value
            if as_hex:
                items = map(bytes.fromhex, items)
            return list(map(convert, items) if convert else items)

        return process
