"""Puts the aggregates on SQLite and DuckDB connections. Private."""

import ctypes
from typing import Literal

from sqlsample import native
from sqlsample.core import randomness
from sqlsample.engines import duckdb, sqlite

Backend = Literal["native", "python", "macro"]


def install_hooks() -> None:
    sqlite.install_hook()
    duckdb.install_hook()


def seed(n: int | None = None) -> None:
    """Like `random.seed`: repeat whatever runs on one thread, but for DuckDB's macros.

    The samples differ between backends and may differ between releases. For one that never
    does, use RESERVOIR_BY or the `seed` argument of `rows`.

    Args:
        n: The seed. None reseeds from the system.

    Example:
        >>> import sqlsample
        >>> sqlsample.seed(42)
        >>> first = sqlsample.sample(range(1000), 3)
        >>> sqlsample.seed(42)
        >>> sqlsample.sample(range(1000), 3) == first
        True
        >>> sqlsample.seed(None)
    """
    randomness.shared.seed(n)
    if native.library:
        key = [randomness.shared.getrandbits(64) for _ in range(4)]
        native.library.sqlsample_seed((ctypes.c_uint64 * 4)(*key))
