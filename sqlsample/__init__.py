"""Exactly fair random samples for DuckDB and SQLite, at the price of the scan."""

from sqlsample._register import register
from sqlsample.core.errors import ArgumentError, Error, UnsupportedError
from sqlsample.core.streams import Reservoir, sample, sample_in_order
from sqlsample.engines import install_hooks as _install_hooks
from sqlsample.engines import seed
from sqlsample.native import loadable_path
from sqlsample.sources import Rows, rows

__version__ = "0.1.0"
__all__ = [
    "ArgumentError",
    "Error",
    "Reservoir",
    "Rows",
    "UnsupportedError",
    "loadable_path",
    "register",
    "rows",
    "sample",
    "sample_in_order",
    "seed",
]

# Both engines add compiled functions only to databases that are opened afterwards.
_install_hooks()
