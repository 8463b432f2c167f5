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
    """Like random.seed: repeat the runs that use one thread. None reseeds from the system.

    The samples differ between backends and may differ between releases. RESERVOIR_BY gives
    one that never does.
    """
    randomness.shared.seed(n)
    if native.library:
        key = [randomness.shared.getrandbits(64) for _ in range(4)]
        native.library.sqlsample_seed((ctypes.c_uint64 * 4)(*key))
