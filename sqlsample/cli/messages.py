"""What the command says on standard error: one line for each note or mistake."""

import difflib
import re
import sqlite3
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import click
import duckdb

from sqlsample.core.errors import ArgumentError, Error

#: Control characters, and those that reorder text.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str, keep: str = "") -> str:
    """Text that a terminal will show rather than obey."""
    return _UNSAFE.sub(lambda m: m[0] if m[0] in keep else ascii(m[0])[1:-1], text)


def note(message: object) -> None:
    click.echo(f"sqlsample: {printable(str(message))}", err=True)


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


def _explain(error: BaseException) -> str:
    if isinstance(error, click.ClickException):
        return " ".join(error.format_message().split())
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    # DuckDB follows its message with a copy of the query, and lists hints on lines of their own.
    return " ".join(re.split(r"\n\s*LINE \d+:", str(error))[0].split()) or type(error).__name__


@contextmanager
def one_line_errors() -> Iterator[None]:
    warnings.showwarning = lambda message, *_, **__: note(message)
    try:
        yield
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except (click.Abort, KeyboardInterrupt, duckdb.InterruptException):
        sys.exit(130)
    except RuntimeError as error:
        if str(error) != "Query interrupted":  # DuckDB's form of Ctrl-C
            raise
        sys.exit(130)
    except (
        click.ClickException,
        Error,
        duckdb.Error,
        sqlite3.Error,
        OSError,
        UnicodeError,
        MemoryError,
    ) as error:
        note(_explain(error))
        sys.exit(getattr(error, "exit_code", 1))
