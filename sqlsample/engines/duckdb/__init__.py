"""Chooses between the true aggregates and the macros for a DuckDB connection."""

import warnings
from functools import cache
from typing import Literal

import duckdb

from sqlsample.engines.duckdb import extension, macros

Connection = duckdb.DuckDBPyConnection


def install_hook() -> None:
    extension.install()


def backend() -> Literal["native", "python", "macro"]:
    """What a database that is opened now gets."""
    return extension.install().backend


def has_aggregates(con: Connection) -> bool:
    if backend() == "macro":
        return False
    # On a cursor of its own, so that the user's pending result and transaction are untouched.
    # SQLAlchemy's wrappers replace cursor(), but not its other name.
    with con.duplicate() as cursor:
        try:
            cursor.execute("DESCRIBE SELECT system.main.reservoir_merge([1], 1, 1)")
        except duckdb.CatalogException:
            return False
    return True


@cache
def _warn_once(reason: str) -> None:
    warnings.warn(
        "sqlsample is using its macro backend, which is slower and has no FILTER, DISTINCT, OVER, "
        f"seeds, replacement or RESERVOIR_MERGE: {reason}",
        RuntimeWarning,
        stacklevel=4,
    )


def register(con: Connection) -> Literal["native", "python", "macro"]:
    hook = extension.install()
    if has_aggregates(con):
        return hook.backend
    _warn_once(hook.reason)
    macros.create(con, hook.reason)
    return "macro"
