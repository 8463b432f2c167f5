"""Wording that errors and notes share."""

from collections.abc import Callable
from contextvars import ContextVar


def _as_an_argument(name: str, value: object) -> str:
    return f"{name}=" if value is None else f"{name}={value!r}"


#: How an option is written. The command sets it, to name its flags.
option_spelling: ContextVar[Callable[[str, object], str]] = ContextVar(
    "option_spelling", default=_as_an_argument
)


def option(name: str, value: object = None) -> str:
    """An option as the user would write it, with a value if one is advised."""
    return option_spelling.get()(name, value)


def pluralize(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
