"""Chooses between the true aggregates and the macros for a DuckDB connection."""

import warnings
from functools import cache
from typing import Literal

import duckdb

from sqlsample.engines.duckdb import extension, macros
from sqlsample.engines.duckdb.releases import Obstacle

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


def is_in_a_transaction(con: Connection) -> bool:
    """Outside one, each statement has its own."""
    first, second = (con.execute("SELECT txid_current()").fetchall() for _ in range(2))
    return first == second


@cache
def _warn_once(obstacle: Obstacle) -> None:
    warnings.warn(
        "sqlsample is using its macro backend, which is slower and has no FILTER, DISTINCT or "
        f"OVER, because {obstacle.cause}. For the fast backend, {obstacle.remedy}, then restart "
        "Python or the notebook's kernel.",
        RuntimeWarning,
        stacklevel=4,
    )


def register(con: Connection) -> Literal["native", "python", "macro"]:
    hook = extension.install()
    if has_aggregates(con):
        return hook.backend
    _warn_once(hook.obstacle)
    macros.create(con)
    return "macro"


def provide(con: Connection, sql: str) -> None:
    """Makes available those of our functions that a statement of ours calls, without a warning."""
    if (called := macros.called_in(sql)) and not has_aggregates(con):
        macros.create(con, called)
