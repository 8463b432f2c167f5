"""Turns the drivers' exceptions into ours."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from sqlsample.core.errors import ArgumentError, Error
from sqlsample.core.messages import option
from sqlsample.db.names import no_such

_DRIVERS = ("sqlite3", "pysqlite3", "apsw", "duckdb", "_duckdb", "psycopg", "psycopg2")
_IN_A_FILTER = ("ParserException", "BinderException", "CatalogException", "ConversionException")
_OF_A_SERVER = ("OperationalError", "InsufficientPrivilege", "InFailedSqlTransaction")
_UNKNOWN_NAMES = {
    "column": r"no such column: (.*)|Referenced column \"(.*?)\" (?:was )?not found"
    r"|does not have a column named \"(.*?)\"|^column \"?(.*?)\"? does not exist",
    "table": r"no such table: (.*)|Table with name \"?(.*?)\"? does not exist"
    r"|^relation \"(.*?)\" does not exist",
}


class DatabaseError(Error):
    """The database is not in a state to do what was asked."""


def _from_a_driver(error: BaseException) -> BaseException | None:
    """The driver's own exception, which SQLAlchemy may have wrapped."""
    original = getattr(error, "orig", None) or error
    return original if type(original).__module__.partition(".")[0] in _DRIVERS else None


def is_interruption(error: BaseException) -> bool:
    """By the host's time limit or its call of `interrupt`, which the host expects to see."""
    original = _from_a_driver(error)
    return original is not None and (
        bool(re.search("Interrupt|QueryCanceled", type(original).__name__))
        or str(original) == "interrupted"
    )


def is_a_failed_statement(error: BaseException) -> bool:
    return _from_a_driver(error) is not None and not is_interruption(error)


def in_one_line(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    # DuckDB follows its message with a copy of the query, and lists hints on lines of their own.
    return " ".join(re.split(r"\n\s*LINE \d+:", str(error))[0].split()) or type(error).__name__


@contextmanager
def suggesting(kind: str, known: Callable[[], Iterable[str]]) -> Iterator[None]:
    """Adds the nearest names to an engine's complaint of an unknown "column" or "table"."""
    try:
        yield
    except Exception as error:
        original = _from_a_driver(error)
        if original and (match := re.search(_UNKNOWN_NAMES[kind], str(original))):
            raise no_such(kind, match[match.lastindex or 0], known()) from error
        raise


class _LastMessage(logging.Handler):
    """sqlite3 discards the message of a Python aggregate's error, so that goes to the log."""

    text: str | None = None

    def emit(self, record: logging.LogRecord) -> None:
        self.text = record.getMessage()


@contextmanager
def translate_errors(function: str, *, has_filter: bool = False) -> Iterator[None]:
    logged, logger = _LastMessage(), logging.getLogger("sqlsample")
    logger.addHandler(logged)
    try:
        yield
    except (OSError, UnicodeError) as error:
        raise ArgumentError(in_one_line(error)) from error
    except Exception as error:
        if (original := _from_a_driver(error)) is None or is_interruption(error):
            raise
        message = logged.text or in_one_line(original)
        raise _translated(function, message, type(original), has_filter) from error
    finally:
        logger.removeHandler(logged)


def _translated(function: str, message: str, kind: type, has_filter: bool) -> Error:
    if kind.__module__.startswith("psycopg") and kind.__name__ in _OF_A_SERVER:
        return DatabaseError(f"{function}: {message}")
    if re.search("readonly database|attached in read-only mode", message):
        remedy = "open it for writing; only estimating works on a read-only database"
        return DatabaseError(f"{function}: the database is read-only; {remedy}")
    if re.search("database is locked|Transaction.*[Cc]onflict", message):
        remedy = "nothing was changed, so try again when that has finished"
        return DatabaseError(f"{function}: another connection is writing; {remedy}")
    if "database table is locked" in message:
        remedy = "fetch the rest of its rows or close it first"
        return DatabaseError(f"{function}: a cursor of this connection is still reading; {remedy}")
    message = re.sub(r"^[\w ]+ Error: | Candidate (functions|bindings):.*", "", message)
    if quoted := re.match(r"Could not convert string '((RANDOM|RESERVOIR)_BY: .*)' to ", message):
        return ArgumentError(quoted[1])  # how those two macros fail
    if has_filter and (kind.__name__ in _IN_A_FILTER or "syntax error" in message):
        message = f"{option('where')} cannot be used as it is: {message}"
        message += "; a named placeholder is written $name" if 'or near ":"' in message else ""
    return ArgumentError(message)
