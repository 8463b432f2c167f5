"""The rules for arguments. native/samplers/aggregate.c gives the same messages."""

import math
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

from sqlsample.core.errors import ArgumentError

MAX_K = 1_000_000_000
INT64 = range(-(2**63), 2**63)


class Rule(NamedTuple):
    wanted: str  # what the argument must be
    remedy: str  # what to do if it is not


RULES = {
    "k": Rule(
        f"a whole number from 0 to {MAX_K}", "round it or cast it to an integer in that range"
    ),
    "seed": Rule("a 64-bit integer", "pass a whole number, or leave the seed out"),
    "weight": Rule("a finite number, 0 or more", "cast it, or filter such rows out"),
    "key": Rule(
        "a 64-bit integer, text, a BLOB or a UUID",
        "use CAST(key AS BIGINT) for a whole number that fits, or else use CAST(key AS TEXT)",
    ),
    "n": Rule(
        "a whole number, 0 or more", "pass the count(x) of the rows that the sample came from"
    ),
    "sample": Rule("a list of values without NULLs", "pass a result of RESERVOIR"),
}


def show(value: object) -> str:
    """A value as an error message quotes it."""
    if value is None:
        return "NULL"
    if isinstance(value, str):
        return f"'{value[:40]}...'" if len(value) > 40 else f"'{value}'"
    if isinstance(value, bytes):
        return "a BLOB"
    return str(value)


def error_message_parts(function: str, argument: str) -> tuple[str, str]:
    """An error message's text before and after the bad value, for SQL to put that value between."""
    wanted, remedy = RULES[argument]
    return f"{function}: {argument} must be {wanted}, got ", f"; {remedy}"


def error_message(function: str, argument: str, got: str) -> str:
    before, after = error_message_parts(function, argument)
    return before + got + after


def reject(function: str, argument: str, value: object) -> ArgumentError:
    return ArgumentError(error_message(function, argument, show(value)))


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | Decimal | Real) and not isinstance(value, bool)


def _whole(function: str, argument: str, value: Any, allowed: range) -> int:
    try:
        if _is_number(value) and value == int(value) and int(value) in allowed:
            return int(value)
    except (OverflowError, ValueError):  # infinity, NaN
        pass
    raise reject(function, argument, value)


def check_k(function: str, k: object) -> int:
    return _whole(function, "k", k, range(MAX_K + 1))


def check_seed(function: str, seed: object) -> int:
    return _whole(function, "seed", seed, INT64)


def check_n(function: str, n: object) -> int:
    return _whole(function, "n", n, range(INT64.stop))


def check_key(function: str, key: object) -> int | str | bytes:
    if type(key) is str or type(key) is bytes or (type(key) is int and key in INT64):
        return key
    raise reject(function, "key", key)


def check_weight(function: str, weight: Any) -> float:
    if _is_number(weight) and 0 <= weight < math.inf:
        return float(weight)
    raise reject(function, "weight", weight)


def check_part(function: str, length: int, n: int, k: int) -> None:
    """A part can be merged only if its sample could fill the whole result."""
    if length > n:
        raise ArgumentError(
            f"{function}: sample has {length} values but n is {n}; {RULES['n'].remedy}"
        )
    if length < min(k, n):
        raise ArgumentError(
            f"{function}: sample has {length} values but needs {min(k, n)} for n = {n} and "
            f"k = {k}; draw the parts with a larger k, or merge with a smaller one"
        )
