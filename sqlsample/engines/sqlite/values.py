"""Samples as SQLite holds them: JSON text of one flat array of numbers and strings."""

import json
import math
from typing import Any

from sqlsample.core import arguments


def encode(value: object) -> str:
    if isinstance(value, float) and math.isinf(value):
        return "9e999" if value > 0 else "-9e999"
    return json.dumps(value, ensure_ascii=False)


def to_json(values: list[Any]) -> str:
    try:
        text = json.dumps(values, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    except ValueError:
        text = f"[{','.join(map(encode, values))}]"
    # A merged sample may hold a lone surrogate, which has to go back as the escape it came as.
    return text.encode(errors="backslashreplace").decode()


def from_json(function: str, text: object) -> list[Any]:
    try:
        values = json.loads(text, parse_constant=lambda _: None) if type(text) is str else None
    except (ValueError, RecursionError):
        values = None
    if type(values) is not list or not all(type(v) in (int, float, str) for v in values):
        raise arguments.reject(function, "sample", text)
    return values


def order(value: int | float | str) -> tuple[Any, ...]:
    """Numbers by value, then text. Of equal numbers the integer is first, then -0.0, then 0.0."""
    if isinstance(value, str):
        return (1, value)
    return (0, value, isinstance(value, float), math.copysign(1, value))
