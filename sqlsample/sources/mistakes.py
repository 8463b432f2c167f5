"""Finds what a user has named, and turns the engines' complaints into ours."""

import difflib
import re
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import duckdb

from sqlsample.core.errors import ArgumentError, Error

_OF_A_FILTER = (
    duckdb.ParserException,
    duckdb.BinderException,
    duckdb.CatalogException,
    duckdb.ConversionException,
)


def no_such(kind: str, name: str, known: Iterable[str]) -> ArgumentError:
    by_folded = {other.casefold(): other for other in known}
    near = difflib.get_close_matches(name.casefold(), by_folded)
    listed = ", ".join(repr(by_folded[other]) for other in near or list(by_folded)[:12])
    hint = (
        f"did you mean {listed}?" if near else f"there {'are ' + listed if listed else 'is none'}"
    )
    return ArgumentError(f"no {kind} named {name!r}; {hint}")


def resolve(kind: str, name: str, known: list[str]) -> int:
    """The position of a name that may be typed in another letter case."""
    exact = [i for i, other in enumerate(known) if other == name]
    folded = name.strip().casefold()
    found = exact or [i for i, other in enumerate(known) if other.strip().casefold() == folded]
    if not found:
        raise no_such(kind, name, known)
    if len(found) > 1:
        raise ArgumentError(f"{len(found)} {kind}s are named {name!r}; rename one of them")
    return found[0]


def choose_table(name: str | None, tables: list[list[str]]) -> int:
    """Each table comes with its spellings, the shortest first. An earlier one hides a later."""
    shown = [spellings[0] for spellings in tables]
    if name is None:
        own = [i for i, each in enumerate(shown) if not each.startswith(("sqlite_", "sqlsample_"))]
        if len(own) == 1:
            return own[0]
        raise ArgumentError(f"name a table with --table; there are: {', '.join(shown) or 'none'}")
    for fold in (str, lambda text: text.strip().casefold()):
        for i, spellings in enumerate(tables):
            if fold(name) in map(fold, spellings):
                return i
    raise no_such("table", name, shown)


def in_one_line(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    # DuckDB follows its message with a copy of the query, and lists hints on lines of their own.
    return " ".join(re.split(r"\n\s*LINE \d+:", str(error))[0].split()) or type(error).__name__


@contextmanager
def as_our_errors(has_filter: bool) -> Iterator[None]:
    try:
        yield
    except (Error, duckdb.InterruptException):
        raise
    except (duckdb.Error, sqlite3.Error, OSError, UnicodeError) as error:
        message = re.sub(
            r"^[\w ]+ Error: | Candidate (functions|bindings):.*", "", in_one_line(error)
        )
        if has_filter and isinstance(error, _OF_A_FILTER):
            message = f"--where cannot be used as it is: {message}"
        raise ArgumentError(message) from error
