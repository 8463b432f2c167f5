"""Finds the table or column that a user has named, or says what may have been meant."""

import difflib
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from sqlsample.core.errors import ArgumentError


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """SQLite and DuckDB ignore the case of ASCII letters, and of no others."""
    return name.encode(errors="surrogatepass").lower().decode(errors="surrogatepass")


def loosely(name: str) -> str:
    """The same for names that a person would take for the same."""
    return name.strip().casefold()


class TableName(NamedTuple):
    schema: str
    table: str
    #: On DuckDB, if it is not the current one.
    database: str = ""

    def __str__(self) -> str:
        """Its shortest spelling."""
        schema = "" if self.schema == "main" else self.schema
        return ".".join(filter(None, (self.database, schema, self.table)))

    @property
    def qualifier(self) -> str:
        return f"{self.database}.{self.schema}" if self.database else self.schema

    def folded(self) -> "TableName":
        return TableName(*map(fold, self))


def suggestion(name: str, known: Iterable[str]) -> str:
    """Of a name that is spelled nearly so, or that only lacks its schema. It may be empty."""
    by_key = {loosely(other): other for other in known}
    near = [key for key in by_key if key.endswith(f".{loosely(name)}")]
    near = near or difflib.get_close_matches(loosely(name), by_key)
    return f"did you mean {', '.join(repr(by_key[key]) for key in near)}?" if near else ""


def no_such(kind: str, name: str, known: Iterable[str]) -> ArgumentError:
    known = list(dict.fromkeys(known))
    listing = f"there are {', '.join(map(repr, known[:12]))}" if known else "there is none"
    return ArgumentError(f"no {kind} named {name!r}; {suggestion(name, known) or listing}")


def find_column(name: str, known: list[str]) -> int:
    """The position of a name that may be typed in another letter case."""
    found = [i for i, other in enumerate(known) if other == name]
    found = found or [i for i, other in enumerate(known) if loosely(other) == loosely(name)]
    if not found:
        raise no_such("column", name, known)
    if len(found) > 1:
        raise ArgumentError(f"{len(found)} columns are named {name!r}; rename one of them")
    return found[0]
