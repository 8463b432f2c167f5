"""The keys of `k={name: n}`, as conditions on the groups' cells."""

import datetime
import math
import re
from collections.abc import Callable
from decimal import Decimal
from enum import Enum

from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import option, pluralize
from sqlsample.db.connections import plain_parameters
from sqlsample.engines.quoting import literal

#: Given a column's position, its SQL and the values: the SQL to compare with each of them.
Comparable = Callable[[int, str, list[object]], list[str]]


class TypedName(str):
    """From a command line, where a number is text too. It is written as a line of CSV, in which
    an empty cell with no quotes is NULL."""


def cells_of(name: object, columns: int) -> tuple[object, ...]:
    if isinstance(name, TypedName):
        parts = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', name) if columns > 1 else [name]
        name = tuple(TypedName(_unquoted(part)) if part else None for part in parts)
    cells = name if isinstance(name, tuple) else (name,)
    if len(cells) != columns:
        raise ArgumentError(
            f"rows: {name!r} in {option('k')} has {pluralize(len(cells), 'value')}, and "
            f"{option('per')} has {pluralize(columns, 'column')}"
        )
    if any(map(_has_nanoseconds, cells)):
        raise ArgumentError(
            f"rows: {name!r} in {option('k')} has nanoseconds, and names are compared to the "
            "microsecond; round the column first"
        )
    return tuple(each.value if isinstance(each, Enum) else each for each in plain_parameters(cells))


def _has_nanoseconds(value: object) -> bool:
    is_a_time = type(value).__name__ in ("Timestamp", "Timedelta", "datetime64")
    return is_a_time and bool(re.search(r"\.\d{6}(?!000)\d{3}", str(value)))


def _unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if re.fullmatch(r'"([^"]|"")*"', cell) else cell


def as_number(column: str) -> str:
    return f"TRY_CAST(CAST({column} AS TEXT) AS DOUBLE)"


def condition(column: str, number: str, value: object, engine: str) -> str:
    """As `column = value` is in a filter, but for None and NaN, and that DuckDB neither rounds a
    side nor fails to convert it. `number` holds the column's `as_number`."""
    if value is None:
        return f"{column} IS NULL"
    if isinstance(value, float) and math.isnan(value):  # which pandas has for a missing cell
        return f"({column} IS NULL OR typeof({column}) IN ('DOUBLE', 'FLOAT') AND {column} = 'nan')"
    if isinstance(value, TypedName) and engine == "sqlite" and re.fullmatch(r"-?[1-9]\d*|0", value):
        return f"{column} IN ({literal(value)}, {value})"  # the column may have no affinity
    equal = f"{column} = {_as_sql(value, engine)}"
    if engine == "sqlite":
        return equal
    if isinstance(value, bool) or not re.fullmatch(r"[-+]?\d*\.?\d+(e[-+]?\d+)?", str(value)):
        return f"try({equal})"
    is_near = f"{number} = CAST('{value}' AS DOUBLE)"
    if isinstance(value, float):
        return f"({is_near} OR try({equal}))"
    return f"coalesce({is_near}, true) AND try({equal})"


def _as_sql(value: object, engine: str) -> str:
    """It cannot be bound, since the filter's own placeholders may be named or numbered."""
    if isinstance(value, bool):
        return str(int(value) if engine == "sqlite" else value)
    if isinstance(value, int) or (isinstance(value, Decimal) and value.is_finite()):
        return format(value, "f" if isinstance(value, Decimal) else "d")
    if isinstance(value, float):
        text = repr(value).replace("inf", "9e999") if engine == "sqlite" else repr(value)
        return f"CAST('{text}' AS DOUBLE)"
    if isinstance(value, bytes):
        return f"x'{value.hex()}'" if engine == "sqlite" else f"unhex('{value.hex()}')"
    if engine == "duckdb" and isinstance(value, datetime.date):
        kind = "TIMESTAMP" if isinstance(value, datetime.datetime) else "DATE"
        return f"{kind}{'TZ' if getattr(value, 'tzinfo', None) else ''} '{value}'"
    if engine == "duckdb" and isinstance(value, datetime.timedelta):
        return f"to_microseconds({value // datetime.timedelta.resolution})"
    nul = " || char(0) || " if engine == "sqlite" else " || chr(0) || "
    return nul.join(map(literal, str(value).split("\0")))
