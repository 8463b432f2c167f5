"""What the command says on standard error: one line for each note or mistake."""

import re
import shlex
import sqlite3
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click
import duckdb

from sqlsample.core.errors import Error
from sqlsample.db.errors import in_one_line

#: Control characters, and those that reorder text.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
#: Messages name `k` as an option only where it holds quotas.
_OTHER_FLAGS = {"k": "--quota", "fraction": "a share such as -k 10%"}


def printable(text: str, keep: str = "") -> str:
    """Text that a terminal will show rather than obey."""
    return _UNSAFE.sub(lambda m: m[0] if m[0] in keep else ascii(m[0])[1:-1], text)


def note(message: object) -> None:
    click.echo(f"sqlsample: {printable(str(message))}", err=True)


def as_a_flag(name: str, value: object) -> str:
    if name in _OTHER_FLAGS:
        return _OTHER_FLAGS[name]
    flag = name.replace("_", "-")
    if value is None or isinstance(value, bool):
        return f"--no-{flag}" if value is False else f"--{flag}"
    return f"--{flag} {shlex.quote(str(value))}"


def _explain(error: BaseException) -> str:
    if isinstance(error, click.ClickException):
        return " ".join(error.format_message().split())
    return in_one_line(error)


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
